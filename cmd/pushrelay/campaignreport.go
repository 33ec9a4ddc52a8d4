package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

type campaignReport struct {
	query.Campaign
	Undelivered []query.Undelivered `json:"undelivered"`
	// held are the lanes of its app that a relay holds.
	held []query.Lane
}

func readCampaignReport(ctx context.Context, pool *pgxpool.Pool, id string) (r campaignReport, err error) {
	err = query.Read(ctx, pool, readTimeout, func(ctx context.Context, tx query.Tx) (err error) {
		if r.Campaign, err = query.GetCampaign(ctx, tx, id); err != nil {
			return err
		}
		if r.Undelivered, err = query.CampaignUndelivered(ctx, tx, r.ID); err != nil {
			return err
		}
		lanes, err := query.Lanes(ctx, tx)
		r.held = query.HeldFor(lanes, r.AppID)
		return err
	})
	return r, err
}

// standstill gives a reason why an open campaign may be sending nothing, if it knows one.
func (r campaignReport) standstill() string {
	switch {
	case !r.Open():
		return ""
	case r.Status == query.CampaignPaused:
		return "the campaign is paused: to go on, run pushrelay campaigns resume " + r.ID
	case r.Status == query.CampaignPending && r.StartsAt.After(time.Now()):
		return "the campaign does not start before " + localTime(r.StartsAt.Time)
	case r.Status == query.CampaignPending:
		return "no relay has started the campaign yet: is pushrelay serve running on this database?"
	case len(r.held) > 0:
		return "pushes through " + r.held[0].Provider + " are held until it works again: " + r.held[0].Reason
	case r.LocalTime != nil:
		return "each device waits until its own clock shows " + *r.LocalTime
	}
	return ""
}

func (r campaignReport) print(w io.Writer) error {
	p := r.Progress
	audience, rate, devices, opened, note := "listed users", "", "", "", ""
	if r.Everyone {
		audience = "everyone"
	}
	if r.RateLimit != nil {
		rate = display.Number(*r.RateLimit) + " a second"
	}
	if r.StartedAt != nil {
		devices = fmt.Sprintf("%s delivered, %s failed, %s skipped, %s waiting",
			display.Number(p.Delivered), display.Number(p.Failed), display.Number(p.Skipped-p.Cancelled), display.Number(p.Waiting))
	}
	if p.Cancelled > 0 {
		devices += ", " + display.Number(p.Cancelled) + " cancelled"
	}
	if r.Track {
		opened = fmt.Sprintf("%s (%s of those delivered)", display.Number(p.Opened), display.Percent(p.Opened, p.Delivered))
	}
	if r.Status != query.CampaignPending || r.StartsAt.After(time.Now()) || time.Since(r.StartsAt.Time) > 3*time.Second {
		note = r.standstill()
	}
	if err := printFields(w, [][]string{
		{"id", r.ID}, {"name", display.Clip(text(r.Name), longestText)}, {"status", string(r.Status)}, {"note", note},
		{"error", joinNonEmpty(": ", text(r.ErrorCode), text(r.LastError))}, {"devices", devices}, {"opened", opened},
		{"app", r.AppID}, {"to", audience + " on " + strings.Join(r.Platforms, ", ")},
		{"title", display.Clip(text(r.Title), longestText)}, {"body", display.Clip(text(r.Body), longestText)},
		{"template", joinNonEmpty(" ", display.Clip(text(r.Template), longestText), display.Clip(string(r.Vars), longestText))},
		{"local time", text(r.LocalTime)}, {"rate limit", rate},
		{"created", when(&r.CreatedAt)}, {"started", when(r.StartedAt)}, {"ended", when(r.FinishedAt)}, {"expires", when(r.ExpiresAt)},
	}); err != nil || len(r.Undelivered) == 0 {
		return err
	}
	return r.printUndelivered(w)
}

func (r campaignReport) printUndelivered(w io.Writer) error {
	table := [][]string{{}, {"RESULT", "CODE", "DEVICES", "EXAMPLE"}}
	for _, group := range r.Undelivered {
		count := display.Number(group.Devices)
		if group.Capped {
			count += "+"
		}
		table = append(table, []string{string(group.Status), string(group.Code), count, display.Clip(text(group.Example), longestText)})
	}
	// A dead token stays dead, so those alone are no reason to send again.
	if r.Status != query.CampaignCancelled && slices.ContainsFunc(r.Undelivered, func(u query.Undelivered) bool {
		return u.Status == outbox.StatusFailed && u.Rows > 0 && u.Code != outbox.CodeUnregistered
	}) {
		table = append(table, nil, []string{"To send again to the devices that failed, run pushrelay requeue --campaign " + r.ID})
	}
	return printTable(w, table)
}

func campaignTable(campaigns []query.CampaignState) [][]string {
	if len(campaigns) == 0 {
		return [][]string{{"No campaign was found."}}
	}
	table := [][]string{{"CAMPAIGN", "APP", "STATUS", "DELIVERED", "FAILED", "SKIPPED", "WAITING", "NAME"}}
	for _, c := range campaigns {
		p := c.Progress
		table = append(table, []string{c.ID, c.AppID, string(c.Status),
			display.Number(p.Delivered), display.Number(p.Failed), display.Number(p.Skipped), display.Number(p.Waiting), c.Label})
	}
	return table
}
