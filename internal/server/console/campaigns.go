package console

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

// campaign is a campaign's state, as the lists and its own page show it.
type campaign struct{ query.CampaignState }

func asCampaigns(states []query.CampaignState) []campaign {
	campaigns := make([]campaign, len(states))
	for i, state := range states {
		campaigns[i].CampaignState = state
	}
	return campaigns
}

// Why says in a sentence where the campaign stands.
func (c campaign) Why() string {
	p := c.Progress
	share := display.Number(p.Done()) + " of " + plural(p.Total(), "device", "devices")
	switch until := time.Until(c.StartsAt.Time); {
	case c.Status == query.CampaignFailed:
		return sentence(*cmp.Or(c.LastError, c.ErrorCode, new("no reason was recorded")))
	case c.Status == query.CampaignFinished && p.Total() == 0:
		return "It found no active device. Check its app, its platforms and the users' ids."
	case c.Status == query.CampaignFinished:
		return "Accepted for " + display.Number(p.Delivered) + " of " + plural(p.Total(), "device", "devices") + "."
	case c.Status == query.CampaignCancelled && p.Total() == 0:
		return "It was cancelled before it started."
	case c.Status == query.CampaignCancelled:
		return "It was cancelled after reaching " + display.Number(p.Delivered) + " of " + plural(p.Total(), "device", "devices") + "."
	case c.Status == query.CampaignPaused && p.Total() == 0:
		return "It does not start until you resume it."
	case c.Status == query.CampaignPaused:
		return "Paused after " + share + "."
	case c.Status == query.CampaignSending && c.LocalTime != nil:
		return share + " done. Each device waits for " + strings.Replace(*c.LocalTime, "T", " ", 1) + " on its own clock."
	case c.Status == query.CampaignSending:
		return share + " done."
	case until > 0:
		return "Scheduled: it starts in " + span(until) + "."
	case c.StartedAt == nil && -until > lateAfter:
		return "Due for " + span(until) + ", and no relay has started it. Check that one is running."
	}
	return "Waiting for a relay to start it."
}

// Percent is the share of the audience that has a result.
func (c campaign) Percent() string { return display.Percent(c.Progress.Done(), c.Progress.Total()) }

// segment is a stretch of a progress bar that is 100 wide.
type segment struct {
	Class    string
	X, Width float64
}

// Segments draws the devices that have a result. What a cancel left out stays empty.
func (c campaign) Segments() (segments []segment) {
	// leastWidth keeps one failure among thousands in sight.
	const leastWidth = 0.4
	p, end := c.Progress, 0.0
	for _, part := range []struct {
		class string
		count int
	}{{"failed", p.Failed}, {"skipped", p.Skipped - p.Cancelled}, {"delivered", p.Delivered}} {
		if part.count > 0 {
			width := max(100*float64(part.count)/float64(p.Total()), leastWidth)
			segments, end = append(segments, segment{part.class, end, width}), end+width
		}
	}
	return segments
}

type campaignsPage struct {
	query.CampaignFilter
	Statuses []query.CampaignStatus
	// Apps are suggestions: a campaign may have any other.
	Apps      []string
	Campaigns []campaign
	// Next is the After of the next page, if there is one.
	Next string
}

func (p campaignsPage) Narrowed() bool { return p.App != "" || p.Status != "" }

// Link leads to the page that follows a campaign.
func (p campaignsPage) Link(after string) string {
	return link("campaigns", "app", p.App, "status", string(p.Status), "after", after)
}

func (c *console) listCampaigns(w http.ResponseWriter, r *http.Request) error {
	page := campaignsPage{Statuses: query.CampaignStatuses, CampaignFilter: query.CampaignFilter{
		App: strings.TrimSpace(r.Form.Get("app")), Status: query.CampaignStatus(r.Form.Get("status")),
		After: r.Form.Get("after"), Limit: pageSize + 1,
	}}
	switch {
	case !emptyOrAmong(page.Status, page.Statuses):
		return badRequest("It names an unknown status. Pick one from the list of campaigns.")
	case page.After != "" && !uuidShape.MatchString(page.After):
		return errNoPage
	}
	if err := c.read(r, page.read); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, campaignsView, "Campaigns", page)
}

func (p *campaignsPage) read(ctx context.Context, tx query.Tx) error {
	lanes, err := query.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	p.Apps = appsOf(lanes)
	states, err := query.ListCampaigns(ctx, tx, p.CampaignFilter)
	if len(states) > pageSize {
		states, p.Next = states[:pageSize], states[pageSize-1].ID
	}
	p.Campaigns = asCampaigns(states)
	return err
}
