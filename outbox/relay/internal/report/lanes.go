package report

import (
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

// heartbeatEvery is a third of the age at which the view push_lanes drops a relay.
const heartbeatEvery = 10 * time.Second

// lanes are the changes that are still to be written.
type lanes struct {
	relay     string
	writtenAt time.Time

	mu      sync.Mutex
	changes map[push.Destination]laneChange
}

type laneChange struct {
	// state is nil for a lane that is forgotten.
	state *lane.State
	// notBefore is set for the end of a ramp.
	notBefore time.Time
}

// LaneAdded shows a new lane.
func (r *Reporter) LaneAdded(key push.Destination, state lane.State) { r.lanes.change(key, &state) }

// LaneForgotten takes a lane out of the view.
func (r *Reporter) LaneForgotten(key push.Destination) { r.lanes.change(key, nil) }

// LaneChanged logs and shows that a lane was held or opened, or that the cause of its hold changed.
func (r *Reporter) LaneChanged(key push.Destination, before, state lane.State) {
	log := r.log.With("app", key.App, "provider", string(key.Provider))
	if key.Environment != "" {
		log = log.With("environment", string(key.Environment))
	}
	if key.Host != "" {
		log = log.With("host", key.Host)
	}
	switch {
	case !state.Held:
		log.Info("lane open again", "after", state.Since.Sub(before.Since).Round(time.Millisecond).String())
	case state.Code == outbox.CodeCredentials:
		log.Error("lane held", "code", string(state.Code), "reason", state.Reason)
	default:
		log.Warn("lane held", "code", string(state.Code), "reason", state.Reason)
	}
	r.lanes.change(key, &state)
}

func (l *lanes) change(key push.Destination, state *lane.State) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changes == nil {
		l.changes = map[push.Destination]laneChange{}
	}
	l.changes[key] = laneChange{state: state}
}

func (r *Reporter) writeLanes() {
	l, now := &r.lanes, time.Now()
	due := map[push.Destination]laneChange{}
	var rows []store.LaneState
	l.mu.Lock()
	for key, change := range l.changes {
		if !now.Before(change.notBefore) {
			due[key], rows = change, append(rows, laneRow(key, change.state, now))
		}
	}
	l.mu.Unlock()
	if len(rows) == 0 && (l.writtenAt.IsZero() || now.Sub(l.writtenAt) < heartbeatEvery) || r.store.ReportLanes(l.relay, rows) != nil {
		return
	}
	l.writtenAt = now

	l.mu.Lock()
	defer l.mu.Unlock()
	for key, written := range due {
		switch {
		case l.changes[key] != written: // It has changed again.
		case written.state != nil && now.Before(written.state.RampEnd):
			l.changes[key] = laneChange{written.state, written.state.RampEnd}
		default:
			delete(l.changes, key)
		}
	}
}

func laneRow(key push.Destination, state *lane.State, now time.Time) store.LaneState {
	if state == nil {
		return store.LaneState{Destination: key}
	}
	row := store.LaneState{Destination: key, State: "open", Code: state.Code, Reason: state.Reason, Since: state.Since}
	if state.Held {
		row.State = "held"
	} else if now.Before(state.RampEnd) {
		row.State = "ramping"
	}
	return row
}
