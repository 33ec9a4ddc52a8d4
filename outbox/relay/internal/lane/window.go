package lane

import "time"

const (
	// A lane starts with firstWindow sends in flight, and gains one with each quick
	// answer. So a provider that is down sees few requests, even with a backlog.
	firstWindow = 100
	// windowMemory is the pause after which a lane starts small again, and how long
	// its quickest answer counts.
	windowMemory = 10 * time.Second

	// Past wideWindow, an answer counts as quick within littleQueueing of the
	// quickest, and as slow from muchQueueing: the provider is at its limit then,
	// and more requests would only keep newer pushes waiting.
	wideWindow     = 400
	littleQueueing = 200 * time.Millisecond
	muchQueueing   = 600 * time.Millisecond
)

// window is how many sends a lane may have in flight.
type window struct {
	size int
	// quickest has the least latency of this period and of the one before.
	quickest    [2]time.Duration
	periodStart time.Time
}

// resize takes an answer's latency, and the time that a send may take.
func (w *window) resize(now time.Time, latency, limit time.Duration) {
	switch age := now.Sub(w.periodStart); {
	case age > 2*windowMemory:
		w.quickest, w.periodStart = [2]time.Duration{latency, latency}, now
	case age > windowMemory:
		w.quickest, w.periodStart = [2]time.Duration{latency, w.quickest[0]}, now
	}
	w.quickest[0] = min(w.quickest[0], latency)

	var queueing time.Duration
	if w.size > wideWindow {
		queueing = latency - min(w.quickest[0], w.quickest[1])
	}
	switch {
	case latency > limit/2 || queueing > muchQueueing:
		w.size = max(w.size-1, min(w.size, firstWindow/4))
	case latency < limit/8 && queueing < littleQueueing:
		w.size++
	}
}
