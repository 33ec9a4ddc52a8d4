// Package report writes what is for people to read and is no row's state: tallies,
// lanes, and when devices were last used. A crash loses the last of it.
package report

import (
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const (
	tick       = 250 * time.Millisecond
	tallyEvery = 2 * time.Second
)

// Reporter gathers in memory, and writes in the background. It is safe for concurrent use.
type Reporter struct {
	store   *store.Store
	log     *slog.Logger
	observe func(*push.Push)

	mu      sync.Mutex
	tallies map[outbox.Status]int64
	used    usedDevices

	lanes lanes
}

// New returns a reporter for the named relay. It calls observe for each stored push
// that was not only put back, one call at a time.
func New(s *store.Store, relay string, log *slog.Logger, observe func(*push.Push)) *Reporter {
	return &Reporter{store: s, log: log, observe: observe, tallies: map[outbox.Status]int64{}, lanes: lanes{relay: relay}}
}

// Stored takes pushes whose verdict has been written.
func (r *Reporter) Stored(pushes []*push.Push) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, p := range pushes {
		status := p.Verdict.Status
		if status.Final() {
			r.tallies[status]++
		}
		if status == outbox.StatusDelivered && p.Campaign == nil && p.Device.Found() && !p.Device.RecentlyUsed {
			r.used.add(p.Device.ID, now)
		}
		if status != "" {
			r.observe(p)
		}
	}
}

// Run reports until done is closed, and then once more.
func (r *Reporter) Run(done <-chan struct{}) {
	var writers sync.WaitGroup
	defer writers.Wait()
	writers.Go(func() { r.writeUsedDevices(done) })

	var talliedAt time.Time
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-done:
			if r.writeTallies() == nil && !r.lanes.writtenAt.IsZero() {
				_ = r.store.ForgetRelay(r.lanes.relay) // Its lanes drop out of the view by their age, too.
			}
			return
		}
		if time.Since(talliedAt) >= tallyEvery {
			_, talliedAt = r.writeTallies(), time.Now()
		}
		r.writeLanes()
	}
}

func (r *Reporter) writeTallies() error {
	r.mu.Lock()
	tallies := maps.Clone(r.tallies)
	clear(r.tallies)
	r.mu.Unlock()
	if len(tallies) == 0 {
		return nil
	}
	err := r.store.AddTallies(tallies)
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		for status, n := range tallies {
			r.tallies[status] += n
		}
	}
	return err
}
