package h2

import (
	"testing"
	"time"
)

// backdate makes the waiting calls, and the pool's connection, older by those times.
func backdate(c *Client, calls, connection time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for k := c.waiting.head; k != nil; k = k.next {
		k.posted = k.posted.Add(-calls)
	}
	c.connectedAt = c.connectedAt.Add(-connection)
}

func TestALongWaitForAStreamIsGivenBack(t *testing.T) {
	s, c := scripted(t, Config{MaxConns: 1})
	stopClock(c)
	p := s.connect(c, streams(1))
	first := start(t.Context(), c, push("first"))
	id := p.request("first")
	wait := func(name string, d time.Duration) <-chan outcome {
		t.Helper()
		done := start(within(t, 10*time.Hour), c, push(name))
		awaitWaiting(t, c, 1)
		backdate(c, d, d)
		return done
	}

	still := wait("still", 61*time.Minute)
	c.mu.Lock()
	c.giveBackStale(time.Now())
	c.unlock()
	wraps(t, fails(t, still, ErrUnsent), ErrBusy)

	patient := wait("patient", 59*time.Minute)
	p.ok(id)
	succeeds(t, first)
	id = p.request("patient")
	late := wait("late", 61*time.Minute)
	p.ok(id)
	succeeds(t, patient)
	wraps(t, fails(t, late, ErrUnsent), ErrBusy)
	p.quiet()
}

func TestTheFirstDialCountsOnlyIfItTakesHalfTheTime(t *testing.T) {
	for dial, sent := range map[time.Duration]bool{4 * time.Hour: true, 6 * time.Hour: false} {
		s, c := scripted(t, Config{})
		done := start(within(t, 10*time.Hour), c, push("a"))
		awaitWaiting(t, c, 1)
		backdate(c, dial, 0)
		if p := s.accept(); sent {
			p.ok(p.request("a"))
			succeeds(t, done)
		} else {
			wraps(t, fails(t, done, ErrUnsent), ErrBusy)
		}
	}
}

func TestALongWaitForAnHTTP1ConnectionIsGivenBack(t *testing.T) {
	c := newClient(t, goServer(t, echo, onlyHTTP1).URL, Config{FallbackHTTP1: true})
	succeeds(t, start(t.Context(), c, push("a")))
	for range maxHTTP1Conns {
		c.fallback.slots <- struct{}{}
	}
	wraps(t, fails(t, start(within(t, 3*time.Second), c, push("b")), ErrUnsent), ErrBusy)
}
