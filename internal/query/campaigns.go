package query

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// CampaignStatus is the state of a campaign.
type CampaignStatus string

// The states. A campaign in one of the last three sends nothing more.
const (
	CampaignPending   CampaignStatus = "pending"
	CampaignSending   CampaignStatus = "sending"
	CampaignPaused    CampaignStatus = "paused"
	CampaignFinished  CampaignStatus = "finished"
	CampaignCancelled CampaignStatus = "cancelled"
	CampaignFailed    CampaignStatus = "failed"
)

// CampaignStatuses lists them all.
var CampaignStatuses = []CampaignStatus{CampaignPending, CampaignSending, CampaignPaused, CampaignFinished, CampaignCancelled, CampaignFailed}

// ErrNoCampaign is [ErrNotFound] for a campaign.
var ErrNoCampaign = errors.New("no campaign has this id: it was never committed, or retention has deleted it")

// Progress counts a campaign's devices. All are 0 until it has started.
type Progress struct {
	Delivered int `json:"delivered"`
	Failed    int `json:"failed"`
	// Skipped includes Cancelled.
	Skipped   int `json:"skipped"`
	Cancelled int `json:"cancelled"`
	Waiting   int `json:"waiting"`
	Opened    int `json:"opened"`
}

// Done counts the devices that have a result.
func (p Progress) Done() int { return p.Delivered + p.Failed + p.Skipped }

// Total counts the whole audience.
func (p Progress) Total() int { return p.Done() + p.Waiting }

// CampaignState is a campaign without its content. Nil is NULL, in JSON too.
type CampaignState struct {
	ID         string         `json:"id"`
	AppID      string         `json:"app_id"`
	Name       *string        `json:"name"`
	Status     CampaignStatus `json:"status"`
	ErrorCode  *string        `json:"error_code"`
	LastError  *string        `json:"last_error"`
	Track      bool           `json:"track"`
	RateLimit  *int           `json:"rate_limit"`
	LocalTime  *string        `json:"local_time"`
	CreatedAt  Time           `json:"created_at"`
	StartedAt  *Time          `json:"started_at"`
	FinishedAt *Time          `json:"finished_at"`
	Progress   Progress       `json:"progress"`

	// Label is the name, or else some of the content.
	Label string `json:"-"`
	// StartsAt is the earliest that a relay starts it.
	StartsAt Time `json:"-"`
}

// Open reports whether the campaign has more to send.
func (c CampaignState) Open() bool {
	return c.Status == CampaignPending || c.Status == CampaignSending || c.Status == CampaignPaused
}

const (
	stateColumns = `c.id::text, c.app_id, c.name, c.status, c.error_code, left(c.last_error, 2000), c.track, c.rate_limit,
		to_json(c.local_time) #>> '{}', c.created_at, c.started_at, c.finished_at,
		p.delivered, p.failed, p.skipped, p.cancelled, p.waiting, p.opened,
		left(coalesce(nullif(c.name, ''), nullif(c.title, ''), nullif(c.body, ''), c.template, '(no name)'), 120),
		greatest(c.starts_at, c.created_at)`
	withProgress = ` c, LATERAL (SELECT * FROM push_campaign_progress WHERE id = c.id OFFSET 0) p`
)

func (c *CampaignState) targets() []any {
	p := &c.Progress
	return []any{&c.ID, &c.AppID, &c.Name, &c.Status, &c.ErrorCode, &c.LastError, &c.Track, &c.RateLimit,
		&c.LocalTime, &c.CreatedAt, &c.StartedAt, &c.FinishedAt,
		&p.Delivered, &p.Failed, &p.Skipped, &p.Cancelled, &p.Waiting, &p.Opened, &c.Label, &c.StartsAt}
}

// Campaign holds the public columns of push_campaigns, except user_ids: that can
// be hundreds of megabytes, and even counting it would read them all.
type Campaign struct {
	CampaignState
	IdempotencyKey *string         `json:"idempotency_key"`
	Everyone       bool            `json:"everyone"`
	Platforms      []string        `json:"platforms"`
	Title          *string         `json:"title"`
	Body           *string         `json:"body"`
	Data           json.RawMessage `json:"data"`
	Payload        json.RawMessage `json:"payload"`
	Headers        json.RawMessage `json:"headers"`
	Template       *string         `json:"template"`
	Vars           json.RawMessage `json:"vars"`
	Category       *string         `json:"category"`
	CollapseKey    *string         `json:"collapse_key"`
	Priority       string          `json:"priority"`
	SendAt         *Time           `json:"send_at"`
	ExpiresAt      *Time           `json:"expires_at"`
	UpdatedAt      Time            `json:"updated_at"`
	// ContentOmitted is as in [Row].
	ContentOmitted bool `json:"content_omitted,omitempty"`
}

// GetCampaign reads one campaign. Its error may be [ErrBadID] or [ErrNoCampaign].
func GetCampaign(ctx context.Context, db Querier, id string) (Campaign, error) {
	id, err := parseID(id)
	if err != nil {
		return Campaign{}, err
	}
	rows, err := db.Query(ctx, `
		SELECT `+stateColumns+`, c.idempotency_key, c.everyone, c.platforms, content.*,
			c.priority, c.send_at, c.expires_at, c.updated_at, c.content_bytes > $2
		FROM push_campaigns`+withProgress+` LEFT JOIN LATERAL (
			SELECT c.title, c.body, c.data, c.payload, c.headers, c.template, c.vars, c.category, c.collapse_key
			WHERE c.content_bytes <= $2) content ON true
		WHERE c.id = $1`, id, maxRowBytes)
	if err != nil {
		return Campaign{}, fmt.Errorf("read the campaign: %w", err)
	}
	switch campaign, err := pgx.CollectOneRow(rows, scanCampaign); {
	case errors.Is(err, pgx.ErrNoRows):
		return Campaign{}, ErrNoCampaign
	case err != nil:
		return Campaign{}, fmt.Errorf("read the campaign: %w", err)
	default:
		return campaign, nil
	}
}

func scanCampaign(row pgx.CollectableRow) (c Campaign, err error) {
	err = row.Scan(append(c.targets(), &c.IdempotencyKey, &c.Everyone, &c.Platforms,
		&c.Title, &c.Body, (*[]byte)(&c.Data), (*[]byte)(&c.Payload), (*[]byte)(&c.Headers), &c.Template, (*[]byte)(&c.Vars),
		&c.Category, &c.CollapseKey, &c.Priority, &c.SendAt, &c.ExpiresAt, &c.UpdatedAt, &c.ContentOmitted)...)
	if max(depth(c.Data), depth(c.Payload), depth(c.Headers), depth(c.Vars)) > maxDepth {
		c.Data, c.Payload, c.Headers, c.Vars, c.ContentOmitted = nil, nil, nil, nil, true
	}
	return c, err
}

// CampaignFilter picks a page of campaigns. A zero field picks all.
type CampaignFilter struct {
	App    string
	Status CampaignStatus
	// After is the id of the last campaign on the page before.
	After string
	Limit int
}

// ListCampaigns returns a page, the newest first.
func ListCampaigns(ctx context.Context, db Querier, f CampaignFilter) ([]CampaignState, error) {
	return readStates(ctx, db, `
		SELECT * FROM push_campaigns WHERE $1 IN ('', app_id) AND $2 IN ('', status) AND (created_at, id) < (
			coalesce((SELECT created_at FROM push_campaigns WHERE id = nullif($3, '')::uuid), 'infinity'),
			coalesce(nullif($3, ''), repeat('f', 32))::uuid)
		ORDER BY created_at DESC, id DESC LIMIT $4`, `c.created_at DESC, c.id DESC`, f.App, f.Status, f.After, f.Limit)
}

// CurrentCampaigns returns those that failed in the last day, and then those
// that have not ended, in the order in which they start.
func CurrentCampaigns(ctx context.Context, db Querier, limit int) ([]CampaignState, error) {
	return readStates(ctx, db, `
		(SELECT * FROM push_campaigns WHERE finished_at > now() - interval '1 day' AND status = 'failed' ORDER BY finished_at DESC LIMIT $1)
		UNION ALL
		(SELECT * FROM push_campaigns WHERE finished_at IS NULL AND status NOT IN ('cancelled', 'failed') ORDER BY starts_at LIMIT $1)`,
		`c.status <> 'failed', c.starts_at, c.created_at LIMIT $1`, limit)
}

// readStates reads the campaigns that a query gives. PostgreSQL does not fetch the columns that it leaves unused.
func readStates(ctx context.Context, db Querier, choice, order string, args ...any) ([]CampaignState, error) {
	rows, err := db.Query(ctx, `SELECT `+stateColumns+` FROM (`+choice+`)`+withProgress+` ORDER BY `+order, args...)
	if err != nil {
		return nil, fmt.Errorf("list campaigns: %w", err)
	}
	states, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (c CampaignState, err error) {
		err = row.Scan(c.targets()...)
		return c, err
	})
	if err != nil {
		return nil, fmt.Errorf("list campaigns: %w", err)
	}
	return states, nil
}
