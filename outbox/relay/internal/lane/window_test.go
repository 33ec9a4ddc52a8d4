package lane

import (
	"testing"
	"time"
)

const maxInFlight = 6000

func TestWindowFollowsWhatTheProviderCanTake(t *testing.T) {
	for name, c := range map[string]struct {
		base        time.Duration
		perSecond   float64
		least, most int
	}{
		"far away, with room to spare": {time.Second, 1e6, maxInFlight, maxInFlight},
		"near, and at its limit":       {10 * time.Millisecond, 1000, wideWindow, 1000},
		"so slow that sends time out":  {10 * time.Millisecond, 5, firstWindow / 4, 50},
	} {
		w, now := window{size: firstWindow}, time.Now()
		for range 10_000 {
			latency := max(c.base, time.Duration(float64(w.size)/c.perSecond*float64(time.Second)))
			now = now.Add(latency / time.Duration(w.size))
			w.resize(now, latency, 20*time.Second)
			w.size = min(w.size, maxInFlight)
		}
		if w.size < c.least || w.size > c.most {
			t.Errorf("%s: the window is %d, want %d to %d", name, w.size, c.least, c.most)
		}
	}
}
