//go:build unix && interop

package chaos

import (
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestPgBouncerInTransactionMode(t *testing.T) {
	for says, listens := range map[string]bool{"leads to a pooler": false, "listening for notifications": true} {
		t.Run(says, func(t *testing.T) {
			t.Parallel()
			w := newWorldOn(t, pgtest.Empty(t), apnstest.Config{})
			w.set("DATABASE_URL="+w.db.Pooler(t, "transaction"), "PUSH_POLL_INTERVAL=1h")
			if listens {
				w.set("PUSH_DATABASE_LISTEN_URL=" + w.db.URL)
			}
			// All at once, so that they also migrate through the pooler together.
			for range relays {
				w.relays = append(w.relays, w.launch())
			}
			for _, relay := range w.relays {
				w.must(relay.AwaitLog(w.ctx, says))
			}
			w.insert(scaled(2000, 100_000), mixed)
			w.expectEachDeliveredOnce()

			w.db.MustExec(t, `SELECT push_register_device($1, 'ios', user_id => 'ann')`, apnstest.TokenUnregistered)
			w.db.MustExec(t, `INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi')`)
			w.await(`SELECT status = 'failed' AND NOT is_active FROM push_outbox o, push_devices WHERE o.device_token IS NULL`)
		})
	}
}

func TestCampaignsThroughPgBouncer(t *testing.T) {
	w := newWorld(t)
	w.set("DATABASE_URL=" + w.db.Pooler(t, "transaction"))
	w.startAll()
	// A lock or a setting that outlived its transaction would meet the next campaign.
	for range 3 {
		id := w.loadCampaign(scaled(600, 15_000))
		w.setStatus(id, "paused")
		w.setStatus(id, "pending")
	}
	w.expectEachDeviceReachedOnce()
}
