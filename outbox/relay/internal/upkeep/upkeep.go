// Package upkeep deletes what is no longer kept, in short transactions.
package upkeep

import (
	"context"
	"errors"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	maxInterval = 5 * time.Minute
	// A sweep that took over slowSweep is not repeated from the start for a day: what
	// it stepped over is likely to be there still.
	slowSweep   = 2 * time.Second
	sweepMemory = 24 * time.Hour
)

// Retention is how long things are kept. Zero is for ever.
type Retention struct{ Finished, Failed, InactiveDevices time.Duration }

// Upkeep is for one goroutine at a time.
type Upkeep struct {
	store  *store.Store
	sweeps []*sweep
}

type sweep struct {
	kind      store.Kind
	age       time.Duration
	cursor    store.Cursor
	restartAt time.Time
}

// New returns the upkeep for these retentions.
func New(s *store.Store, keep Retention) *Upkeep {
	u := &Upkeep{store: s}
	for _, w := range []sweep{
		{kind: store.FinishedRows, age: keep.Finished}, {kind: store.FailedRows, age: keep.Failed},
		{kind: store.FinishedCampaigns, age: keep.Finished}, {kind: store.FailedCampaigns, age: keep.Failed},
		{kind: store.InactiveDevices, age: keep.InactiveDevices},
	} {
		if w.age > 0 {
			u.sweeps = append(u.sweeps, &w)
		}
	}
	return u
}

// Interval is how often Run is worth calling.
func (u *Upkeep) Interval() time.Duration {
	interval := maxInterval
	for _, w := range u.sweeps {
		interval = min(interval, max(w.age/2, time.Second))
	}
	return interval
}

// Run deletes all that is old by now, or until ctx ends.
func (u *Upkeep) Run(ctx context.Context) (err error) {
	for _, w := range u.sweeps {
		err = errors.Join(err, w.run(ctx, u.store))
	}
	return errors.Join(err, u.store.ClearLeftovers())
}

func (w *sweep) run(ctx context.Context, s *store.Store) (err error) {
	start := time.Now()
	fromStart := start.After(w.restartAt)
	if fromStart {
		w.cursor = store.Cursor{}
	}
	for more := true; more && ctx.Err() == nil; {
		began := time.Now()
		if more, err = s.Sweep(ctx, w.kind, w.age, &w.cursor); more {
			wake.Sleep(ctx, time.Since(began)) // Half the time is left to deliveries.
		}
	}
	if fromStart && time.Since(start) > slowSweep {
		w.restartAt = start.Add(min(sweepMemory, w.age))
	}
	return err
}
