package relay_test

import (
	"context"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// The tests here have the app change a campaign around its start, or while it runs.

func TestAudienceCanChangeUntilItIsFixedAndNoLonger(t *testing.T) {
	e := setup(t)
	e.addPhones(3)
	id := e.campaign(`(user_ids, title) VALUES ('{1}', 'Hi')`)
	tx := e.begin()
	e.in(tx, `UPDATE push_campaigns SET user_ids = '{2,3}'`)
	e.start()
	e.db.Await(t, `SELECT count(*) > 0 FROM push_river.river_job WHERE kind = 'push_expand_campaign' AND state = 'completed'`)
	e.in(tx, `COMMIT`)
	e.expectCampaignEnd(id, "finished 2 0 0 0")

	for _, edit := range []string{`user_ids = '{2}'`, `platforms = '{web}'`, `send_at = now()`} {
		if _, err := e.db.Exec(t.Context(), `UPDATE push_campaigns SET `+edit); err == nil || !strings.Contains(err.Error(), "are fixed") {
			t.Errorf("%s: %v", edit, err)
		}
	}
}

func TestLoweredCampaignLetsRowsGoFirst(t *testing.T) {
	e := setup(t)
	e.addPhones(100)
	e.changeAPNs(func(r *relay.Route) { r.MaxInFlight, r.RateLimit = 1, 20 })
	e.campaign(`(everyone, title, priority) VALUES (true, 'Hi', 'high')`)
	e.start()
	e.apns.await(t, 1)
	e.exec(`UPDATE push_campaigns SET priority = 'low'`)
	e.awaitStatus(e.push(999), outbox.StatusDelivered)
	if sends := len(e.apns.all()); sends > 90 {
		t.Errorf("the row waited for %d pushes", sends)
	}
}

func TestContentThatBecomesWrongFailsTheCampaignAndNoDevice(t *testing.T) {
	for name, edit := range map[string]string{"invalid_payload": `UPDATE push_campaigns SET headers = '7'`, "invalid_template": `UPDATE push_templates SET title = '{'`} {
		t.Run(name, func(t *testing.T) {
			e := setup(t)
			e.addPhones(500)
			e.changeAPNs(func(r *relay.Route) { r.MaxInFlight = 10 })
			e.exec(`INSERT INTO push_templates (name, title) VALUES ('t', 'Hello')`)
			answers := e.apns.stall()
			id := e.campaign(`(everyone, template) VALUES (true, 't')`)
			e.start()
			e.apns.await(t, 10)
			e.exec(edit)
			close(answers)
			e.expectCampaignEnd(id, "failed 10 0 0 490")
			e.expect(name, `SELECT error_code FROM push_campaigns`)

			e.exec(`UPDATE push_templates SET title = 'Hello'; UPDATE push_campaigns SET headers = NULL, status = 'pending'`)
			e.expectCampaignEnd(id, "finished 500 0 0 0")
			e.expectEachOnce(e.apns, 500)
		})
	}
}

func TestCampaignEndsHoweverItIsLeft(t *testing.T) {
	e := setup(t)
	e.addPhones(100)
	e.start()
	e.expectCampaignEnd(e.campaign(`(everyone, title, status, expires_at) VALUES (true, 'Hi', 'paused', now())`), "finished 0 0 0 0")

	id := e.campaign(`(everyone, title, local_time) VALUES (true, 'Hi', now() AT TIME ZONE 'UTC' + '1 hour')`)
	e.db.Await(t, `SELECT waiting = 100 FROM push_campaign_progress WHERE id = $1`, id)
	// An ORM writes back the zero time for a column that it read as NULL.
	e.exec(`UPDATE push_campaigns SET status = 'cancelled', finished_at = '0001-01-01 00:00Z' WHERE id = $1`, id)
	e.expectCampaignEnd(id, "cancelled 0 0 100 0")
}

func TestErasuresOfUsersWhoShareBatchesTakeTurns(t *testing.T) {
	e := setup(t)
	e.addPhones(2)
	e.exec(`INSERT INTO push_devices (device_token, platform, user_id) VALUES ('f:1', 'android', '3'), ('f:2', 'android', '4')`)
	e.start()
	id := e.campaign(toEveryone)
	e.expectCampaignEnd(id, "finished 4 0 0 0")

	const erase = `SELECT push_unregister_user($1, erase => true)`
	one, other, done := e.begin(), e.begin(), make(chan error)
	e.in(one, erase, "1")
	go func() {
		_, err := other.Exec(context.Background(), `SELECT push_unregister_user('3', erase => true); SELECT push_unregister_user('2', erase => true); COMMIT`)
		done <- err
	}()
	e.db.Await(t, `SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE '%erase%'`)
	e.in(one, erase, "4")
	e.in(one, `COMMIT`)
	if err := <-done; err != nil {
		t.Error(err)
	}
	e.expect("0", `SELECT count(*) FROM push_campaign_results($1)`, id)
}
