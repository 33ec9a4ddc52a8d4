//go:build unix

package chaos

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
)

func TestCampaignOutlastsDatabaseRestartsAndKills(t *testing.T) {
	w, restart := newWorldWithOwnServer(t)
	lease := scaled(8*time.Second, 15*time.Second)
	w.set("PUSH_LEASE=" + lease.String())
	w.startAll()
	for range scaled(2, 6) {
		w.loadCampaign(scaled(1000, 6000))
		restart()
	}
	for token, times := range w.expectTrueResults() {
		// The first send came a moment into its lease.
		if gap := times[1].Sub(times[0]); gap < lease-2*time.Second {
			t.Fatalf("%s got the push again after %s, within its lease", token, gap)
		}
	}
}

func TestOutageAndWrongKeyHoldACampaignAndFailNobody(t *testing.T) {
	w := newWorld(t)
	w.must(os.WriteFile(w.keyFile, w.apns.NewKey("STRANGER01").PEM(), 0o600))
	w.answerAll(apnstest.Reply{}, fcmtest.Reply{Status: http.StatusServiceUnavailable, ErrorCode: "UNAVAILABLE"})
	w.startAll()
	devices := scaled(1000, 50_000)
	w.insertCampaign(w.addAudience(devices), 0)
	outage := scaled(time.Second, 15*time.Second)
	w.await(`SELECT count(DISTINCT provider) = 2 FROM push_lanes WHERE state = 'held' AND since <= now() - $1::interval`, outage)
	w.await(`SELECT status = 'sending' AND waiting = $1 FROM push_campaign_progress`, devices)

	// Each relay's first window in each lane, and then its probes.
	requests := w.seen.requestCount()
	t.Logf("%d requests in an outage of %s", requests, outage)
	if requests > 2*relays*130 {
		t.Errorf("that is too many")
	}

	// FCM's half ends while APNs's is still held.
	w.fcm.Script(healthyFCM)
	w.await(`SELECT delivered + failed = $1 AND waiting = $1 FROM push_campaign_progress`, devices/2)
	w.apns.Script(healthyAPNs)
	w.must(os.WriteFile(w.keyFile, w.apns.Key().PEM(), 0o600))
	w.expectEachDeviceReachedOnce()
}
