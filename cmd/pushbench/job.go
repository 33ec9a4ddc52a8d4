package main

import (
	"context"
	"fmt"
	"maps"
	"time"
)

// job is one INSERT beside a running relay, timed from its start to the last push.
type job struct {
	insert string
	pushes int
	// recorded waits until the database has every result.
	recorded func(context.Context) error
	// beside, if set, is timed row by row from the INSERT's start to the last push.
	beside *probe
}

func (j job) run(ctx context.Context, r *rig) (figures, error) {
	before, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	var tally Tally
	var inserting time.Duration
	start := time.Now()
	waits, err := j.beside.during(ctx, r, func() (err error) {
		if _, err := r.db.Exec(ctx, j.insert); err != nil {
			return fmt.Errorf("insert: %w", err)
		}
		inserting = time.Since(start)
		tally, err = r.awaitPushes(ctx, j.pushes)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := j.recorded(ctx); err != nil {
		return nil, err
	}
	recorded := time.Since(start)
	f, err := r.cost(ctx, before, j.pushes, tally.Last.Sub(start))
	f[insertSeconds], f[recordedSeconds] = inserting.Seconds(), recorded.Seconds()
	maps.Copy(f, waits)
	return f, err
}
