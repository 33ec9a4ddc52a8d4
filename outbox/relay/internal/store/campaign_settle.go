package store

import (
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// A campaign's push is stored as one letter in its claim. One that is put back moves to a
// new batch. One that has more to remember, as a failure or a retry has, moves to a row
// of push_outbox. The migration that adds push_campaign_claims lists the letters.
const (
	inFlight = '.'
	movedOn  = 'm'
)

var letters = map[outbox.Code]byte{
	"": 'd', outbox.CodeExpired: 'x', outbox.CodeDeviceInactive: 'i', outbox.CodeOptedOut: 'o', outbox.CodeUnsupported: 'u',
}

// letter returns zero for a verdict that needs a row.
func letter(v *push.Verdict) byte {
	switch {
	case v.NeedsRow || v.Failing:
		return 0
	case v.Status == "":
		return movedOn
	}
	return letters[v.Code]
}

// A claim is never leased twice, so it is this relay's for as long as it has a lease.
const heldClaims = `
	FROM unnest($1::bigint[], $2::integer[]) WITH ORDINALITY AS wanted (batch_id, first, number), LATERAL (
		SELECT ctid, outcomes FROM push_campaign_claims
		WHERE batch_id = wanted.batch_id AND first = wanted.first AND lease_until IS NOT NULL FOR NO KEY UPDATE SKIP LOCKED) held`

const lockClaimsSQL = `SELECT wanted.number::integer, held.outcomes ` + heldClaims

const deletedDevicesSQL = `
	SELECT id FROM unnest($1::uuid[]) AS wanted (id) WHERE (SELECT true FROM push_devices WHERE id = wanted.id) IS NULL`

const storeOutcomesSQL = `
	UPDATE push_campaign_claims c SET outcomes = r.outcomes, lease_until = CASE WHEN strpos(r.outcomes, '.') > 0 THEN lease_until END,
		delivered = octet_length(r.outcomes) - octet_length(replace(r.outcomes, 'd', '')), others = replace(replace(r.outcomes, 'd', ''), 'm', '')
	FROM unnest($1::bigint[], $2::integer[], $3::text[]) AS r (batch_id, first, outcomes)
	WHERE c.batch_id = r.batch_id AND c.first = r.first`

// A settlement has at most 2,000 pushes, so a batch from here can be twice the usual size.
const moveToBatchesSQL = `
	INSERT INTO push_campaign_batches (campaign_id, lane, due, size, device_ids, user_ids)
	SELECT campaign_id, lane, due, count(*), array_agg(device_id), array_agg(nullif(user_id, ''))
	FROM unnest($1::uuid[], $2::text[], $3::timestamptz[], $4::uuid[], $5::text[]) AS r (campaign_id, lane, due, device_id, user_id)
	GROUP BY campaign_id, lane, due`

// moveToRowsSQL writes each row as if it had just been claimed. Its verdict is then stored like any other.
const moveToRowsSQL = `
	INSERT INTO push_outbox (id, campaign_id, push_device_id, user_id, device_token, token_digest, platform, provider, lane,
		status, lease_until, app_id, title, body, data, payload, headers, template, vars, track, priority, category,
		collapse_key, expires_at, content_bytes, claim_order)
	SELECT r.id, r.campaign_id, r.device_id, nullif(r.user_id, ''), r.token, r.digest, r.platform, r.provider, r.lane,
		'queued', r.lease, c.app_id, c.title, c.body, c.data, c.payload, c.headers, c.template, c.vars, c.track, c.priority, c.category,
		c.collapse_key, c.expires_at, c.content_bytes, c.claim_order
	FROM unnest($1::uuid[], $2::uuid[], $3::uuid[], $4::text[], $5::text[], $6::uuid[], $7::text[], $8::text[], $9::text[], $10::timestamptz[])
			AS r (id, campaign_id, device_id, user_id, token, digest, platform, provider, lane, lease),
		LATERAL (SELECT * FROM push_campaigns WHERE id = r.campaign_id OFFSET 0) c`

type claimKey struct {
	batch int64
	first int32
}

func batchOf(p *push.Push) int64 { return p.Place.Batch }
func firstOf(p *push.Push) int32 { return p.Place.First }

// campaignResults is the part of a settlement that has no rows yet.
type campaignResults struct {
	// outcomes has the claims that could be locked.
	outcomes map[claimKey][]byte
	// deleted devices may have been erased with their user, and so must not be written anywhere.
	deleted           map[push.ID]bool
	toBatches, toRows []*push.Push
}

// queueCampaignLocks returns results that are ready for record once the statements have run.
func queueCampaignLocks(tx *transaction, pushes []*push.Push) *campaignResults {
	r := &campaignResults{outcomes: map[claimKey][]byte{}, deleted: map[push.ID]bool{}}
	wanted := map[claimKey]struct{}{}
	var moving []push.ID
	for _, p := range pushes {
		if p.HasRow() {
			continue
		}
		wanted[claimKey{p.Place.Batch, p.Place.First}] = struct{}{}
		if l := letter(&p.Verdict); l == 0 || l == movedOn {
			moving = append(moving, p.Device.ID)
		}
	}
	if keys := slices.Collect(maps.Keys(wanted)); len(keys) > 0 {
		eachRawRow(tx.Queue(lockClaimsSQL, keyColumns(keys)...), func(c *columns) {
			key := keys[c.integer()-1]
			r.outcomes[key] = c.json()
		})
	}
	if len(moving) > 0 {
		eachRawRow(tx.Queue(deletedDevicesSQL, moving), func(c *columns) { r.deleted[c.uuid()] = true })
	}
	return r
}

func keyColumns(keys []claimKey) []any {
	return []any{column(keys, func(k claimKey) int64 { return k.batch }), column(keys, func(k claimKey) int32 { return k.first })}
}

// record notes a push's letter, and says whether the push goes on as a row.
func (r *campaignResults) record(p *push.Push, st *settlement) (becomesRow bool) {
	outcomes, held := r.outcomes[claimKey{p.Place.Batch, p.Place.First}]
	if !held {
		st.missed = append(st.missed, p)
		return false
	}
	outcome := &outcomes[p.Place.Index]
	if *outcome != inFlight {
		return false // An earlier try has stored it, though its commit seemed to fail.
	}

	switch *outcome = letter(&p.Verdict); {
	case (*outcome == 0 || *outcome == movedOn) && r.deleted[p.Device.ID]:
		if *outcome = letters[outbox.CodeDeviceInactive]; p.Verdict.Status == outbox.StatusDelivered {
			*outcome = letters[""]
		}
	case *outcome == 0:
		*outcome, r.toRows = movedOn, append(r.toRows, p)
		return true
	case *outcome == movedOn:
		r.toBatches = append(r.toBatches, p)
	}
	st.stored = append(st.stored, p)
	return false
}

func (r *campaignResults) queueWrites(tx *transaction) {
	campaign := func(p *push.Push) push.ID { return p.Campaign.ID }
	device := func(p *push.Push) pgtype.UUID { return uuidValue(p.Device.ID) }
	user := func(p *push.Push) string { return p.Message.UserID }
	lane := func(p *push.Push) string {
		if p.Verdict.Refile != "" {
			return p.Verdict.Refile
		}
		return p.Filed.Column()
	}

	if keys := slices.Collect(maps.Keys(r.outcomes)); len(keys) > 0 {
		tx.Queue(storeOutcomesSQL, append(keyColumns(keys), column(keys, func(k claimKey) string { return string(r.outcomes[k]) }))...)
	}
	if moved := r.toBatches; len(moved) > 0 {
		tx.Queue(moveToBatchesSQL, column(moved, campaign), column(moved, lane),
			column(moved, func(p *push.Push) time.Time { return p.Verdict.Due }), column(moved, device), column(moved, user))
	}
	if moved := r.toRows; len(moved) > 0 {
		tx.Queue(moveToRowsSQL, column(moved, idValue), column(moved, campaign), column(moved, device), column(moved, user),
			column(moved, func(p *push.Push) string { return p.Message.DeviceToken }),
			column(moved, func(p *push.Push) pgtype.UUID { return uuidValue(p.TokenDigest) }),
			column(moved, func(p *push.Push) string { return string(p.Device.Platform) }),
			column(moved, func(p *push.Push) string { return string(p.Device.Provider) }),
			column(moved, lane), column(moved, fence))
	}
}
