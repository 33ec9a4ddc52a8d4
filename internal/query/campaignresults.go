package query

import (
	"context"
	"fmt"
	"slices"

	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// CampaignRowsScanned is how many of a campaign's rows in the outbox are counted.
	CampaignRowsScanned = 50_000

	// A user is looked for in the latest campaigns, as long as both of these hold.
	// The search reads each campaign's whole audience.
	campaignsSearched = 200
	devicesSearched   = 5_000_000
)

// Undelivered is the devices of a campaign that failed, or were skipped, for one reason.
type Undelivered struct {
	Status  outbox.Status `json:"status"`
	Code    outbox.Code   `json:"error_code"`
	Devices int           `json:"devices"`
	// Capped means that there may be more than were counted.
	Capped  bool    `json:"capped,omitempty"`
	Example *string `json:"example"`
	// Rows counts those with a row in the outbox, which are the ones that can be re-queued.
	Rows int `json:"-"`
}

// CampaignUndelivered returns the failures first, and the larger groups first. A
// device that the relay never tried has only a letter in push_campaign_claims.
func CampaignUndelivered(ctx context.Context, tx Tx, id string) ([]Undelivered, error) {
	groups, err := collect[Undelivered](ctx, tx, `
		WITH seen AS MATERIALIZED (
			SELECT status, coalesce(error_code, '') AS code, last_error FROM push_outbox
			WHERE campaign_id = $1 AND next_attempt_at IS NULL LIMIT $2),
		counts (status, code, devices, example, rows) AS (
			SELECT status, code, count(*), left(min(last_error COLLATE "C"), 2000), count(*) FROM seen
			WHERE status IN ('failed', 'skipped') GROUP BY 1, 2
			UNION ALL
			SELECT status, code, sum(octet_length(others) - octet_length(replace(others, letter, ''))), NULL, 0
			FROM push_campaign_claims, (VALUES ('x', 'failed', 'expired'), ('i', 'skipped', 'device_inactive'),
				('o', 'skipped', 'opted_out'), ('u', 'skipped', 'unsupported')) letters (letter, status, code)
			WHERE campaign_id = $1 AND others <> '' GROUP BY 1, 2)
		SELECT status, code, sum(devices)::bigint, sum(rows) > 0 AND (SELECT count(*) FROM seen) = $2, min(example), sum(rows)::bigint
		FROM counts GROUP BY 1, 2 HAVING sum(devices) > 0 ORDER BY 1, 3 DESC, 2`, id, CampaignRowsScanned)
	if err != nil {
		return nil, fmt.Errorf("count the campaign's failures: %w", err)
	}
	return groups, nil
}

// UserResult is what became of a campaign on one of a user's devices.
type UserResult struct {
	CampaignID string        `json:"campaign_id"`
	Label      string        `json:"-"`
	StartedAt  Time          `json:"started_at"`
	DeviceID   string        `json:"push_device_id"`
	Status     outbox.Status `json:"status"`
	ErrorCode  *string       `json:"error_code"`
}

// UserResults is a user's part in the latest campaigns, the newest first.
type UserResults struct {
	Results []UserResult
	// Truncated means that there are more results, or older campaigns that were not searched.
	Truncated bool
}

// CampaignsOfUser searches the campaigns of the given apps.
func CampaignsOfUser(ctx context.Context, tx Tx, apps []string, user string, limit int) (UserResults, error) {
	latest, err := readStates(ctx, tx, `
		SELECT * FROM push_campaigns WHERE app_id = ANY ($1) AND started_at IS NOT NULL ORDER BY created_at DESC LIMIT $2`,
		`c.created_at DESC`, apps, campaignsSearched+1)
	if err != nil {
		return UserResults{}, err
	}
	var ids []string
	for devices := 0; len(ids) < min(len(latest), campaignsSearched) && devices < devicesSearched; {
		next := latest[len(ids)]
		ids, devices = append(ids, next.ID), devices+next.Progress.Total()
	}
	results, err := collect[UserResult](ctx, tx, `
		SELECT id::text, '', now(), coalesce(push_device_id::text, ''), status, error_code
		FROM unnest($1::uuid[]) WITH ORDINALITY campaign (id, position), push_campaign_devices(id, $2)
		ORDER BY position LIMIT $3`, ids, user, limit+1)
	if err != nil {
		return UserResults{}, fmt.Errorf("find the user's campaigns: %w", err)
	}
	for i := range results {
		campaign := latest[slices.Index(ids, results[i].CampaignID)]
		results[i].Label, results[i].StartedAt = campaign.Label, *campaign.StartedAt
	}
	return UserResults{results[:min(len(results), limit)], len(results) > limit || len(ids) < len(latest)}, nil
}

// AppWaiting counts the devices that an app's campaigns have yet to reach.
type AppWaiting struct {
	App     string
	Devices int
}

// CampaignBacklog covers the campaigns that are sending, and so not the paused ones.
func CampaignBacklog(ctx context.Context, tx Tx) ([]AppWaiting, error) {
	backlog, err := collect[AppWaiting](ctx, tx, `
		SELECT app_id, sum(waiting)::bigint FROM push_campaigns c JOIN push_campaign_runs ON campaign_id = c.id
		WHERE finished_at IS NULL AND status = 'sending' GROUP BY 1`)
	if err != nil {
		return nil, fmt.Errorf("count the campaigns' waiting devices: %w", err)
	}
	return backlog, nil
}
