package console

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

var errNoCampaign = &problem{http.StatusNotFound, "There is no such campaign",
	"Its transaction may have been rolled back, or retention may have deleted it."}

type campaignPage struct {
	State       campaign
	Campaign    query.Campaign
	Undelivered []query.Undelivered
	// Held are the lanes that may be keeping its devices waiting.
	Held []query.Lane
}

func (c *console) showCampaign(w http.ResponseWriter, r *http.Request) error {
	var page campaignPage
	err := c.read(r, func(ctx context.Context, tx query.Tx) error { return page.read(ctx, tx, r.PathValue("id")) })
	if err != nil {
		return missingCampaign(err)
	}
	return c.render(w, r, http.StatusOK, campaignView, page.State.Label, page)
}

func missingCampaign(err error) error {
	if errors.Is(err, query.ErrBadID) || errors.Is(err, query.ErrNoCampaign) {
		return errNoCampaign
	}
	return err
}

func (p *campaignPage) read(ctx context.Context, tx query.Tx, id string) (err error) {
	if p.Campaign, err = query.GetCampaign(ctx, tx, id); err != nil {
		return err
	}
	p.State = campaign{p.Campaign.CampaignState}
	if p.Undelivered, err = query.CampaignUndelivered(ctx, tx, p.State.ID); err != nil || p.State.Status != query.CampaignSending {
		return err
	}
	lanes, err := query.Lanes(ctx, tx)
	p.Held = query.HeldFor(lanes, p.State.AppID)
	return err
}

// Skipped leaves out the devices that a cancel left out.
func (p campaignPage) Skipped() int { return p.State.Progress.Skipped - p.State.Progress.Cancelled }

func (p campaignPage) OpenRate() string {
	return display.Percent(p.State.Progress.Opened, p.State.Progress.Delivered)
}

// CanRequeue is false for a dead token, which would only be skipped.
func (p campaignPage) CanRequeue(group query.Undelivered) bool {
	return group.Status == outbox.StatusFailed && group.Rows > 0 && group.Code != outbox.CodeUnregistered &&
		p.State.Status != query.CampaignCancelled
}

func (p campaignPage) Preview() preview {
	return newPreview(orEmpty(p.Campaign.Title), orEmpty(p.Campaign.Body), string(p.Campaign.Payload))
}

func (p campaignPage) Content() []field {
	c := p.Campaign
	return detail{query.Detail{Vars: string(c.Vars), Payload: string(c.Payload), Data: string(c.Data), Headers: string(c.Headers)}}.Content()
}

func (p campaignPage) Fields() []field {
	c, audience := p.Campaign, "A list of users"
	if c.Everyone {
		audience = "Everyone"
	}
	at := func(t *query.Time) string {
		if t == nil {
			return ""
		}
		return absolute(t.Timestamp())
	}
	return []field{
		{"App", c.AppID}, {"Audience", audience}, {"Platforms", display.Clip(strings.Join(c.Platforms, ", "), 300)},
		{"Category", display.Clip(orEmpty(c.Category), 300)}, {"Priority", c.Priority},
		{"Collapse key", display.Clip(orEmpty(c.CollapseKey), 300)}, {"Idempotency key", orEmpty(c.IdempotencyKey)},
		{"Local time", strings.Replace(orEmpty(c.LocalTime), "T", " ", 1)}, {"Not before", at(c.SendAt)}, {"Not after", at(c.ExpiresAt)},
		{"Created", at(&c.CreatedAt)}, {"Started", at(c.StartedAt)}, {"Ended", at(c.FinishedAt)},
	}
}

func orEmpty(column *string) string {
	if column == nil {
		return ""
	}
	return *column
}

// controlCampaign returns the handler of an action. The name picks its notice.
func (c *console) controlCampaign(name string, apply action) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		return missingCampaign(c.act(w, r, name, apply, &url.URL{Path: root + "campaigns/" + r.PathValue("id")}))
	}
}

func (c *console) limitCampaign(w http.ResponseWriter, r *http.Request) error {
	limit := strings.TrimSpace(r.PostForm.Get("rate_limit"))
	if n, err := strconv.ParseInt(limit, 10, 32); limit != "" && (err != nil || n < 1) {
		return badRequest("The limit is a whole number above 0. Leave it empty for no limit, or pause the campaign to stop it.")
	}
	return c.controlCampaign("limit-campaign", func(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
		return true, query.UpdateCampaign(ctx, pool, id, query.Values{"rate_limit": limit}, nil)
	})(w, r)
}

// requeueCampaign re-queues the devices that failed with one code.
func (c *console) requeueCampaign(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	campaign, err := query.GetCampaign(ctx, c.pool, r.PathValue("id"))
	if err != nil {
		return missingCampaign(err)
	}
	page := "campaigns/" + campaign.ID
	if campaign.Status == query.CampaignCancelled {
		return redirect(w, r, link(page, "done", "nothing"))
	}
	now, err := query.Now(ctx, c.pool)
	if err != nil {
		return err
	}
	code := outbox.Code(r.PostForm.Get("code"))
	ids, err := query.FindFailed(ctx, c.pool, query.FailedFilter{Campaign: campaign.ID, Code: code, Limit: query.CampaignRowsScanned})
	if err != nil {
		return err
	}
	count, err := query.RequeueFailed(ctx, c.pool, ids, now)
	if err != nil {
		return err
	}
	c.logger.Info("console: re-queued a campaign's failures", "id", campaign.ID, "code", display.Clip(string(code), 40), "count", count)
	return redirect(w, r, link(page, "done", "requeue-group", "count", strconv.Itoa(count)))
}
