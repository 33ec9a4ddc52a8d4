package store

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// changeDevicesSQL returns the numbers of the changes that met a locked device.
// A device whose new token is registered already is deactivated in its favour.
const changeDevicesSQL = `
	WITH wanted AS (
		SELECT c.*, d.id FROM unnest($1::uuid[], $2::text[], $3::timestamptz[], $4::text[], $5::text[], $6::text[])
				WITH ORDINALITY AS c (digest, provider, as_of, reason, new_token, peers, number),
			LATERAL (SELECT id FROM push_devices
				WHERE token_digest = c.digest AND provider = c.provider AND is_active AND token_refreshed_at <= c.as_of
					AND (c.peers = 'null' OR c.peers::jsonb ? app_id) OFFSET 0) d
	), held AS (
		SELECT DISTINCT ON (w.id) w.id, w.reason, w.new_token, token.problem IS NULL AND w.new_token <> ''
			AND NOT EXISTS (SELECT FROM push_devices WHERE token_digest = token.digest AND app_id = d.app_id) AS moves
		FROM wanted w, push_read_token(w.provider, w.new_token) token, LATERAL (
			SELECT app_id FROM push_devices
			WHERE id = w.id AND token_digest = w.digest AND is_active AND token_refreshed_at <= w.as_of
			FOR NO KEY UPDATE SKIP LOCKED) d
	), changed AS (
		UPDATE push_devices d SET is_active = held.moves, deactivated_reason = held.reason,
			device_token = CASE WHEN held.moves THEN held.new_token ELSE d.device_token END
		FROM held WHERE d.id = held.id
	)
	SELECT number::integer FROM wanted WHERE id NOT IN (SELECT id FROM held)`

// queueDeviceChanges returns a set that, once the statement has run, has the pushes whose
// device could not be changed. Those wait, so that a row never says "unregistered" of an
// active device.
func queueDeviceChanges(tx *transaction, all []*push.Push) (locked map[*push.Push]bool) {
	var pushes []*push.Push
	for _, p := range all {
		if p.Verdict.Change != nil {
			pushes = append(pushes, p)
		}
	}
	if len(pushes) == 0 {
		return nil
	}
	locked = map[*push.Push]bool{}
	eachRawRow(tx.Queue(changeDevicesSQL,
		column(pushes, func(p *push.Push) push.ID { return p.TokenDigest }),
		column(pushes, func(p *push.Push) string { return string(p.Message.Provider) }),
		column(pushes, func(p *push.Push) time.Time { return p.Verdict.Change.AsOf }),
		column(pushes, func(p *push.Push) string { return cmp.Or(string(p.Verdict.Code), "replaced") }),
		column(pushes, func(p *push.Push) string { return p.Verdict.Change.NewToken }),
		column(pushes, func(p *push.Push) string {
			apps, _ := json.Marshal(p.Verdict.Change.Apps) // Strings cannot fail.
			return string(apps)
		}),
	), func(c *columns) { locked[pushes[c.integer()-1]] = true })
	return locked
}

const markUsedSQL = `
	UPDATE push_devices d SET last_used_at = now() - $2::interval
	FROM unnest($1::uuid[]) AS used (id), LATERAL (
		SELECT ctid FROM push_devices WHERE id = used.id AND (last_used_at > now() - interval '1 hour') IS NOT TRUE
		FOR NO KEY UPDATE SKIP LOCKED) held
	WHERE d.ctid = held.ctid`

// MarkUsed moves the last_used_at of devices, unless it is less than an hour old.
func (s *Store) MarkUsed(devices []push.ID, ago time.Duration) error {
	return s.write(func(tx *transaction) { tx.Queue(markUsedSQL, column(devices, uuidValue), ago) })
}
