package store

import (
	"context"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// tryCampaignLock keeps a campaign's expansion apart from a second one, and from its tending.
const tryCampaignLock = `pg_try_advisory_xact_lock(push_campaign_lock($1))`

var unexpandedCampaignSQL = `
	SELECT ` + campaignColumns + `, everyone FROM push_campaigns
	WHERE id = $1 AND status IN ('pending', 'sending') AND starts_at <= now()
		AND NOT EXISTS (SELECT FROM push_campaign_runs WHERE campaign_id = $1)`

// Tend then ends the campaign, and keeps its audience for when it is set to pending again.
const failCampaignSQL = `
	UPDATE push_campaigns SET status = 'failed', error_code = $2, last_error = $3
	WHERE id = (SELECT id FROM push_campaigns WHERE id = $1 AND status IN ('pending', 'sending') FOR NO KEY UPDATE SKIP LOCKED)`

// expansionPlanSQL has a whole app's devices read in the table's order, and grouped without a sort.
const expansionPlanSQL = `SELECT set_config('enable_bitmapscan', 'on', true), set_config('enable_indexscan', (NOT $1)::text, true),
	set_config('enable_sort', 'off', true), set_config('work_mem', '64MB', true), set_config('plan_cache_mode', 'force_custom_plan', true)`

// expanding makes the statement that fixes an audience, from one snapshot. The parts only
// bound the size of an array.
func expanding(devices string) string {
	return `
	WITH campaign AS (
		SELECT platforms, local_time FROM push_campaigns WHERE id = $1
	), audience AS (
		SELECT d.id, d.user_id, d.provider, d.environment, d.token_host, row_number() OVER () / 100000 AS part,
			CASE WHEN (SELECT local_time IS NOT NULL FROM campaign) THEN
				coalesce(d.time_zone, (SELECT time_zone FROM push_users WHERE app_id = $2 AND user_id = d.user_id)) END AS zone
		FROM ` + devices + `
		WHERE d.is_active AND d.token_kind = $3 AND d.platform = ANY ((SELECT platforms FROM campaign)::text[])
	), grouped AS (
		SELECT concat(provider, '/', environment, '/', token_host, '/', $2) AS lane,
			greatest(push_local_moment((SELECT local_time FROM campaign), zone), now()) AS due,
			array_agg(id) AS device_ids, array_agg(user_id) AS user_ids, count(*)::integer AS size
		FROM audience GROUP BY part, provider, environment, token_host, zone
	), batches AS (
		INSERT INTO push_campaign_batches (campaign_id, lane, due, size, device_ids, user_ids)
		SELECT $1, lane, due, least(size - first + 1, 1000), device_ids[first:first + 999], user_ids[first:first + 999]
		FROM grouped, generate_series(1, size, 1000) AS first
		RETURNING size
	)
	INSERT INTO push_campaign_runs (campaign_id, waiting) SELECT $1, coalesce(sum(size), 0) FROM batches`
}

var expandSQL = map[bool]string{
	// The condition on the platform is the index push_devices_listed's.
	true: expanding(`(SELECT * FROM push_devices WHERE app_id = $2 AND platform <> '') d`),
	false: expanding(`(SELECT DISTINCT unnest(user_ids) AS user_id FROM push_campaigns WHERE id = $1) listed,
		LATERAL (SELECT * FROM push_devices WHERE user_id = listed.user_id AND app_id = $2 OFFSET 0) d`),
}

// Expand fixes the audience of a campaign that is due, unless that is done or under way.
// plan gets the campaign's content as a push. If it returns no token_kind, the campaign
// fails by the push's verdict.
func (s *Store) Expand(ctx context.Context, id push.ID, plan func(*push.Push) (tokenKind string, err error)) error {
	return s.transactWithin(ctx, bulkTimeout, func(tx *transaction) error {
		var (
			locked, everyone bool
			common           *push.Push
		)
		oneRow(tx.Queue(`SELECT `+tryCampaignLock, id), &locked)
		eachRawRow(tx.Queue(unexpandedCampaignSQL, id), func(c *columns) {
			common, everyone = readCampaign(c, id), c.boolean()
		})
		if err := tx.flush(); err != nil || !locked || common == nil {
			return err
		}

		tokenKind, err := plan(common)
		switch {
		case err != nil:
			return err
		case tokenKind == "":
			tx.Queue(failCampaignSQL, id, common.Verdict.Code, s.storable(common.Verdict.Reason))
		default:
			tx.waitForRelays()
			tx.Queue(expansionPlanSQL, everyone)
			tx.Queue(expandSQL[everyone], id, common.Message.AppID, s.storable(tokenKind))
		}
		return nil
	})
}

// FailCampaign stops a campaign whose content has become wrong, unless it is locked.
func (s *Store) FailCampaign(id push.ID, v push.Verdict) error {
	return s.write(func(tx *transaction) { tx.Queue(failCampaignSQL, id, v.Code, s.storable(v.Reason)) })
}
