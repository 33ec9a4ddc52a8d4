package store

import (
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// pickingParents loads only what can decide the kind of token to send to. Of the text, that
// is only whether there is any.
func pickingParents(rows string) string {
	return `
	SELECT lane, claim_order, ctid, id, next_attempt_at, content_bytes, expires_at, fan_out_after,
		CASE WHEN content_bytes <= $3 THEN payload END, CASE WHEN content_bytes <= $3 THEN headers END,
		CASE WHEN title <> '' THEN '?' END, CASE WHEN body <> '' THEN '?' END, $1::interval, $2::jsonb
	FROM push_outbox WHERE ctid = ANY (ARRAY(` + rows + `))`
}

var (
	pickDueParentsSQL  = pickingParents(dueRowsSQL)
	pickParentsByIDSQL = pickingParents(rowsByIDSQL)
)

// A parent with more to come goes to the back of its queue.
const updateParentsSQL = `
	UPDATE push_outbox o SET status = p.status, error_code = nullif(p.code, ''), last_error = nullif(p.reason, ''),
		fan_out_after = p.after, child_count = coalesce(child_count, 0) + p.children,
		next_attempt_at = CASE WHEN p.after IS NOT NULL THEN now() END, finished_at = CASE WHEN p.code <> '' THEN now() END,
		updated_at = now(), revision = revision + 1
	FROM unnest($1::tid[], $2::text[], $3::text[], $4::text[], $5::uuid[], $6::integer[]) AS p (place, status, code, reason, after, children)
	WHERE o.ctid = p.place`

// Planner looks at a user's row before its fan-out. It returns the token_kind of the
// devices to reach, or "" for none, and sets the row's verdict in case it gets no children.
type Planner func(*push.Push) (tokenKind string)

// parent is a user's row on its way to its children.
type parent struct {
	*push.Push
	queue push.Queue
	// number is its place among the picked rows of its queue.
	number    int
	tokenKind string
	// resumed says that it has children from an earlier page.
	resumed   bool
	children  int32
	lastChild push.ID
	// unfinished says that more devices may follow, and untouched that the page had no room for it.
	unfinished, untouched bool
}

// FanOut gives the requested users' rows their children, or a page of them. It returns
// the rows that ended without any.
func (s *Store) FanOut(requests []push.Request, plan Planner) (claimed []Claimed, childless []*push.Push, err error) {
	var parents []*parent
	fanOut := func(pick string, contentLimit int, args ...any) error {
		done, err := s.fanOut(pick, append([]any{s.lease, nil, contentLimit}, args...), plan)
		parents = append(parents, done...)
		return err
	}
	err = fanOut(pickDueParentsSQL, push.MaxContentBytes, requestColumns(requests)...)
	selected := column(parents, func(p *parent) claimedRow { return claimedRow{p.Push, p.queue} })
	if isAboutARow(err) {
		selected, err = s.stepOver(dueRows, push.MaxContentBytes, requestColumns(requests), func(ids []push.ID, contentLimit int) error {
			return fanOut(pickParentsByIDSQL, contentLimit, ids)
		})
	}

	claimed, byQueue := yields(requests, selected)
	more := map[push.Queue]bool{}
	for _, p := range parents {
		if p.unfinished || p.untouched {
			more[p.queue] = true
		} else if p.Verdict.Status.Final() {
			childless = append(childless, p.Push)
		}
	}
	for _, r := range requests {
		if c := byQueue[r.Queue]; more[r.Queue] {
			c.Drained, c.Last = false, r.From
		}
	}
	return claimed, childless, err
}

func (s *Store) fanOut(pick string, args []any, plan Planner) (parents []*parent, err error) {
	lease := &push.Lease{}
	err = s.leasing(lease, func(tx *transaction) error {
		picked := map[push.Queue]int{}
		eachRawRow(tx.Queue(pick, args...), func(c *columns) {
			p := readParent(c)
			picked[p.queue]++
			p.number, p.Lease = picked[p.queue], lease
			parents = append(parents, p)
		})
		if err := tx.flush(); err != nil || len(parents) == 0 {
			return err
		}
		lease.At = tx.now
		for _, p := range parents {
			if p.resumed {
				p.Message.ExpiresAt = time.Time{} // Its children expire one by one.
			}
			p.tokenKind = s.storable(plan(p.Push))
		}
		if err := addChildren(tx, parents); err != nil {
			return err
		}
		s.queueParents(tx, slices.DeleteFunc(slices.Clone(parents), func(p *parent) bool { return p.untouched }))
		return nil
	})
	if err != nil {
		return nil, err
	}
	return parents, nil
}

func readParent(c *columns) *parent {
	p := &parent{Push: &push.Push{}, queue: push.Queue{Lane: c.text(), Priority: push.Priority(c.integer())}}
	p.Filed = new(push.ParseDestination(p.queue.Lane))
	p.Place.Tuple, p.ID, p.Due, p.Size = c.tuple(), c.uuid(), c.time(), c.integer()
	p.Message.AppID, p.Message.ExpiresAt, p.resumed = p.Filed.App, c.time(), c.next() != nil
	p.Message.ID, p.Message.Payload, p.RawHeaders = push.Text(p.ID), c.json(), c.json()
	p.Message.Title, p.Message.Body = c.text(), c.text()
	return p
}

func (s *Store) queueParents(tx *transaction, parents []*parent) {
	var finished []push.ID
	for _, p := range parents {
		if p.children > 0 || p.resumed {
			p.Verdict = push.Verdict{Status: outbox.StatusQueued}
		}
		if !p.unfinished {
			p.lastChild = push.ID{}
		}
		if p.resumed && p.children == 0 {
			finished = append(finished, p.ID) // Its children may all have ended meanwhile.
		}
	}
	tx.Queue(skipUnwantedEventsSQL)
	tx.Queue(updateParentsSQL,
		column(parents, func(p *parent) pgtype.TID { return tupleValue(p.Push) }),
		column(parents, func(p *parent) string { return string(p.Verdict.Status) }),
		column(parents, func(p *parent) string { return string(p.Verdict.Code) }),
		column(parents, func(p *parent) string { return s.storable(p.Verdict.Reason) }),
		column(parents, func(p *parent) pgtype.UUID { return uuidValue(p.lastChild) }),
		column(parents, func(p *parent) int32 { return p.children }))
	queueFollowChildren(tx, finished, smallFamily)
}

// refileSQL runs the app's trigger on rows that came in past it, as they do by
// logical replication.
const refileSQL = `
	WITH refiled AS (
		UPDATE push_outbox SET lane = lane WHERE ctid = ANY (ARRAY(
			SELECT ctid FROM push_outbox WHERE lane = '' AND claim_order = $1 AND next_attempt_at IS NOT NULL
			LIMIT $2 FOR NO KEY UPDATE SKIP LOCKED))
		RETURNING lane)
	SELECT count(*) FROM refiled WHERE lane <> ''`

// Refile gives a lane to rows that have none.
func (s *Store) Refile(r push.Request) (y push.Yield, err error) {
	err = s.write(func(tx *transaction) { oneRow(tx.Queue(refileSQL, r.Queue.Priority, r.Rows), &y.Rows) })
	y.Drained = y.Rows < r.Rows
	return y, err
}
