package store

import (
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// settlement is one transaction of results. A result is written only under the lease that
// it was sent under, so a late one overwrites neither a re-queue nor another relay's result.
type settlement struct {
	*transaction
	// missed pushes were locked, or are no longer this relay's.
	stored, missed []*push.Push
}

// Settle writes the pushes' verdicts. Those that are blocked, by a lock or a refusal, are
// still this relay's and need another try. Those in neither result are no longer its own.
// After an error, it is safe to try all of them again.
func (s *Store) Settle(all []*push.Push) (stored, blocked []*push.Push, err error) {
	var missed []*push.Push
	waited := false
	blocked, err = isolate(all, func(pushes []*push.Push) error {
		done, err := s.settle(pushes)
		if hasCode(err, lockTimeout) && !waited {
			waited = true
			forgetTuples(all)
			if err = s.checkTable(); err == nil {
				done, err = s.settle(pushes)
			}
		}
		if err == nil {
			stored, missed = append(stored, done.stored...), append(missed, done.missed...)
		}
		return err
	})
	forgetTuples(missed)
	return stored, slices.Concat(blocked, s.stillHeld(missed)), err
}

// checkTable fails while the whole table is locked, as by a migration, for which no row is to blame.
func (s *Store) checkTable() error {
	if s.write(func(tx *transaction) { tx.Queue(`LOCK TABLE push_outbox IN ROW EXCLUSIVE MODE`) }) != nil {
		return errors.New("push_outbox is locked")
	}
	return nil
}

func forgetTuples(pushes []*push.Push) {
	for _, p := range pushes {
		p.Place.Tuple = 0
	}
}

func (s *Store) settle(pushes []*push.Push) (*settlement, error) {
	st := &settlement{}
	return st, s.transact(func(tx *transaction) error {
		st.transaction = tx
		before := tx.Len()
		deviceLocked := queueDeviceChanges(tx, pushes)
		campaigns := queueCampaignLocks(tx, pushes)
		if tx.Len() > before {
			if err := tx.flush(); err != nil {
				return err
			}
		}

		var inPlace, delivered, others []*push.Push
		parents := map[push.ID]struct{}{}
		for _, p := range pushes {
			switch {
			case deviceLocked[p]:
				st.missed = append(st.missed, p)
			case !p.HasRow() && !campaigns.record(p, st):
			case p.Verdict.Status != outbox.StatusDelivered:
				others = append(others, p)
			case goesInPlace(p):
				inPlace = append(inPlace, p)
			default:
				delivered = append(delivered, p)
			}
			if p.Parent != (push.ID{}) && p.Verdict.Status.Final() {
				parents[p.Parent] = struct{}{}
			}
		}
		campaigns.queueWrites(tx)
		tx.Queue(skipUnwantedEventsSQL)
		s.queueDelivered(st, inPlace)
		s.queueDelivered(st, delivered)
		s.queueConfirmations(tx, pushes)
		s.queueOthers(st, others)
		queueFollowChildren(tx, slices.Collect(maps.Keys(parents)), smallFamily)
		return nil
	})
}

// setDelivered also takes a row that was cancelled while on the wire.
const setDelivered = `
	UPDATE push_outbox o SET status = 'delivered', attempts = least(attempts, 1000000000) + 1,
		error_code = NULL, last_error = NULL, provider_message_id = nullif(r.message_id, ''), cropped = r.cropped,
		delivered_at = now(), finished_at = now(), updated_at = now(), next_attempt_at = NULL, lease_until = NULL,
		revision = revision + 1`

const storeDeliveredSQL = setDelivered + `, rendered = nullif(r.rendered, '')::jsonb
	FROM unnest($1::uuid[], $2::timestamptz[], $3::text[], $4::boolean[], $5::text[])
			WITH ORDINALITY AS r (id, lease, message_id, cropped, rendered, number),
		LATERAL (SELECT ctid FROM push_outbox WHERE id = r.id AND lease_until = r.lease FOR NO KEY UPDATE SKIP LOCKED) held
	WHERE o.ctid = held.ctid
	RETURNING r.number::integer`

// storeInPlaceSQL is the common case, without the index and the lock beforehand.
// A row that has moved is missed, and one that is locked soon ends the
// transaction; either way storeDeliveredSQL comes next.
//
// The columns that are set to themselves make their indexes count as changed. A
// full page of one then splits, where PostgreSQL would first search the table for
// dead versions, which vacuum removes more cheaply.
const storeInPlaceSQL = setDelivered + `,
		app_id = app_id, parent_id = parent_id, token_shelf = token_shelf
	FROM unnest($1::uuid[], $2::timestamptz[], $3::text[], $4::boolean[], $5::tid[])
		WITH ORDINALITY AS r (id, lease, message_id, cropped, place, number)
	WHERE o.ctid = ANY ($5) AND (o.id, o.lease_until) = (r.id, r.lease)
	RETURNING r.number::integer`

// prunePagesSQL visits a row of each page by way of an index, which makes
// PostgreSQL clear out the versions from before the claim. A visit by tuple id does
// not, and the results would spill over into new pages.
const prunePagesSQL = `SELECT count(status) FROM push_outbox WHERE id = ANY ($1)`

// inPlacePlanSQL makes storeInPlaceSQL one pass over the tuples if $1, and then undoes it.
const inPlacePlanSQL = `SELECT set_config('enable_hashjoin', $1::boolean::text, true),
	set_config('enable_nestloop', (NOT $1)::text, true), set_config('enable_indexscan', (NOT $1)::text, true)`

func goesInPlace(p *push.Push) bool { return p.Place.Tuple != 0 && p.Rendered == "" }

func (s *Store) queueDelivered(st *settlement, pushes []*push.Push) {
	if len(pushes) == 0 {
		return
	}
	args := []any{column(pushes, idValue), column(pushes, fence),
		column(pushes, func(p *push.Push) string { return s.storable(p.Verdict.MessageID) }),
		column(pushes, func(p *push.Push) bool { return p.Verdict.Cropped }),
	}
	if !goesInPlace(pushes[0]) {
		args = append(args, column(pushes, func(p *push.Push) string { return s.storable(p.Rendered) }))
		sortOut(st.Queue(storeDeliveredSQL, args...), pushes, &st.stored, &st.missed)
		return
	}
	onePerPage := map[uint32]pgtype.UUID{}
	for _, p := range pushes {
		onePerPage[tupleValue(p).BlockNumber] = idValue(p)
	}
	st.Queue(prunePagesSQL, slices.Collect(maps.Values(onePerPage)))
	st.Queue(inPlacePlanSQL, true)
	sortOut(st.Queue(storeInPlaceSQL, append(args, column(pushes, tupleValue))...), pushes, &st.stored, &st.missed)
	st.Queue(inPlacePlanSQL, false)
}

// logWithAttempt is attempt_log with the failure r added, and only the last ten kept.
const logWithAttempt = `CASE WHEN attempt_log -> 9 IS NULL THEN coalesce(attempt_log, '[]') ELSE attempt_log - 0 END
	|| jsonb_build_object('at', now(), 'code', r.code, 'error', r.reason)`

// storeOthersSQL takes an empty status as "what it was before the claim". Such a row
// says why it waits, unless it has a failure to show.
const storeOthersSQL = `
	UPDATE push_outbox o SET
		status = coalesce(nullif(r.status, ''), CASE WHEN error_code IS NULL THEN 'pending' ELSE 'retrying' END),
		attempts = least(attempts, 1000000000) + r.spent::integer,
		error_code = coalesce(nullif(r.code, ''), error_code),
		last_error = CASE WHEN error_code IS NULL THEN nullif(r.reason, '') WHEN r.code = '' THEN last_error
			WHEN r.code = 'expired' THEN r.reason || '; the last attempt met: ' || last_error ELSE r.reason END,
		attempt_log = CASE WHEN NOT r.tried THEN attempt_log ELSE ` + logWithAttempt + ` END,
		failing_since = coalesce(failing_since, CASE WHEN r.failing THEN now() END),
		rendered = coalesce(nullif(r.rendered, '')::jsonb, o.rendered),
		next_attempt_at = CASE WHEN r.status IN ('', 'retrying')
			THEN greatest(coalesce(r.due, 'infinity'), send_at, 'epoch') END,
		finished_at = CASE WHEN r.status NOT IN ('', 'retrying') THEN now() END,
		lane = coalesce(nullif(r.lane, ''), o.lane), lease_until = NULL, updated_at = now(), revision = revision + 1
	FROM unnest($1::uuid[], $2::timestamptz[], $3::text[], $4::text[], $5::text[], $6::boolean[], $7::boolean[],
			$8::boolean[], $9::timestamptz[], $10::text[], $11::text[])
			WITH ORDINALITY AS r (id, lease, status, code, reason, spent, tried, failing, due, lane, rendered, number),
		LATERAL (SELECT ctid FROM push_outbox WHERE id = r.id AND lease_until = r.lease AND finished_at IS NULL
			FOR NO KEY UPDATE SKIP LOCKED) held
	WHERE o.ctid = held.ctid
	RETURNING r.number::integer`

func (s *Store) queueOthers(st *settlement, pushes []*push.Push) {
	if len(pushes) == 0 {
		return
	}
	sortOut(st.Queue(storeOthersSQL, column(pushes, idValue), column(pushes, fence),
		column(pushes, func(p *push.Push) string { return string(p.Verdict.Status) }),
		column(pushes, func(p *push.Push) string { return s.storable(string(p.Verdict.Code)) }),
		column(pushes, func(p *push.Push) string { return s.storable(p.Verdict.Reason) }),
		column(pushes, func(p *push.Push) bool { return p.Verdict.Spent }),
		column(pushes, func(p *push.Push) bool { return !p.Verdict.SentAt.IsZero() }),
		column(pushes, func(p *push.Push) bool { return p.Verdict.Failing }),
		column(pushes, func(p *push.Push) pgtype.Timestamptz { return timeValue(p.Verdict.Due) }),
		column(pushes, func(p *push.Push) string { return p.Verdict.Refile }),
		column(pushes, func(p *push.Push) string { return s.storable(p.Rendered) }),
	), pushes, &st.stored, &st.missed)
}

func fence(p *push.Push) pgtype.Timestamptz { return timeValue(p.Lease.Until) }

// sortOut adds to named the pushes whose number, from 1, the query returns, and
// the others to rest.
func sortOut(query *pgx.QueuedQuery, pushes []*push.Push, named, rest *[]*push.Push) {
	query.Query(func(numbers pgx.Rows) error {
		seen := make([]bool, len(pushes))
		for numbers.Next() {
			seen[(&columns{numbers.RawValues()}).integer()-1] = true
		}
		for i, p := range pushes {
			if seen[i] {
				*named = append(*named, p)
			} else {
				*rest = append(*rest, p)
			}
		}
		return numbers.Err()
	})
}
