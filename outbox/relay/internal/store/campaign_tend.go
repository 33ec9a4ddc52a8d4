package store

import (
	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// tendedCampaigns leaves out those that are paused before their start, or for so long that their counts are at rest.
const tendedCampaigns = `finished_at IS NULL AND (status <> 'paused' OR expires_at <= now()
	OR updated_at > now() - interval '2 minutes' AND (SELECT true FROM push_campaign_runs WHERE campaign_id = id))`

const openCampaignsSQL = `
	SELECT id, status IN ('pending', 'sending') AND NOT EXISTS (SELECT FROM push_campaign_runs WHERE campaign_id = c.id),
		concat(status, updated_at, expires_at <= now())
	FROM push_campaigns c WHERE starts_at <= now() AND ` + tendedCampaigns

// OpenCampaign is a campaign that needs Expand, or else Tend.
type OpenCampaign struct {
	ID          push.ID
	NeedsExpand bool
	// State changes with the campaign's row, and when it expires.
	State string
}

// OpenCampaigns returns those that have begun and not ended.
func (s *Store) OpenCampaigns() (open []OpenCampaign, err error) {
	err = s.read(func(b *pgx.Batch) {
		eachRawRow(b.Queue(openCampaignsSQL), func(c *columns) { open = append(open, OpenCampaign{c.uuid(), c.boolean(), c.text()}) })
	})
	return open, err
}

const lockCampaignSQL = `
	SELECT status, coalesce(expires_at <= now(), false) FROM push_campaigns
	WHERE id = $1 AND finished_at IS NULL AND ` + tryCampaignLock + ` FOR NO KEY UPDATE SKIP LOCKED`

// reclaimSQL moves the devices that were in flight when a lease ended to a new batch.
const reclaimSQL = `
	WITH ended AS (
		SELECT ctid AS place, batch_id, first, outcomes FROM push_campaign_claims
		WHERE campaign_id = $1 AND lease_until <= now() FOR NO KEY UPDATE SKIP LOCKED
	), closed AS (
		UPDATE push_campaign_claims SET lease_until = NULL, outcomes = replace(outcomes, '.', 'm'), others = replace(others, '.', '')
		WHERE ctid = ANY (ARRAY(SELECT place FROM ended))
	)
	INSERT INTO push_campaign_batches (campaign_id, lane, due, size, device_ids, user_ids)
	SELECT $1, b.lane, now(), left_over.* FROM ended,
		LATERAL (SELECT lane, device_ids[first + 1:], user_ids[first + 1:] FROM push_campaign_batches WHERE id = batch_id OFFSET 0) b,
		LATERAL (SELECT count(*) AS size, array_agg(device_id), array_agg(user_id)
			FROM unnest(b.device_ids, b.user_ids, string_to_array(outcomes, NULL)) AS member (device_id, user_id, outcome)
			WHERE outcome = '.') left_over
	WHERE left_over.size > 0`

// closeBatchesSQL gives the outcome $2 to every device that is still to be claimed.
const closeBatchesSQL = `
	WITH rest AS (
		SELECT id, taken, size FROM push_campaign_batches WHERE campaign_id = $1 AND due IS NOT NULL FOR NO KEY UPDATE SKIP LOCKED
	), closed AS (
		UPDATE push_campaign_batches SET taken = size, due = NULL WHERE id = ANY (ARRAY(SELECT id FROM rest))
	)
	INSERT INTO push_campaign_claims (batch_id, first, campaign_id, outcomes, others)
	SELECT id, taken, $1, repeat($2, size - taken), repeat($2, size - taken) FROM rest`

// The claim of a paused campaign's row parks it, by making it due at infinity.
const unparkRowsSQL = `
	UPDATE push_outbox SET next_attempt_at = now(), revision = revision + 1 WHERE ctid = ANY (ARRAY(
		SELECT ctid FROM push_outbox WHERE campaign_id = $1 AND next_attempt_at = 'infinity' LIMIT 10000 FOR NO KEY UPDATE SKIP LOCKED))`

const cancelRowsSQL = `
	UPDATE push_outbox SET status = 'cancelled', next_attempt_at = NULL, finished_at = now(), updated_at = now(), revision = revision + 1
	WHERE ctid = ANY (ARRAY(
		SELECT ctid FROM push_outbox WHERE campaign_id = $1 AND next_attempt_at IS NOT NULL AND ` + unleased + `
		LIMIT 10000 FOR NO KEY UPDATE SKIP LOCKED))`

// countSQL stores the counts, and ends the campaign once nothing waits. $2 says that it will
// never start if it has not, and $3 that it has failed, and so ends once nothing is in flight.
// It returns false if a claim had the run locked.
const countSQL = `
	WITH tally AS (
		SELECT outcome, sum(devices) AS devices FROM (
			SELECT 'd' AS outcome, sum(delivered) AS devices FROM push_campaign_claims WHERE campaign_id = $1
			UNION ALL
			SELECT letter, sum(octet_length(others) - octet_length(replace(others, letter, '')))
			FROM push_campaign_claims, unnest('{.,x,c,i,o,u}'::text[]) AS letter WHERE campaign_id = $1 AND others <> '' GROUP BY letter
			UNION ALL
			SELECT '.', sum(size - taken) FROM push_campaign_batches WHERE campaign_id = $1 AND due IS NOT NULL
			UNION ALL
			SELECT CASE status WHEN 'delivered' THEN 'd' WHEN 'failed' THEN 'x' WHEN 'cancelled' THEN 'c' WHEN 'skipped' THEN 'i' ELSE '.' END, count(*)
			FROM push_outbox WHERE campaign_id = $1 GROUP BY status) parts
		GROUP BY outcome
	), counts AS (
		SELECT coalesce(sum(devices) FILTER (WHERE outcome = 'd'), 0) AS delivered, coalesce(sum(devices) FILTER (WHERE outcome = 'x'), 0) AS failed,
			coalesce(sum(devices) FILTER (WHERE outcome IN ('i', 'o', 'u')), 0) AS skipped,
			coalesce(sum(devices) FILTER (WHERE outcome = 'c'), 0) AS cancelled, coalesce(sum(devices) FILTER (WHERE outcome = '.'), 0) AS waiting
		FROM tally
	), run AS (
		SELECT (SELECT (r.delivered, r.failed, r.skipped, r.cancelled, r.waiting) = (c.delivered, c.failed, c.skipped, c.cancelled, c.waiting)
			FROM push_campaign_runs r WHERE campaign_id = $1) AS unchanged, waiting
		FROM counts c
	), stored AS (
		UPDATE push_campaign_runs r SET (delivered, failed, skipped, cancelled, waiting) = (SELECT * FROM counts)
		WHERE campaign_id = (SELECT campaign_id FROM push_campaign_runs WHERE campaign_id = $1 AND NOT (SELECT unchanged FROM run)
			FOR NO KEY UPDATE SKIP LOCKED)
		RETURNING 1
	), state AS (
		SELECT started, counted, counted AND (started AND waiting = 0 OR NOT started AND $2 OR $3 AND NOT EXISTS (
			SELECT FROM push_campaign_claims WHERE campaign_id = $1 AND lease_until IS NOT NULL)) AS ended
		FROM (SELECT unchanged IS NOT NULL AS started, unchanged IS NOT FALSE OR EXISTS (SELECT FROM stored) AS counted, waiting FROM run) s
	), changed AS (
		UPDATE push_campaigns SET started_at = coalesce(started_at, CASE WHEN started THEN now() END),
			finished_at = CASE WHEN ended THEN now() END,
			status = CASE WHEN ended AND status IN ('pending', 'sending', 'paused') THEN 'finished'
				WHEN status = 'pending' THEN 'sending' ELSE status END
		FROM state WHERE id = $1 AND (ended OR started AND (status = 'pending' OR started_at IS NULL))
	)
	SELECT counted FROM state`

// Tend does what a campaign needs apart from claims: it takes back ended leases, carries
// out a cancel, an expiry or the end of a pause, counts, and finishes the campaign. It
// returns false if a lock was in the way.
func (s *Store) Tend(id push.ID) (done bool, err error) {
	err = s.transact(func(tx *transaction) error {
		var status string
		var expired bool
		oneRow(tx.Queue(lockCampaignSQL, id), &status, &expired)
		if err := tx.flush(); err != nil || status == "" {
			return err
		}

		tx.Queue(reclaimSQL, id)
		stopped, failed := status == "cancelled" || status == "finished", status == "failed"
		switch {
		case stopped:
			tx.Queue(closeBatchesSQL, id, "c")
			tx.Queue(cancelRowsSQL, id)
		case expired:
			tx.Queue(closeBatchesSQL, id, "x")
		case status != "paused" && !failed:
			tx.Queue(unparkRowsSQL, id)
		}
		oneRow(tx.Queue(countSQL, id, stopped || expired, failed), &done)
		return nil
	})
	return done, err
}
