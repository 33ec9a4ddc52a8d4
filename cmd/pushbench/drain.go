package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"
)

// drain is rows that wait when the relay starts. It is timed from the first push to the last row delivered.
type drain struct {
	workload
	registry registry
	delay    time.Duration
	// beside, if set, is timed once a tenth of the pushes have come.
	beside *probe
	// keepAs leaves the database to later trials, as that registry.
	keepAs *registry
}

func drainTrials(s sizes) []trial {
	apns := drain{workload: byToken(s.rows), registry: registry{devices: s.rows}}
	fcm, delayed, large, beside := apns, apns, apns, apns
	fcm.values, fcm.payload, fcm.registry.platform = fcmTokenSQL+", 'android'", fcmPayload, allAndroid
	delayed.delay = 50 * time.Millisecond
	users := drain{workload: byUser(s.rows/4, 2), registry: registry{devices: 2 * s.rows, platform: halfEach, perUser: 2}}

	beside.registry.afterBacklog = true
	large.workload, large.keepAs = byToken(s.backlog).with("priority", "'low'"), &beside.registry
	large.recipients, large.beside = s.rows, &probe{priority: "high", gap: 500 * time.Millisecond}
	backlog := large.trial("backlog", "APNs, %d rows with high ones among them, one round", s.backlog)
	backlog.once = true

	return []trial{
		baselineTrial(s),
		apns.trial("apns", "APNs, %d rows", s.rows).compared(pushRate, baselineID),
		fcm.trial("fcm", "FCM, %d rows", s.rows).compared(pushRate, baselineID, "apns"),
		delayed.trial("delay", "APNs, 50 ms at the sink").compared(pushRate, baselineID, "apns"),
		users.trial("users", "%d users with 2 devices", s.rows/4).compared(pushRate, baselineID, "apns"),
		backlog.compared(pushRate, baselineID, "apns"),
		beside.trial("backlog/beside", "APNs, %d beside those", s.rows).compared(pushRate, baselineID, "apns"),
	}
}

func (d drain) trial(id, label string, args ...any) trial {
	return trial{id: id, label: fmt.Sprintf(label, args...), registry: d.registry, sink: SinkConfig{ByPayload: true, Delay: d.delay}, measure: d.measure}
}

func (d drain) measure(ctx context.Context, r *rig) (figures, error) {
	if d.registry.afterBacklog {
		if err := r.db.expect(ctx, "whether the backlog's rows are there", "true", `SELECT EXISTS (SELECT FROM push_outbox)`); err != nil {
			return nil, err
		}
	}
	if _, err := r.db.Exec(ctx, `INSERT INTO push_outbox (`+d.columns+`, payload) `+d.selectSQL()); err != nil {
		return nil, fmt.Errorf("insert the rows: %w", err)
	}
	before, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	if err := r.startRelay(ctx); err != nil {
		return nil, err
	}
	tally, waits, err := d.awaitPushes(ctx, r)
	if err == nil {
		err = r.awaitRowsRecorded(ctx)
	}
	if err != nil {
		return nil, err
	}
	f, err := r.cost(ctx, before, d.pushes(), time.Since(tally.First))
	if err != nil {
		return nil, err
	}
	maps.Copy(f, waits)

	used := min(d.rows, cmp.Or(d.recipients, d.rows)) * int(d.copies)
	if err := r.db.await(ctx, 300*time.Millisecond, `SELECT count(last_used_at) >= $1 FROM push_devices`, used); err != nil {
		return nil, err
	}
	f[rateWithUpkeep] = float64(d.pushes()) / time.Since(tally.First).Seconds()
	r.addPeakMemory(f)
	if err := d.verify(ctx, r); err != nil || d.keepAs == nil {
		return f, err
	}
	// Later drains have the same start as the others, but for the finished rows.
	r.db.keepAs = d.keepAs
	return f, r.db.execAll(ctx, `UPDATE push_devices SET last_used_at = NULL`, `VACUUM FULL push_devices`, `VACUUM ANALYZE`)
}

func (d drain) awaitPushes(ctx context.Context, r *rig) (tally Tally, waits figures, err error) {
	if _, err := r.awaitPushes(ctx, d.pushes()/10); err != nil {
		return tally, nil, err
	}
	waits, err = d.beside.during(ctx, r, func() (err error) {
		tally, err = r.awaitPushes(ctx, d.pushes())
		return err
	})
	return tally, waits, err
}
