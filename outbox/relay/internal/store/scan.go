package store

import (
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// unleased is true of a row that no relay holds. A row whose lease has ended is
// simply due again, so there is no sweep of leases.
const unleased = `(lease_until IS NULL OR lease_until <= now())`

// scanSQL steps through the index of open rows from queue to queue, passing over the
// rows that are due after the horizon $1. It goes backwards, because a queue's dead
// entries are at its front. For each queue it gives the size of a row that can be
// claimed, and the seconds until another becomes due.
//
// Campaigns' queues follow: under a rate limit, only about as many as one step can serve.
const scanSQL = `
	WITH RECURSIVE queue AS (
		(SELECT lane, claim_order, next_attempt_at AS latest, ` + unleased + ` AS free, content_bytes FROM push_outbox
		WHERE next_attempt_at <= coalesce(now() + $1::interval, 'infinity')
		ORDER BY lane DESC, claim_order DESC, next_attempt_at DESC LIMIT 1)
		UNION ALL
		SELECT next.* FROM queue, LATERAL (
			SELECT lane, claim_order, next_attempt_at, ` + unleased + `, content_bytes FROM push_outbox
			WHERE next_attempt_at <= coalesce(now() + $1::interval, 'infinity') AND (lane, claim_order) < (queue.lane, queue.claim_order)
			ORDER BY lane DESC, claim_order DESC, next_attempt_at DESC LIMIT 1) next
	)
	SELECT lane, claim_order, NULL::uuid,
		CASE WHEN latest <= now() AND free THEN content_bytes ELSE (
			SELECT content_bytes FROM push_outbox
			WHERE lane = queue.lane AND claim_order = queue.claim_order AND next_attempt_at <= now() AND ` + unleased + `
			ORDER BY next_attempt_at DESC LIMIT 1) END,
		CASE WHEN latest > now() THEN (
			SELECT date_part('epoch', least(next_attempt_at, now() + interval '1 day') - now()) FROM push_outbox
			WHERE lane = queue.lane AND claim_order = queue.claim_order AND next_attempt_at > now()
			ORDER BY next_attempt_at LIMIT 1) END
	FROM queue WHERE claim_order BETWEEN 0 AND 2
	UNION ALL
	SELECT b.lane, c.claim_order, c.id, CASE WHEN b.first <= now() THEN c.content_bytes END,
		CASE WHEN b.first <= now() AND c.rate_limit IS NOT NULL THEN $2::float8
			ELSE date_part('epoch', least(b.next, now() + interval '1 day') - now()) END
	FROM push_campaigns c, LATERAL (
		SELECT lane, min(due) AS first, min(due) FILTER (WHERE due > now()) AS next FROM push_campaign_batches
		WHERE campaign_id = c.id AND due <= now() + $3::interval GROUP BY lane
		ORDER BY min(due) > now(), CASE WHEN min(due) > now() THEN min(due) END, random()
		LIMIT ceil(c.rate_limit * $2::float8) + 4) b
	WHERE c.finished_at IS NULL AND c.starts_at <= now() AND c.status IN ('pending', 'sending')`

const scanRestSQL = `
	SELECT (SELECT date_part('epoch', least(greatest(expires_at, now()), now() + interval '1 day') - now()) FROM push_outbox
			WHERE ` + expiringRows + ` ORDER BY expires_at LIMIT 1),
		(SELECT max(id) IS NOT NULL FROM push_parent_checks),
		(SELECT date_part('epoch', least(greatest(starts_at, now()), now() + interval '1 day') - now()) FROM push_campaigns
			WHERE ` + tendedCampaigns + ` ORDER BY starts_at LIMIT 1),
		current_setting('transaction_read_only')::boolean,
		(SELECT max(id) IS NOT NULL FROM push_new_events WHERE due <= now()), (SELECT max(id) IS NOT NULL FROM push_campaign_opens),
		(SELECT coalesce(min(due) <= now(), false) FROM push_confirmations)`

// Due is a queue with pushes to claim.
type Due struct {
	Queue push.Queue
	// Size is the content bytes of one of them.
	Size int
}

// Work is what a scan found.
type Work struct {
	Due []Due
	// Next is the time until more becomes due, as far as the scan looked.
	Next time.Duration
	// ParentChecks and Campaigns say that CheckParents and OpenCampaigns have something to give.
	ParentChecks, Campaigns bool
	// Events, Opens and Confirmations say the same of MoveEvents, CountOpens and DueConfirmations.
	Events, Opens, Confirmations bool
	ReadOnly                     bool
}

// Scan looks for work that is due, or will be within the horizon. By queue, it visits every
// queue, at a cost that follows their number. Otherwise it passes over what is due later
// within the index, at a far smaller cost for each such row.
func (s *Store) Scan(horizon time.Duration, byQueue bool) (Work, error) {
	var (
		w      = Work{Next: 24 * time.Hour}
		queue  push.Queue
		owner  pgtype.UUID
		size   pgtype.Int4
		wait   pgtype.Float8
		expiry pgtype.Float8
	)
	// isDue notes a wait that is not over yet.
	isDue := func(wait pgtype.Float8) bool {
		if wait.Valid && wait.Float64 > 0 {
			w.Next = min(w.Next, time.Duration(wait.Float64*float64(time.Second)))
		}
		return wait.Valid && wait.Float64 <= 0
	}
	err := s.read(func(b *pgx.Batch) {
		within := pgtype.Interval{Microseconds: horizon.Microseconds(), Valid: !byQueue}
		eachRow(b.Queue(scanSQL, within, paceStep.Seconds(), horizon), func() {
			isDue(wait)
			if queue.Campaign = owner.Bytes; size.Valid {
				w.Due = append(w.Due, Due{queue, int(size.Int32)})
			}
		}, &queue.Lane, &queue.Priority, &owner, &size, &wait)
		eachRow(b.Queue(scanRestSQL), func() {
			if w.Campaigns = isDue(wait); isDue(expiry) {
				w.Due = append(w.Due, Due{Queue: push.Expired})
			}
		}, &expiry, &w.ParentChecks, &wait, &w.ReadOnly, &w.Events, &w.Opens, &w.Confirmations)
	})
	return w, err
}
