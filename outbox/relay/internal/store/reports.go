package store

import (
	"maps"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const addTalliesSQL = `
	INSERT INTO push_tallies AS t (minute, status, pushes)
	SELECT date_bin('1 minute', now(), 'epoch'), * FROM unnest($1::text[], $2::bigint[])
	ON CONFLICT (minute, status) DO UPDATE SET pushes = t.pushes + excluded.pushes`

// AddTallies counts finished pushes under the present minute.
func (s *Store) AddTallies(tallies map[outbox.Status]int64) error {
	statuses := slices.Sorted(maps.Keys(tallies)) // In one order, so that relays cannot deadlock.
	return s.write(func(tx *transaction) {
		tx.waitForRelays()
		tx.Queue(addTalliesSQL, column(statuses, func(s outbox.Status) string { return string(s) }),
			column(statuses, func(s outbox.Status) int64 { return tallies[s] }))
	})
}

// LaneState is a row of the view push_lanes. Without a State, the lane is forgotten.
type LaneState struct {
	push.Destination
	State  string
	Code   outbox.Code
	Reason string
	Since  time.Time
}

const reportLanesSQL = `
	WITH lane AS (
		SELECT * FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[], $9::timestamptz[])
			AS lane (app_id, provider, environment, host, state, code, reason, since)
	), forgotten AS (
		DELETE FROM push_lane_states WHERE ctid = ANY (ARRAY(
			SELECT stored.ctid FROM lane, LATERAL (SELECT ctid FROM push_lane_states
				WHERE (relay, app_id, provider, environment, host) = ($1, lane.app_id, lane.provider, lane.environment, lane.host) OFFSET 0) stored
			WHERE lane.state = ''))
	)
	INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, error_code, reason, since)
	SELECT $1, app_id, provider, environment, host, state, nullif(code, ''), nullif(reason, ''), since FROM lane WHERE state <> ''
	ON CONFLICT (relay, app_id, provider, environment, host) DO UPDATE SET state = excluded.state,
		error_code = excluded.error_code, reason = excluded.reason, since = excluded.since, reported_at = now()`

const heartbeatSQL = `INSERT INTO push_relays (relay) VALUES ($1) ON CONFLICT (relay) DO UPDATE SET seen_at = now()`

// ReportLanes writes the lanes that changed, and shows that the relay's other lanes still hold.
func (s *Store) ReportLanes(relay string, changed []LaneState) error {
	return s.write(func(tx *transaction) {
		if tx.Queue(heartbeatSQL, relay); len(changed) == 0 {
			return
		}
		tx.Queue(reportLanesSQL, relay,
			column(changed, func(l LaneState) string { return s.storable(l.App) }),
			column(changed, func(l LaneState) string { return string(l.Provider) }),
			column(changed, func(l LaneState) string { return string(l.Environment) }),
			column(changed, func(l LaneState) string { return l.Host }),
			column(changed, func(l LaneState) string { return l.State }),
			column(changed, func(l LaneState) string { return s.storable(string(l.Code)) }),
			column(changed, func(l LaneState) string { return s.storable(l.Reason) }),
			column(changed, func(l LaneState) time.Time { return l.Since }))
	})
}

// ForgetRelay takes a relay's lanes out of the view.
func (s *Store) ForgetRelay(relay string) error {
	return s.write(func(tx *transaction) {
		tx.Queue(`DELETE FROM push_lane_states WHERE relay = $1`, relay)
		tx.Queue(`DELETE FROM push_relays WHERE relay = $1`, relay)
	})
}
