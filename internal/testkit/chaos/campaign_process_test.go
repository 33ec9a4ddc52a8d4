//go:build unix

package chaos

import (
	"maps"
	"syscall"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

func TestCampaignRepeatsOnlyWhatWasInFlightAtAKillOrAFreeze(t *testing.T) {
	w := newWorld(t)
	w.set("PUSH_LEASE=" + scaled("5s", "10s"))
	inFlight := map[string]bool{}

	// The first victim is alone and gets no answers, so that some pushes must repeat.
	release := w.stall()
	first := w.startOne()
	w.insertCampaign(w.addAudience(scaled(500, 5000)), 0)
	w.must(w.seen.await(w.ctx, 50))
	first.Kill()
	maps.Copy(inFlight, byToken[bool](w, devicesInFlightSQL))
	w.healthy()
	release()

	w.startAll()
	var frozen []*relayproc.Process
	for round := range scaled(2, 12) {
		w.loadCampaign(scaled(1000, 5000))
		victim := w.random.IntN(relays)
		if round%2 == 0 {
			w.must(w.relays[victim].Signal(syscall.SIGSTOP))
			frozen = append(frozen, w.relays[victim])
		} else {
			w.relays[victim].Kill()
		}
		maps.Copy(inFlight, byToken[bool](w, devicesInFlightSQL))
		w.relays[victim] = w.startOne()
	}
	w.expectTrueResults()

	requests := w.seen.requestCount()
	for _, relay := range frozen {
		w.must(relay.Signal(syscall.SIGCONT))
		w.must(relay.Stop())
	}
	t.Logf("the thawed relays made %d requests", w.seen.requestCount()-requests)
	repeats := w.expectTrueResults()
	for token := range repeats {
		if !inFlight[token] {
			t.Fatalf("%s got the push again, and was not in flight at a kill or a freeze", token)
		}
	}
	if len(repeats) == 0 {
		t.Error("nothing was repeated, so no apns-id was compared")
	}
}

func TestCampaignRepeatsNothingAtSIGTERM(t *testing.T) {
	w := newWorld(t)
	w.startAll()
	for round := range scaled(1, 9) {
		w.loadCampaign(scaled(1000, 6000))
		w.must(w.relays[round%relays].Stop())
		w.relays[round%relays] = w.startOne()
	}

	w.loadCampaign(scaled(2000, 6000))
	for _, relay := range w.relays {
		w.must(relay.Signal(syscall.SIGTERM))
	}
	for _, relay := range w.relays {
		w.must(relay.Wait())
	}
	if left := byToken[bool](w, devicesInFlightSQL); len(left) > 0 {
		t.Errorf("%d devices were left claimed", len(left))
	}
	w.startOne()
	w.expectEachDeviceReachedOnce()
}

// Expansion is the statement that fixes a campaign's audience.
func TestKillDuringACampaignsExpansion(t *testing.T) {
	w := newWorld(t)
	const waiting = ` FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`
	relay := w.startOne()
	// The dead relay's statement is either ended with it, or runs on beside the next relay.
	for _, runsOn := range []bool{false, true} {
		id := w.addAudience(scaled(1200, 25_000))
		// The expansion writes its batches, and then waits to see whether this row commits.
		obstacle, err := w.db.Begin(w.ctx)
		w.must(err)
		defer func() { _ = obstacle.Rollback(w.ctx) }()
		_, err = obstacle.Exec(w.ctx, `INSERT INTO push_campaign_runs (campaign_id) VALUES ($1)`, id)
		w.must(err)
		before := w.seen.requestCount()
		w.insertCampaign(id, 0)
		w.await(`SELECT count(*) = 1` + waiting)

		relay.Kill()
		if !runsOn && !pgtest.Value[bool](t, w.db, `SELECT pg_terminate_backend(pid, 10000)`+waiting) {
			t.Fatal("the expansion could not be ended")
		}
		relay = w.startOne()
		if early := w.seen.requestCount() - before; early > 0 {
			t.Errorf("%d pushes went before the audience was fixed", early)
		}
		w.must(obstacle.Rollback(w.ctx))
		w.expectEachDeviceReachedOnce()
	}
}
