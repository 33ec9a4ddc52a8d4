package store

import (
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const stillHeldSQL = `
	SELECT r.number::integer
	FROM unnest($1::uuid[], $2::timestamptz[], $3::boolean[], $4::bigint[], $5::integer[])
		WITH ORDINALITY AS r (id, lease, delivered, batch_id, first, number)
	WHERE CASE WHEN r.batch_id = 0
		THEN (SELECT true FROM push_outbox WHERE id = r.id AND lease_until = r.lease AND (r.delivered OR finished_at IS NULL))
		ELSE (SELECT lease_until IS NOT NULL FROM push_campaign_claims WHERE batch_id = r.batch_id AND first = r.first) END`

// stillHeld tells the pushes that were locked from those that are no longer this
// relay's. In doubt, it keeps them all.
func (s *Store) stillHeld(missed []*push.Push) (held []*push.Push) {
	if len(missed) == 0 {
		return nil
	}
	err := s.read(func(b *pgx.Batch) {
		sortOut(b.Queue(stillHeldSQL, column(missed, idValue), column(missed, fence),
			column(missed, func(p *push.Push) bool { return p.Verdict.Status == outbox.StatusDelivered }),
			column(missed, batchOf), column(missed, firstOf)), missed, &held, new([]*push.Push))
	})
	if err != nil {
		return missed
	}
	return held
}

const renewRowsSQL = `
	UPDATE push_outbox o SET lease_until = now() + $3, revision = revision + 1
	FROM unnest($1::uuid[], $2::timestamptz[]) WITH ORDINALITY AS r (id, lease, number),
		LATERAL (SELECT ctid FROM push_outbox WHERE id = r.id AND lease_until = r.lease FOR NO KEY UPDATE SKIP LOCKED) held
	WHERE o.ctid = held.ctid
	RETURNING r.number::integer`

const renewClaimsSQL = `UPDATE push_campaign_claims SET lease_until = now() + $3 WHERE ctid = ANY (ARRAY(SELECT held.ctid ` + heldClaims + `))`

// Renew extends the leases of pushes whose results must wait, so that they are not
// sent again. A row that is itself locked cannot be renewed, or claimed.
func (s *Store) Renew(pushes []*push.Push) error {
	rows := slices.DeleteFunc(slices.Clone(pushes), func(p *push.Push) bool { return !p.HasRow() })
	renewed := slices.DeleteFunc(slices.Clone(pushes), (*push.Push).HasRow)
	lease := &push.Lease{}
	err := s.leasing(lease, func(tx *transaction) error {
		tx.Queue(renewClaimsSQL, column(renewed, batchOf), column(renewed, firstOf), s.lease)
		sortOut(tx.Queue(renewRowsSQL, column(rows, idValue), column(rows, fence), s.lease), rows, &renewed, new([]*push.Push))
		return nil
	})
	if err == nil {
		for _, p := range renewed {
			p.Lease, p.Place.Tuple = lease, 0
		}
	}
	return err
}

const refundSQL = `
	UPDATE push_outbox o SET attempts = greatest(o.attempts - r.attempts, 0), revision = revision + 1
	FROM unnest($1::uuid[], $2::integer[]) AS r (id, attempts),
		LATERAL (SELECT ctid FROM push_outbox WHERE id = r.id AND finished_at IS NULL FOR NO KEY UPDATE SKIP LOCKED) held
	WHERE o.ctid = held.ctid`

// Refund gives open rows attempts back. A row that is locked or refuses goes without.
func (s *Store) Refund(attempts map[push.ID]int32) error {
	_, err := isolate(slices.Collect(maps.Keys(attempts)), func(ids []push.ID) error {
		return s.write(func(tx *transaction) {
			tx.Queue(refundSQL, ids, column(ids, func(id push.ID) int32 { return attempts[id] }))
		})
	})
	return err
}
