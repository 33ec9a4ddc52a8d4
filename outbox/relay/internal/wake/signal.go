// Package wake decides when the relay looks for work: at a notification, at a poll, or
// when something is known to become due. A lost or repeated wake-up is harmless.
package wake

import (
	"context"
	"time"
)

// Signal wakes one waiter, now or when it next waits. Repeats merge.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Serve runs a chore whenever the signal is raised, until ctx ends. After each run it
// rests for at least the given time, and for four times what the run took.
func (s Signal) Serve(ctx context.Context, rest time.Duration, chore func()) {
	for {
		select {
		case <-s:
		case <-ctx.Done():
			return
		}
		start := time.Now()
		chore()
		Sleep(ctx, max(rest, min(4*time.Since(start), time.Second)))
	}
}

// Backoff paces the attempts to reach the database. The zero value starts afresh.
type Backoff struct{ last time.Duration }

// Next doubles, up to a second.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, 20*time.Millisecond), time.Second)
	return b.last
}

// Sleep returns false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
