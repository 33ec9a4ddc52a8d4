//go:build unix

package chaos

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestPauseResumeAndCancelRaceWithACampaignsSends(t *testing.T) {
	w := newWorld(t)
	// Some devices are refused once, so that retries meet the controls too.
	var refused sync.Map
	w.apns.Script(func(r apnstest.Request) apnstest.Reply {
		if _, again := refused.LoadOrStore(r.Token, true); !again && !isDead(r.Token) && strings.HasSuffix(r.Token, "06") {
			return apnstest.Reply{Delay: latency, Status: http.StatusInternalServerError, Reason: "InternalServerError"}
		}
		return healthyAPNs(r)
	})
	w.startAll()

	// The rate keeps devices waiting while others are on the wire.
	devices, rate, step := scaled(2000, 25_000), scaled(200, 1500), scaled(20, 200)
	finishing, cancelled := w.addAudience(devices), w.addAudience(devices)
	both := []string{finishing, cancelled}
	for _, id := range both {
		w.insertCampaign(id, rate)
	}
	sendSome := func() { w.must(w.seen.await(w.ctx, w.seen.requestCount()+1+w.random.IntN(step))) }
	for range scaled(6, 40) {
		id := both[w.random.IntN(len(both))]
		sendSome()
		w.setStatus(id, "paused")
		sendSome() // The other campaign's.
		w.setStatus(id, "pending")
	}

	// Paused, both come to rest, with counts that agree with the simulators.
	for _, id := range both {
		w.setStatus(id, "paused")
	}
	var resting time.Time
	requests := -1
	w.until("the paused campaigns to rest", func() bool {
		if now := w.seen.requestCount(); now != requests {
			requests, resting = now, time.Now()
		}
		return time.Since(resting) > 500*time.Millisecond && pgtest.Value[bool](t, w.db,
			`SELECT bool_and(status = 'paused' AND waiting > 0) AND sum(delivered) = $1 FROM push_campaign_progress`, len(w.seen.acceptances()))
	})

	w.db.MustExec(t, `UPDATE push_campaigns SET status = 'pending'`)
	sendSome()
	w.db.MustExec(t, `UPDATE push_campaigns SET rate_limit = NULL WHERE id = $1`, finishing)
	sendSome()
	w.setStatus(cancelled, "cancelled")
	w.expectEachDeviceReachedOnce()
	for _, relay := range w.relays {
		w.must(relay.Stop())
	}
	w.expectEachDeviceReachedOnce() // Nothing went after the end.

	ends := byToken[string](w, `SELECT id::text, concat_ws(' ', status, delivered > 0, cancelled > 0) FROM push_campaign_progress`)
	if ends[finishing] != "finished t f" || ends[cancelled] != "cancelled t t" {
		t.Errorf("status, any delivered and any cancelled: %q and %q", ends[finishing], ends[cancelled])
	}
}
