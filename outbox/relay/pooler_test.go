//go:build interop

package relay_test

import "testing"

func TestOnlyAPoolerThatSwallowsNotificationsMakesTheRelayPoll(t *testing.T) {
	for mode, says := range map[string]string{"session": "listening for notifications", "transaction": "leads to a pooler"} {
		t.Run(mode, func(t *testing.T) {
			e := setup(t)
			e.cfg.DatabaseURL = e.db.Pooler(t, mode)
			e.addPhones(10)
			e.start()
			e.awaitLog(says)
			e.expectEnd(e.push(1), "delivered 1")
			e.expectCampaignEnd(e.campaign(toEveryone), "finished 10 0 0 0")
		})
	}
}
