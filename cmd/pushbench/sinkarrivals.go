package main

import (
	"fmt"
	"sync"
	"time"
)

// silenceLimit is how long a wait goes on while no push comes.
const silenceLimit = time.Minute

// Tally is how many pushes a sink has had, apart from the timed rows, and when.
type Tally struct {
	Pushes      int
	First, Last time.Time
}

// Expected is what a sink should have had in the end.
type Expected struct {
	Counts []uint8
	Timed  int
}

// arrivals is a sink's record.
type arrivals struct {
	mu      sync.Mutex
	changed sync.Cond
	tally   Tally
	counts  counts
	// strays had no number, or the wrong text.
	strays int
	// awaited is the count of pushes that someone waits for.
	awaited int

	timed   counts
	timedAt map[int]time.Time
}

func (a *arrivals) record(requests []request, byPayload bool, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, r := range requests {
		if r.payload >= firstWatched {
			a.timed.add(r.payload - firstWatched)
			a.timedAt[r.payload-firstWatched] = now
			a.changed.Broadcast()
			continue
		}
		n := r.device
		if byPayload {
			n = r.payload
		}
		if n == unknown || !r.rightText {
			a.strays++
		} else {
			a.counts.add(n)
		}
		if a.tally.Pushes++; a.tally.Pushes == 1 {
			a.tally.First = now
		}
		if a.tally.Last = now; a.tally.Pushes == a.awaited {
			a.changed.Broadcast()
		}
	}
}

// waitFor returns once have gives want, or fails when it has stopped growing. The caller holds the lock.
func (a *arrivals) waitFor(want int, have func() int) error {
	for last, since := have(), time.Now(); have() < want; {
		if have() > last {
			last, since = have(), time.Now()
		} else if time.Since(since) > silenceLimit {
			return fmt.Errorf("the sink has had %d of %d pushes, and none for %s", last, want, silenceLimit)
		}
		recheck := time.AfterFunc(time.Second, a.changed.Broadcast)
		a.changed.Wait()
		recheck.Stop()
	}
	return nil
}

// Await returns the tally once that many pushes have come.
func (a *arrivals) Await(pushes int, tally *Tally) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.awaited = pushes
	err := a.waitFor(pushes, func() int { return a.tally.Pushes })
	*tally = a.tally
	return err
}

// Arrivals returns when each of that many timed rows came, once they all have.
func (a *arrivals) Arrivals(rows int, times *[]time.Time) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	err := a.waitFor(rows, func() int { return len(a.timedAt) })
	for row := range rows {
		*times = append(*times, a.timedAt[row])
	}
	return err
}

// Verify fails unless the sink has had exactly what is expected.
func (a *arrivals) Verify(want Expected, _ *bool) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.strays > 0 {
		return fmt.Errorf("the sink got %d pushes with no number, or with the wrong text", a.strays)
	}
	if err := a.counts.match(want.Counts); err != nil {
		return fmt.Errorf("at the sink, %w", err)
	}
	if err := a.timed.match(each(want.Timed, 1)); err != nil {
		return fmt.Errorf("of the timed rows, %w", err)
	}
	return nil
}
