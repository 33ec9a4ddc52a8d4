//go:build unix

package chaos

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// requestLog is what the simulators saw.
type requestLog struct {
	mu       sync.Mutex
	requests int
	accepted map[string][]time.Time
	firstIDs map[string]string
	// otherIDs has the tokens that came again with another apns-id than their first.
	otherIDs []string
	awaited  int
	reached  chan struct{}
}

func newRequestLog() *requestLog {
	return &requestLog{accepted: map[string][]time.Time{}, firstIDs: map[string]string{}}
}

// add takes an empty id for FCM, whose requests have none.
func (l *requestLog) add(token, id string, accepted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if first, known := l.firstIDs[token]; !known {
		l.firstIDs[token] = id
	} else if id != first {
		l.otherIDs = append(l.otherIDs, token)
	}
	if accepted {
		l.accepted[token] = append(l.accepted[token], time.Now())
	}
	if l.requests++; l.requests == l.awaited {
		close(l.reached)
	}
}

func (l *requestLog) requestCount() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.requests
}

func (l *requestLog) acceptances() map[string][]time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.accepted)
}

func (l *requestLog) hasSeen(token string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, seen := l.firstIDs[token]
	return seen
}

func (l *requestLog) repeatsWithAnotherID() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.otherIDs)
}

func (l *requestLog) await(ctx context.Context, requests int) error {
	l.mu.Lock()
	reached, enough := make(chan struct{}), l.requests >= requests
	l.awaited, l.reached = requests, reached
	l.mu.Unlock()
	if enough {
		return nil
	}
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the providers got %d requests, and %d were awaited", l.requestCount(), requests)
	}
}
