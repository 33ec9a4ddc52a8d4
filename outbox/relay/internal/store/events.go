package store

import (
	"strings"

	"github.com/jackc/pgx/v5"
)

const eventsPage = 1000

// EventTarget says which events of an app are stored, and where they go.
type EventTarget struct {
	// App is empty for the target of all apps that have none. SentBy is the app whose route takes the events.
	App, SentBy, URL string
	Types            []string
}

// The lock keeps two relays that start together from mixing their targets.
const (
	lockEventTargetsSQL  = `SELECT pg_advisory_xact_lock(hashtextextended('push_event_targets', 0))`
	clearEventTargetsSQL = `DELETE FROM push_event_targets`
	addEventTargetsSQL   = `
		INSERT INTO push_event_targets (app_id, sent_by, url, types)
		SELECT app_id, sent_by, url, string_to_array(types, ',')
		FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) AS t (app_id, sent_by, url, types)`
)

// skipUnwantedEventsSQL comes before statements that end many rows. See the trigger push_outbox_raise_event.
const skipUnwantedEventsSQL = `
	SELECT set_config('pushrelay.unwanted', string_agg(status, ' '), true) FROM unnest('{delivered,failed,skipped}'::text[]) AS status
	WHERE NOT EXISTS (SELECT FROM push_event_targets WHERE 'push.' || status = ANY (types))`

// SetEventTargets replaces the targets, for every relay of the database.
func (s *Store) SetEventTargets(targets []EventTarget) error {
	return s.write(func(tx *transaction) {
		tx.waitForRelays()
		tx.Queue(lockEventTargetsSQL)
		tx.Queue(clearEventTargetsSQL)
		tx.Queue(addEventTargetsSQL,
			column(targets, func(t EventTarget) string { return s.storable(t.App) }),
			column(targets, func(t EventTarget) string { return s.storable(t.SentBy) }),
			column(targets, func(t EventTarget) string { return s.storable(t.URL) }),
			column(targets, func(t EventTarget) string { return strings.Join(t.Types, ",") }))
	})
}

const newEventsSQL = `SELECT id FROM push_new_events WHERE due <= now() ORDER BY id LIMIT $1`

const heldEvents = `id = ANY (ARRAY(SELECT id FROM push_new_events WHERE id = ANY ($1) FOR UPDATE SKIP LOCKED))`

// An event's row has no token_digest, so it is nothing to a device with the same URL.
const moveEventsSQL = `
	WITH moved AS (DELETE FROM push_new_events WHERE ` + heldEvents + ` RETURNING *)
	INSERT INTO push_outbox (app_id, event_type, event_user_id, device_token, platform, provider, payload, content_bytes, lane)
	SELECT app_id, body ->> 'type', user_id, url, 'webhook', 'webhook', body, octet_length(body::text), 'events///' || sent_by
	FROM moved ORDER BY id`

const putOffEventsSQL = `UPDATE push_new_events SET due = now() + interval '1 minute' WHERE ` + heldEvents

// MoveEvents turns a page of new events into rows of push_outbox. Those that the app's own
// trigger or constraint refuses are put off.
func (s *Store) MoveEvents() error {
	var id int64
	var ids []int64
	err := s.read(func(b *pgx.Batch) {
		eachRow(b.Queue(newEventsSQL, eventsPage), func() { ids = append(ids, id) }, &id)
	})
	if err != nil {
		return err
	}
	refused, err := isolate(ids, func(ids []int64) error {
		return s.write(func(tx *transaction) { tx.Queue(moveEventsSQL, ids) })
	})
	if err != nil || len(refused) == 0 {
		return err
	}
	return s.write(func(tx *transaction) { tx.Queue(putOffEventsSQL, refused) })
}
