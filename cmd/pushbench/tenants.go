package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// cancelLimit ends a cancel that would take minutes.
const cancelLimit = 30 * time.Second

// tenantTrials set an awkward load beside an ordinary one.
func tenantTrials(s sizes) []trial {
	rows, hanging := byToken(s.crowd), min(s.crowd/50, 400)
	return []trial{
		laterHostsTrial("later-hosts/none", 0),
		laterHostsTrial("later-hosts", s.crowd).compared(medianWait, "later-hosts/none"),
		rows.with("app_id", "'app'::text").trial("apps/one", fmt.Sprintf("%d rows of one app", s.crowd), registry{}),
		rows.with("app_id", "'app' || n").trial("apps", fmt.Sprintf("%d rows of as many apps", s.crowd), registry{}).compared(seconds, "apps/one"),
		hangingHostsTrial("hanging-hosts/none", 0, rows),
		hangingHostsTrial("hanging-hosts", hanging, rows).compared(pushRate, "hanging-hosts/none"),
		slowHostsTrial("slow-hosts", s.crowd/10),
		{id: "fan-out/none", label: "A high row for a user, beside nothing", registry: registry{devices: 1, smallApp: 1},
			measure: (&probe{smallAppUser: "1", priority: "high", gap: 50 * time.Millisecond, rows: 30}).measureIdle},
		fanOutTrial("fan-out", 5*s.crowd).compared(medianWait, "fan-out/none"),
		cancelTrial("cancel/tenth", s.crowd/5),
		cancelTrial("cancel", 2*s.crowd).compared(seconds, "cancel/tenth"),
	}
}

const toFirstUserSQL = `INSERT INTO push_outbox (user_id, title) VALUES ('0', 'Order shipped')`

func fanOutTrial(id string, devices int) trial {
	return trial{
		id: id, label: fmt.Sprintf("The same, beside another app's user with %d devices", devices),
		registry: registry{devices: devices, perUser: devices, smallApp: 1},
		measure: func(ctx context.Context, r *rig) (figures, error) {
			if err := r.startRelay(ctx); err != nil {
				return nil, err
			}
			other := &probe{smallAppUser: "1", priority: "high", gap: 50 * time.Millisecond}
			f, err := job{insert: toFirstUserSQL, pushes: devices, recorded: r.awaitRowsRecorded, beside: other}.run(ctx, r)
			if err != nil {
				return nil, err
			}
			return f, r.verifyRows(ctx, devices, each(devices, 1))
		},
	}
}

// cancelTrial times the app's UPDATE of a user's row, whose children wait for the end of quiet hours.
func cancelTrial(id string, children int) trial {
	return trial{
		id: id, label: fmt.Sprintf("Cancelling a row with %d children", children),
		registry: registry{devices: children, perUser: children, asleep: true},
		measure: func(ctx context.Context, r *rig) (figures, error) {
			if err := r.startRelay(ctx); err != nil {
				return nil, err
			}
			if err := r.db.execAll(ctx, toFirstUserSQL); err != nil {
				return nil, err
			}
			if err := r.db.await(ctx, 200*time.Millisecond, `SELECT count(*) = $1 FROM push_outbox
				WHERE parent_id IS NOT NULL AND next_attempt_at > now() + interval '1 hour'`, children); err != nil {
				return nil, err
			}

			limited, cancel := context.WithTimeout(ctx, cancelLimit)
			defer cancel()
			start := time.Now()
			_, err := r.db.Exec(limited, `UPDATE push_outbox SET status = 'cancelled' WHERE user_id = '0' AND parent_id IS NULL`)
			f := figures{seconds: time.Since(start).Seconds()}
			if limited.Err() != nil {
				return nil, fmt.Errorf("the cancel took over %s", cancelLimit)
			}
			return f, errors.Join(err, r.stopRelay(ctx), r.sink.verify(ctx, nil, 0),
				r.db.expect(ctx, "cancelled rows", fmt.Sprint(children+1), `SELECT count(*) FROM push_outbox WHERE status = 'cancelled'`))
		},
	}
}
