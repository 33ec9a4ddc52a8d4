//go:build unix

package chaos

import (
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func (w *world) awaitHeld(lanes int, since time.Duration) {
	w.Helper()
	w.await(`SELECT count(*) = $1 FROM push_lanes WHERE state = 'held' AND since <= now() - $2::interval`, lanes, since)
}

func TestProviderOutageWithABacklog(t *testing.T) {
	for name, begin := range map[string]func(w *world, paths ...*proxy){
		"down": func(_ *world, paths ...*proxy) {
			for _, path := range paths {
				path.cut()
			}
		},
		"503": func(w *world, _ ...*proxy) {
			w.answerAll(apnstest.Reply{Status: http.StatusServiceUnavailable, Reason: "ServiceUnavailable"},
				fcmtest.Reply{Status: http.StatusServiceUnavailable, ErrorCode: "UNAVAILABLE"})
		},
		"429": func(w *world, _ ...*proxy) {
			w.answerAll(apnstest.Reply{Status: http.StatusTooManyRequests, Reason: "TooManyRequests"},
				fcmtest.Reply{ProjectQuota: true, RetryAfter: scaled(time.Second, 20*time.Second)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			apns, fcm := w.newProxy(w.apns.URL()), w.newProxy(w.fcm.URL())
			w.set("PUSH_APNS_ENDPOINT="+apns.url, "PUSH_FCM_ENDPOINT="+fcm.url)
			begin(w, apns, fcm)
			w.insert(scaled(1000, 100_000), mixed)
			w.startAll()
			outage := scaled(time.Second, time.Minute)
			w.awaitHeld(2*relays, outage)

			// Each relay's first window in each lane, and then its probes.
			requests := w.seen.requestCount()
			t.Logf("%d requests in an outage of %s", requests, outage)
			if requests > 2*relays*130 {
				t.Errorf("that is too many")
			}
			w.healthy()
			apns.restore()
			fcm.restore()
			w.expectEachDeliveredOnce()
		})
	}
}

func TestWrongCredentialsThenRightOnes(t *testing.T) {
	w := newWorld(t)
	stranger := w.apns.NewKey("STRANGER01")
	w.must(os.WriteFile(w.keyFile, stranger.PEM(), 0o600))
	w.insert(scaled(600, 100_000), ios)
	w.db.MustExec(t, `INSERT INTO push_devices (device_token, platform) SELECT device_token, platform FROM push_outbox`)
	w.startAll()
	w.awaitHeld(relays, scaled(time.Second, 20*time.Second))

	w.must(os.WriteFile(w.keyFile, w.apns.Key().PEM(), 0o600))
	w.expectEachDeliveredOnce()
	if inactive := pgtest.Value[int](t, w.db, `SELECT count(*) FROM push_devices WHERE NOT is_active`); inactive > 0 {
		t.Errorf("%d devices were deactivated", inactive)
	}
	if lines := strings.Count(w.relays[0].Log(), "apns: credential error, InvalidProviderToken"); lines != 1 {
		t.Errorf("the refusal was logged %d times", lines)
	}
}

// Each fault meets APNs once, under load, while FCM stays healthy.
func TestBrokenConnections(t *testing.T) {
	// hit gives the next few requests this reply.
	hit := func(reply apnstest.Reply, requests int64) func(*world, *proxy) {
		return func(w *world, _ *proxy) {
			var seen atomic.Int64
			w.apns.Script(func(apnstest.Request) apnstest.Reply {
				if seen.Add(1) <= requests {
					return reply
				}
				return apnstest.Reply{}
			})
		}
	}
	for name, fault := range map[string]func(*world, *proxy){
		"black hole":      func(_ *world, path *proxy) { path.silence() },
		"stalled body":    hit(apnstest.Reply{Status: http.StatusInternalServerError, Reason: "InternalServerError", StallBody: make(chan struct{})}, 50),
		"GOAWAY":          hit(apnstest.Reply{GoAway: true}, 3),
		"GOAWAY and drop": hit(apnstest.Reply{GoAway: true, Drop: true, Status: http.StatusServiceUnavailable, Reason: "Shutdown"}, 1),
		"HTML 502":        hit(apnstest.Reply{Status: http.StatusBadGateway, HTML: true}, 50),
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			path := w.newProxy(w.apns.URL())
			timeout := scaled(3*time.Second, 20*time.Second)
			w.set("PUSH_APNS_ENDPOINT="+path.url, "PUSH_SEND_TIMEOUT="+timeout.String())
			w.startAll()
			w.insert(scaled(600, 20_000), mixed)
			w.awaitAllFinal()

			fault(w, path)
			w.insert(scaled(600, 80_000), mixed)
			start := time.Now()
			for token := range w.expectAllDelivered() {
				if strings.HasPrefix(token, "device:") {
					t.Fatalf("%s, which is FCM's, was sent again", token)
				}
			}

			lastFor := func(platform string) time.Duration {
				return pgtest.Value[time.Duration](t, w.db, `SELECT max(delivered_at) - $1 FROM push_outbox WHERE platform = $2`,
					start, platform).Round(time.Millisecond)
			}
			noticed := pgtest.Value[time.Duration](t, w.db,
				`SELECT coalesce(max((attempt_log -> 0 ->> 'at')::timestamptz) - $1, '0') FROM push_outbox`, start).Round(time.Millisecond)
			t.Logf("the last send that met the fault was given up after %s; APNs had all after %s, and FCM after %s",
				noticed, lastFor("ios"), lastFor("android"))
			// The margin is for the claim before the send, and the write after it.
			if noticed > timeout+3*time.Second {
				t.Errorf("that is past the send time-out of %s", timeout)
			}
			if spent := pgtest.Value[int](t, w.db, `SELECT max(attempts) FROM push_outbox WHERE platform = 'android'`); spent > 1 {
				t.Errorf("an FCM row took %d attempts", spent)
			}
		})
	}
}

func TestCancelAndRequeueRaceWithSends(t *testing.T) {
	w := newWorld(t)
	// The limit keeps some rows waiting while others are on the wire.
	w.set("PUSH_APNS_RATE_LIMIT=" + scaled("200", "1000"))
	w.apns.Script(func(r apnstest.Request) apnstest.Reply {
		if strings.HasSuffix(r.Token, "6") {
			return apnstest.Reply{Status: http.StatusBadRequest, Reason: "BadCollapseId", Delay: 30 * time.Millisecond}
		}
		return apnstest.Reply{Delay: 30 * time.Millisecond}
	})
	w.startAll()
	for range scaled(3, 20) {
		w.load(scaled(1500, 5000))
		// By the id's last digit: cancelled, cancelled and re-queued, or re-queued.
		w.db.MustExec(t, `UPDATE push_outbox SET status = 'cancelled' WHERE finished_at IS NULL AND right(id::text, 1) < '8'`)
		w.db.MustExec(t, `UPDATE push_outbox SET status = 'pending', category = 'again'
			WHERE status IN ('cancelled', 'queued') AND right(id::text, 1) BETWEEN '4' AND '9'`)
	}
	w.awaitAllFinal()
	for _, relay := range w.relays {
		w.must(relay.Stop())
	}

	accepted := w.seen.acceptances()
	requeued := byToken[bool](w, `SELECT device_token, category IS NOT NULL FROM push_outbox`)
	for token, status := range byToken[string](w, `SELECT device_token, status FROM push_outbox`) {
		if seen := len(accepted[token]); (status == "delivered") != (seen > 0) || seen > 1 && !requeued[token] {
			t.Fatalf("%s is %s, and was accepted %d times", token, status, seen)
		}
	}
	states := byToken[int](w, `SELECT status, count(*) FROM push_outbox GROUP BY 1`)
	t.Logf("%d rows, each in the state that the simulators saw: %v", w.rows, states)
	if len(states) != 3 {
		t.Error("the race did not bring about delivered, failed and cancelled rows")
	}
}
