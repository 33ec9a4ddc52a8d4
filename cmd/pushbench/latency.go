package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const insertOneSQL = `INSERT INTO push_outbox (device_token, platform, priority, payload)
	SELECT ` + apnsTokenSQL + `, 'ios', $2, $3 FROM (SELECT $1::integer AS n) device`

const insertForSmallAppSQL = `INSERT INTO push_outbox (app_id, user_id, priority, payload) VALUES ('small', $1, $2, $3)`

// probe commits one row at a time, and times each from the sending of its COMMIT to its
// push's arrival. It keeps its pace when pushes are late, so that a stall counts for every row that meets it.
type probe struct {
	priority string
	gap      time.Duration
	// rows is zero for as many as fit before done.
	rows int
	// smallAppUser, if set, gets the rows, which then need a fan-out. Otherwise they go by token.
	smallAppUser string
}

// during times rows for as long as work takes. A nil probe times none.
func (p *probe) during(ctx context.Context, r *rig, work func() error) (figures, error) {
	if p == nil {
		return nil, work()
	}
	var workErr error
	done := make(chan struct{})
	go func() {
		defer close(done)
		workErr = work()
	}()
	waits, err := p.run(ctx, r, done)
	<-done
	return waits, errors.Join(workErr, err)
}

func (p *probe) run(ctx context.Context, r *rig, done <-chan struct{}) (figures, error) {
	var commits []time.Time
	first := r.timed
	pace := time.NewTicker(p.gap)
	defer pace.Stop()
	for more := true; more; {
		select {
		case <-pace.C:
		case <-done:
			more = false // One row more, so that even the shortest job has one.
		}
		committed, err := p.commit(ctx, r)
		if err != nil {
			return nil, err
		}
		commits = append(commits, committed)
		more = more && len(commits) != p.rows
	}

	arrivals, err := call[[]time.Time](ctx, r.sink, "Arrivals", r.timed)
	if err != nil {
		return nil, err
	}
	waits := make([]float64, len(commits))
	for i, committed := range commits {
		waits[i] = float64(arrivals[first+i].Sub(committed)) / float64(time.Millisecond)
	}
	return figures{
		timedRows: float64(len(waits)), medianWait: percentile(waits, 50), rareWait: percentile(waits, 99), longestWait: percentile(waits, 100),
	}, nil
}

func (p *probe) commit(ctx context.Context, r *rig) (time.Time, error) {
	tx, err := r.db.Begin(ctx)
	if err != nil {
		return time.Time{}, err
	}
	payload := fmt.Sprintf(apnsPayload, fmt.Sprint(firstWatched+r.timed))
	if p.smallAppUser != "" {
		_, err = tx.Exec(ctx, insertForSmallAppSQL, p.smallAppUser, p.priority, payload)
	} else {
		_, err = tx.Exec(ctx, insertOneSQL, r.timed, p.priority, payload)
	}
	if err != nil {
		_ = tx.Rollback(ctx)
		return time.Time{}, err
	}
	r.timed++
	start := time.Now()
	return start, tx.Commit(ctx)
}

// measureIdle times the rows beside a relay that has nothing else to send.
func (p *probe) measureIdle(ctx context.Context, r *rig) (figures, error) {
	if err := r.startRelay(ctx); err != nil {
		return nil, err
	}
	return p.measure(ctx, r)
}

func (p *probe) measure(ctx context.Context, r *rig) (figures, error) {
	// The first push opens the connection, which a relay in use already has.
	if _, err := (&probe{priority: p.priority, gap: p.gap, rows: 1}).run(ctx, r, nil); err != nil {
		return nil, err
	}
	f, err := p.run(ctx, r, nil)
	if err != nil {
		return nil, err
	}
	return f, r.verifyRows(ctx, 0, nil)
}

func quietTrials(s sizes) []trial {
	devices := registry{devices: s.rows}
	// Rows that come close together find a River job still running. The others each start one.
	near := &probe{priority: "normal", gap: 20 * time.Millisecond, rows: 200}
	far := &probe{priority: "normal", gap: 1200 * time.Millisecond, rows: 7}
	return []trial{
		{id: "latency", label: "Commit to arrival, 20 ms apart", registry: devices, measure: near.measureIdle},
		{id: "latency/far", label: "Commit to arrival, 1.2 s apart", registry: devices, measure: far.measureIdle},
		writersTrial("writers/silent", devices, false),
		writersTrial("writers", devices, true).compared(commitRate, "writers/silent"),
		{id: "idle", label: fmt.Sprintf("An idle relay with %d apps", idleApps), once: true, measure: idleStatements},
	}
}
