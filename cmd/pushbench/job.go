package main

import (
	"context"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"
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
	var (
		group   errgroup.Group
		waits   figures
		tally   Tally
		done    = make(chan struct{})
		start   = time.Now()
		inserts time.Duration
	)
	if j.beside != nil {
		group.Go(func() (err error) {
			waits, err = j.beside.run(ctx, r, done)
			return err
		})
	}
	group.Go(func() (err error) {
		defer close(done)
		if _, err := r.db.Exec(ctx, j.insert); err != nil {
			return fmt.Errorf("insert: %w", err)
		}
		inserts = time.Since(start)
		tally, err = r.awaitPushes(ctx, j.pushes)
		return err
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if err := j.recorded(ctx); err != nil {
		return nil, err
	}
	recorded := time.Since(start)
	f, err := r.cost(ctx, before, j.pushes, tally.Last.Sub(start))
	f[insertSeconds], f[recordedSeconds] = inserts.Seconds(), recorded.Seconds()
	maps.Copy(f, waits)
	return f, err
}
