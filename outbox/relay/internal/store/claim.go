package store

import (
	"cmp"
	"encoding/json"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// A selection locks rows and gives their tuple ids. Its parameters start at $4: $1 is
// the lease, $2 the apps by lane in which a token is looked up, $3 the most content to load.
type selection struct{ claim, ids string }

const noContent = -1

// dueRowsSQL takes each request's rows. With MinWait, it is the rows that have been due that long.
const dueRowsSQL = `
	SELECT due.place
	FROM unnest($4::text[], $5::smallint[], $6::timestamptz[], $7::uuid[], $8::integer[], $9::bigint[], $10::bigint[])
			AS q (lane, claim_order, from_due, from_id, most_rows, most_bytes, min_wait),
		LATERAL (
			SELECT place, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS bytes_before FROM (
				SELECT ctid AS place, least(content_bytes, $3) AS size FROM push_outbox
				WHERE lane = q.lane AND claim_order = q.claim_order AND (next_attempt_at, id) >= (q.from_due, q.from_id)
					AND next_attempt_at <= now() - q.min_wait * interval '1 microsecond' AND ` + unleased + `
				ORDER BY next_attempt_at, id LIMIT q.most_rows FOR NO KEY UPDATE SKIP LOCKED) locked) due
	WHERE bytes_before < q.most_bytes`

const rowsByIDSQL = `
	SELECT held.ctid FROM unnest($4::uuid[]) AS wanted (id), LATERAL (
		SELECT ctid FROM push_outbox WHERE id = wanted.id AND next_attempt_at IS NOT NULL AND ` + unleased + `
		FOR NO KEY UPDATE SKIP LOCKED) held`

// expiringRows leaves out a user's row that has some of its children already.
const expiringRows = `next_attempt_at IS NOT NULL AND expires_at IS NOT NULL AND fan_out_after IS NULL AND ` + unleased

var (
	dueRows = selecting(dueRowsSQL)
	expired = selecting(`SELECT ctid FROM push_outbox WHERE expires_at <= now() AND ` + expiringRows + `
		ORDER BY expires_at LIMIT $4 FOR NO KEY UPDATE SKIP LOCKED`)
	rowsByID = selecting(rowsByIDSQL)
)

// selecting makes the claim, which leases the rows and reads each with its device. It
// changes no indexed column, so it writes no index entry.
//
// A child's device is the one it names. A token's is the row's own app's, or else that
// of an app with the same credentials.
func selecting(rows string) selection {
	// One value, where a join would copy each claimed row twice more.
	const device = `SELECT ROW(` + tokensDeviceColumns + `) FROM push_devices d WHERE `
	return selection{
		ids: `SELECT lane, claim_order, id, next_attempt_at, content_bytes, $1::interval, $2::jsonb, $3::integer
			FROM push_outbox WHERE ctid = ANY (ARRAY(` + rows + `))`,
		claim: `
		UPDATE push_outbox o SET status = 'queued', lease_until = now() + $1, updated_at = now(), revision = revision + 1
		WHERE ctid = ANY (ARRAY(` + rows + `))
		RETURNING lane, claim_order, ctid, id, next_attempt_at, attempts, failing_since, content_bytes, parent_id,
			campaign_id, CASE WHEN campaign_id IS NOT NULL THEN (SELECT status FROM push_campaigns WHERE id = o.campaign_id) END,
			push_device_id IS NOT NULL, user_id, platform, provider, environment, expires_at, track,
			CASE WHEN push_device_id IS NULL AND token_problem IS NULL THEN coalesce(clean_token, device_token) END,
			token_digest, token_problem, ` + contentColumns(rowContent, "$3") + `,
			CASE WHEN push_device_id IS NOT NULL THEN (SELECT ROW(` + namedDeviceColumns + `) FROM push_devices d WHERE d.id = o.push_device_id)
			ELSE coalesce(
				(` + device + `d.token_digest = o.token_digest AND d.app_id = o.app_id),
				(` + device + `d.token_digest = o.token_digest AND coalesce($2::jsonb -> o.lane ? d.app_id, true)
					ORDER BY d.token_refreshed_at DESC LIMIT 1)) END, ` + rowsUserColumn,
	}
}

// Peers has, by lane column, the apps whose devices count for a token. A lane that is
// left out takes any app's.
type Peers map[string][]string

// Claimed is what a claim got from one queue.
type Claimed struct {
	push.Yield
	Pushes []*push.Push
}

// Claim leases the rows that the requests ask for, in one transaction.
func (s *Store) Claim(requests []push.Request, peers Peers) ([]Claimed, error) {
	leased, selected, err := s.claim(dueRows, peers, push.MaxContentBytes, requestColumns(requests)...)
	claimed, byQueue := yields(requests, selected)
	for _, row := range leased {
		// The app may have moved a row while it was being isolated. Any lane can put it back.
		c := cmp.Or(byQueue[row.queue], &claimed[0])
		c.Pushes = append(c.Pushes, row.Push)
	}
	return claimed, err
}

// ClaimExpired leases rows of the queue [push.Expired], without their content.
func (s *Store) ClaimExpired(r push.Request) (Claimed, error) {
	leased, _, err := s.claim(expired, nil, noContent, r.Rows)
	return Claimed{Yield: push.Yield{Rows: len(leased), Drained: len(leased) < r.Rows}, Pushes: pushesOf(leased)}, err
}

func pushesOf(rows []claimedRow) []*push.Push {
	return column(rows, func(row claimedRow) *push.Push { return row.Push })
}

// yields counts the selected rows, refused ones too, so that a queue's cursor gets past those.
func yields(requests []push.Request, selected []claimedRow) ([]Claimed, map[push.Queue]*Claimed) {
	claimed := make([]Claimed, len(requests))
	byQueue := make(map[push.Queue]*Claimed, len(requests))
	for i, r := range requests {
		byQueue[r.Queue] = &claimed[i]
	}
	for _, row := range selected {
		if c := byQueue[row.queue]; c != nil {
			c.Rows++
			if c.Bytes += min(row.Size, push.MaxContentBytes); c.Last.Before(row.Position) {
				c.Last = row.Position
			}
		}
	}
	for i, r := range requests {
		claimed[i].Drained = claimed[i].Rows < r.Rows && claimed[i].Bytes < r.Bytes
	}
	return claimed, byQueue
}

func requestColumns(requests []push.Request) []any {
	return []any{
		column(requests, func(r push.Request) string { return r.Queue.Lane }),
		column(requests, func(r push.Request) int16 { return int16(r.Queue.Priority) }),
		column(requests, func(r push.Request) pgtype.Timestamptz { return pgtype.Timestamptz{Time: r.From.Due, Valid: true} }),
		column(requests, func(r push.Request) pgtype.UUID { return pgtype.UUID{Bytes: r.From.ID, Valid: true} }),
		column(requests, func(r push.Request) int32 { return int32(r.Rows) }),
		column(requests, func(r push.Request) int64 { return int64(r.Bytes) }),
		column(requests, func(r push.Request) int64 { return r.MinWait.Microseconds() }),
	}
}

type claimedRow struct {
	*push.Push
	queue push.Queue
}

// claim leases the selected rows that are not refused. With an error, it still returns
// those that it has leased.
func (s *Store) claim(rows selection, peers Peers, contentLimit int, args ...any) (claimed, selected []claimedRow, err error) {
	peersJSON, _ := json.Marshal(peers) // Strings cannot fail.
	lease := func(rows selection, limit int, args ...any) error {
		got, err := s.leaseRows(rows.claim, append([]any{s.lease, peersJSON, limit}, args...))
		for _, row := range got {
			row.Unreadable = row.Unreadable || limit != contentLimit
		}
		claimed = append(claimed, got...)
		return err
	}
	if err = lease(rows, contentLimit, args...); !isAboutARow(err) {
		return claimed, claimed, err
	}
	selected, err = s.stepOver(rows, contentLimit, args, func(ids []push.ID, limit int) error { return lease(rowsByID, limit, ids) })
	return claimed, selected, err
}

func (s *Store) leaseRows(sql string, args []any) (claimed []claimedRow, err error) {
	lease := &push.Lease{}
	var last claimedRow
	err = s.leasing(lease, func(tx *transaction) error {
		eachRawRow(tx.Queue(sql, args...), func(c *columns) {
			last = readRow(c, last)
			last.Lease = lease
			claimed = append(claimed, last)
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return claimed, nil
}

// leasing runs a transaction that takes leases, and fills in their terms.
func (s *Store) leasing(lease *push.Lease, work func(*transaction) error) error {
	var done *transaction
	err := s.transact(func(tx *transaction) error {
		done = tx
		return work(tx)
	})
	if err == nil {
		*lease = push.Lease{Start: done.start, At: done.now, Until: done.now.Add(s.lease)}
	}
	return err
}
