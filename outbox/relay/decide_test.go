package relay

import (
	"testing"
	"time"
)

func TestRetryDelayDoublesUpToItsCap(t *testing.T) {
	for spent, least := range map[int]time.Duration{0: time.Second, 1: 2 * time.Second, 4: 16 * time.Second, 5: maxBackoff, 1 << 30: maxBackoff} {
		for range 100 {
			if got := retryDelay(time.Second, spent); got < least || got > min(least+least/4, maxBackoff) {
				t.Fatalf("after %d attempts the delay is %s", spent, got)
			}
		}
	}
}
