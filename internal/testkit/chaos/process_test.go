//go:build unix

package chaos

import (
	"maps"
	"syscall"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const claimedSQL = `SELECT device_token, lease_until FROM push_outbox WHERE next_attempt_at IS NOT NULL AND status = 'queued'`

func TestKillUnderLoad(t *testing.T) {
	w := newWorld(t)
	w.set("PUSH_LEASE=" + scaled("5s", "30s"))
	w.startAll()
	kills := scaled(4, 20)
	inFlight := map[string]time.Time{}
	for range kills {
		w.load(scaled(1000, 5000))
		victim := w.random.IntN(relays)
		w.relays[victim].Kill()
		maps.Copy(inFlight, byToken[time.Time](w, claimedSQL))
		w.relays[victim] = w.startOne()
	}
	for token := range w.expectAllDelivered() {
		if _, was := inFlight[token]; !was {
			t.Fatalf("%s was sent again, and was not in flight at a kill", token)
		}
	}

	var latest time.Duration
	accepted := w.seen.acceptances()
	for token, leaseEnd := range inFlight {
		latest = max(latest, accepted[token][len(accepted[token])-1].Sub(leaseEnd))
	}
	t.Logf("%d kills; the last stranded row went again %s after its lease", kills, latest.Round(time.Millisecond))
	if latest > 5*time.Second {
		t.Errorf("that is over 5 s")
	}
	if spent := pgtest.Value[int](t, w.db, `SELECT max(attempts) FROM push_outbox`); spent != 1 {
		t.Errorf("a take-over cost attempts: a row has %d", spent)
	}
}

func TestFrozenRelaySendsNothingAfterItsLease(t *testing.T) {
	t.Parallel()
	// With one stream a connection, most claimed rows wait within the relay.
	w := newWorldOn(t, pgtest.New(t), apnstest.Config{MaxStreams: 1})
	w.set("PUSH_LEASE=4s", "PUSH_RETRY_MAX_ATTEMPTS=1")
	release := w.stall()
	w.insert(90, ios)
	frozen := w.startOne()
	w.must(w.seen.await(w.ctx, 1))
	w.must(frozen.Signal(syscall.SIGSTOP))
	release()

	w.startAll()
	repeats, before := w.expectAllDelivered(), w.seen.requestCount()
	if len(repeats) > w.rows/2 {
		t.Fatalf("%d rows were on the wire at the freeze, which leaves too few to test", len(repeats))
	}
	w.must(frozen.Signal(syscall.SIGCONT))
	w.must(frozen.Stop())
	if late := w.seen.requestCount() - before; late > 0 {
		t.Errorf("the thawed relay sent %d rows that were no longer its own", late)
	}
	w.expectAllDelivered()
}

func TestFreezeUnderLoad(t *testing.T) {
	w := newWorld(t)
	w.set("PUSH_LEASE=" + scaled("5s", "10s"))
	w.startAll()
	inFlight := map[string]time.Time{}
	for range scaled(1, 10) {
		w.load(scaled(2000, 10_000))
		victim := w.relays[w.random.IntN(relays)]
		w.must(victim.Signal(syscall.SIGSTOP))
		maps.Copy(inFlight, byToken[time.Time](w, claimedSQL))
		w.awaitAllFinal()
		w.must(victim.Signal(syscall.SIGCONT))
	}
	for _, relay := range w.relays {
		w.must(relay.Stop())
	}
	for token := range w.expectAllDelivered() {
		if _, was := inFlight[token]; !was {
			t.Fatalf("%s was sent again, and was not in flight at a freeze", token)
		}
	}
}

func TestRollingRestartUnderLoad(t *testing.T) {
	w := newWorld(t)
	w.startAll()
	for round := range scaled(3, 19) {
		w.load(scaled(1000, 5000))
		w.must(w.relays[round%relays].Stop())
		w.relays[round%relays] = w.startOne()
	}

	w.load(scaled(2000, 5000))
	for _, relay := range w.relays {
		w.must(relay.Signal(syscall.SIGTERM))
	}
	for _, relay := range w.relays {
		w.must(relay.Wait())
	}
	if left := byToken[time.Time](w, claimedSQL); len(left) > 0 {
		t.Errorf("%d rows were left claimed", len(left))
	}
	w.startOne()
	w.expectEachDeliveredOnce()
}
