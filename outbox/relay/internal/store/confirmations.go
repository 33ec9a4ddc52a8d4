package store

import (
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// stillDelivered is true of the row that a confirmation r is for, unless that has been re-queued.
const stillDelivered = `id = r.push_id AND status = 'delivered' AND provider_message_id = r.message_id`

const addConfirmationsSQL = `
	INSERT INTO push_confirmations (push_id, message_id, app_id, provider, token_digest, sent_at, due)
	SELECT push_id, message_id, app_id, provider, digest, sent_at, now() + wait * interval '1 microsecond'
	FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[], $5::uuid[], $6::timestamptz[], $7::bigint[])
		AS r (push_id, message_id, app_id, provider, digest, sent_at, wait)
	WHERE (SELECT updated_at = now() FROM push_outbox WHERE ` + stillDelivered + `)
	ON CONFLICT DO NOTHING`

// queueConfirmations follows the statements that store the pushes as delivered.
func (s *Store) queueConfirmations(tx *transaction, all []*push.Push) {
	var pushes []*push.Push
	for _, p := range all {
		if p.Verdict.ConfirmAfter > 0 {
			pushes = append(pushes, p)
		}
	}
	if len(pushes) == 0 {
		return
	}
	tx.Queue(addConfirmationsSQL, column(pushes, idValue),
		column(pushes, func(p *push.Push) string { return s.storable(p.Verdict.MessageID) }),
		column(pushes, func(p *push.Push) string { return s.storable(p.App) }),
		column(pushes, func(p *push.Push) string { return string(p.Message.Provider) }),
		column(pushes, func(p *push.Push) pgtype.UUID { return uuidValue(p.TokenDigest) }),
		column(pushes, sentAt),
		column(pushes, func(p *push.Push) int64 { return p.Verdict.ConfirmAfter.Microseconds() }))
}

func sentAt(p *push.Push) pgtype.Timestamptz { return timeValue(p.Lease.At) }

// DueConfirmations returns the apps and providers that have confirmations to fetch.
func (s *Store) DueConfirmations() (due []push.Destination, err error) {
	var next push.Destination
	err = s.read(func(b *pgx.Batch) {
		eachRow(b.Queue(`SELECT DISTINCT app_id, provider FROM push_confirmations WHERE due <= now()`),
			func() { due = append(due, next) }, &next.App, &next.Provider)
	})
	return due, err
}

// takeConfirmationsSQL sets the next try beforehand, so no failure needs a write. Asking twice does no harm.
const takeConfirmationsSQL = `
	UPDATE push_confirmations SET due = now() + least(greatest((now() - sent_at) / 2, '1 second'), '1 hour')
	WHERE ctid = ANY (ARRAY(
		SELECT ctid FROM push_confirmations WHERE due <= now() AND app_id = $1 AND provider = $2
		ORDER BY due LIMIT $3 FOR NO KEY UPDATE SKIP LOCKED))
	RETURNING push_id, message_id, token_digest, sent_at, now()`

// TakeConfirmations returns delivered pushes that are due to be confirmed. Each one's lease
// has the time of its claim as At, and the present as Until.
func (s *Store) TakeConfirmations(of push.Destination, most int) (pushes []*push.Push, err error) {
	err = s.write(func(tx *transaction) {
		eachRawRow(tx.Queue(takeConfirmationsSQL, of.App, of.Provider, most), func(c *columns) {
			p := &push.Push{App: of.App}
			p.ID, p.Verdict.MessageID, p.TokenDigest = c.uuid(), c.text(), c.uuid()
			p.Lease = &push.Lease{At: c.time(), Until: c.time()}
			p.Lease.Start, p.Due = time.Now().Add(p.Lease.At.Sub(p.Lease.Until)), p.Lease.At
			p.Message.ID, p.Message.Provider, p.Verdict.Status = push.Text(p.ID), of.Provider, outbox.StatusDelivered
			pushes = append(pushes, p)
		})
	})
	if err != nil {
		return nil, err
	}
	return pushes, nil
}

// failDeliveredSQL changes a campaign's row only under the campaign's lock, which keeps Tend
// away. An ended campaign has its counts corrected, and does not end a second time.
const failDeliveredSQL = `
	WITH failed AS (
		UPDATE push_outbox o SET status = 'failed', error_code = r.code, last_error = r.reason, delivered_at = NULL,
			attempt_log = ` + logWithAttempt + `,
			finished_at = now(), updated_at = now(), revision = revision + 1
		FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY AS r (push_id, message_id, code, reason, number),
			LATERAL (SELECT ctid, campaign_id FROM push_outbox WHERE ` + stillDelivered + ` FOR NO KEY UPDATE SKIP LOCKED) held
		WHERE o.ctid = held.ctid AND (held.campaign_id IS NULL
			OR (SELECT true FROM push_campaigns WHERE id = held.campaign_id FOR NO KEY UPDATE SKIP LOCKED))
		RETURNING r.number::integer, o.parent_id, o.campaign_id
	), recounted AS (
		UPDATE push_campaign_runs r SET delivered = delivered - late.pushes, failed = r.failed + late.pushes
		FROM (SELECT campaign_id, count(*) AS pushes FROM failed WHERE campaign_id IS NOT NULL GROUP BY 1) late
		WHERE r.campaign_id = late.campaign_id AND (SELECT finished_at IS NOT NULL FROM push_campaigns WHERE id = late.campaign_id)
	)
	SELECT number, parent_id FROM failed`

// dropConfirmationsSQL keeps a failure whose row was locked, for the next try.
const dropConfirmationsSQL = `
	DELETE FROM push_confirmations WHERE ctid = ANY (ARRAY(
		SELECT held.ctid FROM unnest($1::uuid[], $2::text[], $3::timestamptz[], $4::boolean[]) AS r (push_id, message_id, sent_at, failed),
			LATERAL (SELECT ctid FROM push_confirmations WHERE push_id = r.push_id AND sent_at = r.sent_at FOR UPDATE SKIP LOCKED) held
		WHERE NOT r.failed OR (SELECT true FROM push_outbox WHERE ` + stillDelivered + `) IS NULL))`

// Confirm stores the last word on pushes from TakeConfirmations, and returns those whose row
// it turned to failed. What is locked or refused comes due again.
func (s *Store) Confirm(pushes []*push.Push) (failed []*push.Push, err error) {
	_, err = isolate(pushes, func(pushes []*push.Push) error {
		more, err := s.confirm(pushes)
		if err == nil {
			failed = append(failed, more...)
		}
		return err
	})
	return failed, err
}

func (s *Store) confirm(pushes []*push.Push) (failed []*push.Push, err error) {
	messageID := func(p *push.Push) string { return p.Verdict.MessageID }
	isDelivered := func(p *push.Push) bool { return p.Verdict.Status == outbox.StatusDelivered }
	err = s.transact(func(tx *transaction) error {
		deviceLocked := queueDeviceChanges(tx, pushes)
		if err := tx.flush(); err != nil {
			return err
		}
		pushes := slices.DeleteFunc(slices.Clone(pushes), func(p *push.Push) bool { return deviceLocked[p] })
		bad := slices.DeleteFunc(slices.Clone(pushes), isDelivered)

		var parents []push.ID
		eachRawRow(tx.Queue(failDeliveredSQL, column(bad, idValue), column(bad, messageID),
			column(bad, func(p *push.Push) string { return s.storable(string(p.Verdict.Code)) }),
			column(bad, func(p *push.Push) string { return s.storable(p.Verdict.Reason) }),
		), func(c *columns) {
			failed = append(failed, bad[c.integer()-1])
			if parent := c.uuid(); parent != (push.ID{}) && !slices.Contains(parents, parent) {
				parents = append(parents, parent)
			}
		})
		if err := tx.flush(); err != nil {
			return err
		}
		queueFollowChildren(tx, parents, smallFamily)
		tx.Queue(dropConfirmationsSQL, column(pushes, idValue), column(pushes, messageID), column(pushes, sentAt),
			column(pushes, func(p *push.Push) bool { return !isDelivered(p) }))
		return nil
	})
	return failed, err
}
