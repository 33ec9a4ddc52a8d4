//go:build unix

package chaos

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"time"
)

// witness is what the simulators saw.
type witness struct {
	mu       sync.Mutex
	requests int
	accepted map[string][]time.Time
	awaited  int
	reached  chan struct{}
}

func newWitness() *witness { return &witness{accepted: map[string][]time.Time{}} }

func (w *witness) saw(token string, accepted bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if accepted {
		w.accepted[token] = append(w.accepted[token], time.Now())
	}
	if w.requests++; w.requests == w.awaited {
		close(w.reached)
	}
}

func (w *witness) requestCount() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.requests
}

func (w *witness) acceptances() map[string][]time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.accepted)
}

func (w *witness) await(ctx context.Context, requests int) error {
	w.mu.Lock()
	reached, enough := make(chan struct{}), w.requests >= requests
	w.awaited, w.reached = requests, reached
	w.mu.Unlock()
	if enough {
		return nil
	}
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the providers got %d requests, and %d were awaited", w.requestCount(), requests)
	}
}
