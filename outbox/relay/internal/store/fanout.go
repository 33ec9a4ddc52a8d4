package store

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// A fan-out goes in pages, so that a user with very many devices keeps nobody waiting.
const (
	pageChildren     = 2000
	childrenOfParent = 1000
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

// addChildrenSQL gives each parent one child per active device, in the order of both.
// Preferences and quiet hours are left to each child's claim, which sees them as they
// are then. A child's id is $3 and its number in the page.
const addChildrenSQL = `
	INSERT INTO push_outbox (id, parent_id, push_device_id, app_id, user_id, device_token, platform, provider, environment,
		title, body, data, payload, headers, template, vars, locale, track, priority, category, collapse_key, send_at, expires_at,
		content_bytes, claim_order, token_digest, lane)
	SELECT ($3 || lpad(to_hex(row_number() OVER ()), 8, '0'))::uuid,
		p.id, d.id, p.app_id, p.user_id, d.device_token, d.platform, d.provider, coalesce(d.environment, p.environment),
		p.title, p.body, p.data, p.payload, p.headers, p.template, p.vars, p.locale, p.track, p.priority, p.category,
		p.collapse_key, p.send_at, p.expires_at, p.content_bytes, p.claim_order, d.token_digest,
		d.provider || '/' || coalesce(d.environment, p.environment, '') || '/' || coalesce(d.token_host, '') || '/' || p.app_id
	FROM unnest($1::tid[], $2::text[]) AS picked (place, token_kind),
		LATERAL (SELECT * FROM push_outbox WHERE ctid = picked.place OFFSET 0) p,
		LATERAL (
			SELECT id, device_token, platform, provider, environment, token_digest, token_host FROM push_devices d
			WHERE user_id = p.user_id AND app_id = p.app_id AND id > coalesce(p.fan_out_after, '00000000-0000-0000-0000-000000000000')
				AND is_active AND token_kind = picked.token_kind
				AND (d.platform <> p.platform OR d.provider <> p.provider OR d.environment <> p.environment
					OR d.platform <> ALL (p.platforms)) IS NOT TRUE
			ORDER BY id LIMIT $4) d
	LIMIT $5
	RETURNING parent_id, push_device_id`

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
func (s *Store) FanOut(requests []push.Request, plan Planner) (yields []Claimed, childless []*push.Push, err error) {
	var parents []*parent
	fanOut := func(pick string, contentLimit int, args ...any) error {
		done, err := s.fanOut(pick, append([]any{s.lease, nil, contentLimit}, args...), plan)
		parents = append(parents, done...)
		return err
	}
	err = fanOut(pickDueParentsSQL, push.MaxContentBytes, requestColumns(requests)...)
	whole := !isAboutARow(err)
	if !whole {
		err = s.stepOver(dueRows, push.MaxContentBytes, requestColumns(requests), func(ids []push.ID, contentLimit int) error {
			return fanOut(pickParentsByIDSQL, contentLimit, ids)
		})
	}

	claimed, more := map[push.Queue]Claimed{}, map[push.Queue]bool{}
	for _, p := range parents {
		more[p.queue] = more[p.queue] || p.unfinished || p.untouched
		if c := claimed[p.queue]; !p.untouched {
			c.add(p.Push)
			claimed[p.queue] = c
		}
		if p.Verdict.Status.Final() && !p.untouched {
			childless = append(childless, p.Push)
		}
	}
	yields = column(requests, func(r push.Request) Claimed {
		y := claimed[r.Queue].Yield
		if y.Drained = whole && !more[r.Queue] && y.Rows < r.Rows && y.Bytes < r.Bytes; more[r.Queue] {
			y.Last = r.From
		}
		return Claimed{Yield: y}
	})
	return yields, childless, err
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

func addChildren(tx *transaction, parents []*parent) error {
	// Should the page fill up, every queue has had its part, and the largest families come last.
	rank := func(p *parent) int {
		if p.resumed {
			return pageChildren + p.number
		}
		return p.number
	}
	slices.SortStableFunc(parents, func(a, b *parent) int { return cmp.Compare(rank(a), rank(b)) })
	reaching := slices.DeleteFunc(slices.Clone(parents), func(p *parent) bool { return p.tokenKind == "" })

	// A plan made while the registry was tiny could take the wrong index.
	tx.Queue(`SET LOCAL plan_cache_mode = force_custom_plan`)
	total, at := 0, 0
	eachRawRow(tx.Queue(addChildrenSQL,
		column(reaching, func(p *parent) pgtype.TID { return tupleValue(p.Push) }),
		column(reaching, func(p *parent) string { return p.tokenKind }),
		childIDPrefix(tx.now), childrenOfParent, pageChildren,
	), func(c *columns) {
		for id := c.uuid(); reaching[at].ID != id; {
			at++
		}
		p := reaching[at]
		p.children, p.lastChild, total = p.children+1, c.uuid(), total+1
		p.unfinished = p.children == childrenOfParent || total == pageChildren
	})
	err := tx.flush()
	if total == pageChildren {
		for _, p := range reaching[at+1:] {
			p.untouched = true
		}
	}
	return err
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
	tx.Queue(updateParentsSQL,
		column(parents, func(p *parent) pgtype.TID { return tupleValue(p.Push) }),
		column(parents, func(p *parent) string { return string(p.Verdict.Status) }),
		column(parents, func(p *parent) string { return string(p.Verdict.Code) }),
		column(parents, func(p *parent) string { return s.storable(p.Verdict.Reason) }),
		column(parents, func(p *parent) pgtype.UUID { return uuidValue(p.lastChild) }),
		column(parents, func(p *parent) int32 { return p.children }))
	queueFollowChildren(tx, finished, smallFamily)
}

// childIDPrefix is a version 7 UUID in hex, but for its last eight digits. It
// spares the server a random number for each child.
func childIDPrefix(now time.Time) string {
	var random [4]byte
	_, _ = rand.Read(random[:]) // It never fails.
	random[0] = random[0]&0x3f | 0x80
	return fmt.Sprintf("%012x7%03x%x", now.UnixMilli(), now.Nanosecond()%1e6*4096/1e6, random)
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
