package store

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

// A fan-out goes in pages, so that a user with very many devices keeps nobody waiting.
// Each child has a copy of the content, so parents with much of it get a shorter page of their own.
const (
	pageChildren = 2000
	pageBytes    = 4 << 20
	smallContent = pageBytes / pageChildren
)

// addChildrenSQL gives each parent one child per active device, up to $4, in the order of
// both. It ends with the family that brings the page to $5. Preferences and quiet hours are
// left to each child's claim, which sees them as they are then. A child's id is $3 and its
// number in the page.
const addChildrenSQL = `
	INSERT INTO push_outbox (id, parent_id, push_device_id, app_id, user_id, device_token, platform, provider, environment,
		title, body, data, payload, headers, template, vars, locale, track, priority, category, collapse_key, send_at, expires_at,
		content_bytes, claim_order, token_digest, lane)
	SELECT ($3 || lpad(to_hex(row_number() OVER ()), 8, '0'))::uuid, child.* FROM (
		SELECT p.id, d.id, p.app_id, p.user_id, d.device_token, d.platform, d.provider, coalesce(d.environment, p.environment),
			p.title, p.body, p.data, p.payload, p.headers, p.template, p.vars, p.locale, p.track, p.priority, p.category,
			p.collapse_key, p.send_at, p.expires_at, p.content_bytes, p.claim_order, d.token_digest,
			d.provider || '/' || coalesce(d.environment, p.environment, '') || '/' || coalesce(d.token_host, '') || '/' || p.app_id
		FROM (SELECT * FROM ROWS FROM (unnest($1::tid[]), unnest($2::text[])) WITH ORDINALITY AS given (place, token_kind, number)
				ORDER BY number OFFSET 0) picked,
			LATERAL (SELECT * FROM push_outbox WHERE ctid = picked.place OFFSET 0) p,
			LATERAL (
				SELECT id, device_token, platform, provider, environment, token_digest, token_host FROM push_devices d
				WHERE user_id = p.user_id AND app_id = p.app_id AND id > coalesce(p.fan_out_after, '00000000-0000-0000-0000-000000000000')
					AND is_active AND token_kind = picked.token_kind
					AND (d.platform <> p.platform OR d.provider <> p.provider OR d.environment <> p.environment
						OR d.platform <> ALL (p.platforms)) IS NOT TRUE
				ORDER BY id LIMIT $4) d
		ORDER BY picked.number FETCH FIRST ($5::integer) ROWS WITH TIES) child
	RETURNING parent_id, push_device_id`

func addChildren(tx *transaction, parents []*parent) error {
	// Should the page fill up, every queue has had its part, and the largest families come last.
	rank := func(p *parent) int {
		if p.resumed {
			return pageChildren + p.number
		}
		return p.number
	}
	slices.SortStableFunc(parents, func(a, b *parent) int { return cmp.Compare(rank(a), rank(b)) })
	var small, large page
	for _, p := range parents {
		switch {
		case p.tokenKind == "":
		case p.Size <= smallContent:
			small.parents, small.size = append(small.parents, p), pageChildren
		default:
			large.parents, large.size = append(large.parents, p), min(cmp.Or(large.size, pageChildren), max(pageBytes/p.Size, 2))
		}
	}

	// A plan made while the registry was tiny could take the wrong index.
	tx.Queue(`SET LOCAL plan_cache_mode = force_custom_plan`)
	small.queue(tx)
	large.queue(tx)
	err := tx.flush()
	small.markUntouched()
	large.markUntouched()
	return err
}

// page is one statement's children. A family takes half of it at most.
type page struct {
	parents []*parent
	size    int
	// children counts those made so far, the last of them for parents[last].
	children, last int
}

func (pg *page) queue(tx *transaction) {
	if len(pg.parents) == 0 {
		return
	}
	eachRawRow(tx.Queue(addChildrenSQL,
		column(pg.parents, func(p *parent) pgtype.TID { return tupleValue(p.Push) }),
		column(pg.parents, func(p *parent) string { return p.tokenKind }),
		childIDPrefix(tx.now), pg.size/2, pg.size,
	), func(c *columns) {
		for id := c.uuid(); pg.parents[pg.last].ID != id; {
			pg.last++
		}
		p, device := pg.parents[pg.last], c.uuid()
		if pg.children++; string(device[:]) > string(p.lastChild[:]) {
			p.lastChild = device
		}
		p.children++
		p.unfinished = int(p.children) == pg.size/2
	})
}

func (pg *page) markUntouched() {
	if pg.children > 0 && pg.children >= pg.size {
		for _, p := range pg.parents[pg.last+1:] {
			p.untouched = true
		}
	}
}

// childIDPrefix is a version 7 UUID in hex, but for its last eight digits. It
// spares the server a random number for each child.
func childIDPrefix(now time.Time) string {
	var random [4]byte
	_, _ = rand.Read(random[:]) // It never fails.
	random[0] = random[0]&0x3f | 0x80
	return fmt.Sprintf("%012x7%03x%x", now.UnixMilli(), now.Nanosecond()%1e6*4096/1e6, random)
}
