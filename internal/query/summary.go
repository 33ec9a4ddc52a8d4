package query

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"
)

const campaignsInSummary = 20

// Summary is the state of the whole outbox.
type Summary struct {
	Backlog   []AppBacklog  `json:"backlog"`
	HeldLanes []HeldLane    `json:"held_lanes"`
	Failures  []AppFailures `json:"failures"`
	// Campaigns are those of [CurrentCampaigns].
	Campaigns []CampaignState `json:"campaigns,omitempty"`
}

// AppBacklog is a row of the view push_backlog.
type AppBacklog struct {
	AppID       string  `json:"app_id"`
	Provider    *string `json:"provider"`
	Waiting     int     `json:"waiting"`
	Due         int     `json:"due"`
	InFlight    int     `json:"in_flight"`
	Retrying    int     `json:"retrying"`
	OldestDueAt *Time   `json:"oldest_due_at"`
}

// HeldLane is a lane that at least one relay holds.
type HeldLane struct {
	AppID       string  `json:"app_id"`
	Provider    string  `json:"provider"`
	Environment *string `json:"environment"`
	Host        *string `json:"host"`
	Since       Time    `json:"since"`
	Reason      *string `json:"reason"`
}

// AppFailures is a row of the view push_failures.
type AppFailures struct {
	AppID        string  `json:"app_id"`
	ErrorCode    string  `json:"error_code"`
	Failures     int     `json:"failures"`
	LastFailedAt Time    `json:"last_failed_at"`
	Example      *string `json:"example"`
}

// ReadSummary counts exactly, so its cost grows with the open and failed rows.
func ReadSummary(ctx context.Context, pool *pgxpool.Pool) (s Summary, err error) {
	if s.Backlog, err = collect[AppBacklog](ctx, pool, `
		SELECT app_id, provider, waiting, due, in_flight, retrying, oldest_due_at FROM push_backlog ORDER BY 1, 2`); err != nil {
		return s, fmt.Errorf("read the backlog: %w", err)
	}
	if s.HeldLanes, err = collect[HeldLane](ctx, pool, `
		SELECT app_id, provider, environment, host, min(since), max(reason) FROM push_lanes WHERE state = 'held'
		GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4`); err != nil {
		return s, fmt.Errorf("read the lanes: %w", err)
	}
	if s.Failures, err = collect[AppFailures](ctx, pool, `
		SELECT app_id, error_code, failures, last_failed_at, example FROM push_failures ORDER BY 3 DESC, 1, 2`); err != nil {
		return s, fmt.Errorf("read the failures: %w", err)
	}
	s.Campaigns, err = CurrentCampaigns(ctx, pool, campaignsInSummary)
	return s, err
}
