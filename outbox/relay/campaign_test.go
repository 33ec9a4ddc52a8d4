package relay_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

const (
	toEveryone = `(everyone, title) VALUES (true, 'Hi')`
	progress   = `SELECT status, delivered, failed, skipped, waiting FROM push_campaign_progress WHERE id = $1`
	results    = `SELECT status, coalesce(error_code, '-'), count(*) FROM push_campaign_results($1) GROUP BY 1, 2 ORDER BY 1, 2`
)

// addPhones registers the tokens 1 to n, each for the user of that number.
func (e *env) addPhones(n int) {
	e.Helper()
	e.exec(`INSERT INTO push_devices (device_token, platform, user_id, device_id)
		SELECT lpad(to_hex(n), 64, '0'), 'ios', n, 'phone' FROM generate_series(1, $1::integer) n`, n)
}

func (e *env) campaign(row string, args ...any) string {
	e.Helper()
	return pgtest.Value[string](e, e.db, `INSERT INTO push_campaigns `+row+` RETURNING id::text`, args...)
}

// expectCampaignEnd compares "status delivered failed skipped waiting".
func (e *env) expectCampaignEnd(id, want string) {
	e.Helper()
	e.db.Await(e, `SELECT finished_at IS NOT NULL FROM push_campaigns WHERE id = $1`, id)
	e.expect(want, progress, id)
}

func (e *env) expectEachOnce(p *provider, want int) {
	e.Helper()
	tokens, ids := map[string]bool{}, map[string]bool{}
	for _, m := range p.all() {
		tokens[m.DeviceToken], ids[m.ID] = true, true
	}
	if e.expectSends(p, want); len(tokens) != want || len(ids) != want {
		e.Errorf("%d tokens and %d ids, want %d of each", len(tokens), len(ids), want)
	}
}

func TestCampaignReachesEveryoneOnceAndKeepsNoRowForIt(t *testing.T) {
	e := setup(t)
	e.addPhones(4500)
	e.exec(`INSERT INTO push_devices (device_token, platform, app_id, token_kind, is_active) VALUES
		('f:1', 'android', 'default', 'alert', true), ('a2', 'ios', 'other', 'alert', true), ('a3', 'ios', 'default', 'voip', true),
		('a4', 'ios', 'default', 'alert', false), ('a@example.com', 'email', 'default', 'alert', true)`)
	e.start()
	e.start()
	rolledBack := e.begin()
	e.in(rolledBack, `INSERT INTO push_campaigns `+toEveryone)
	id := e.campaign(`(everyone, title, data, headers, collapse_key) VALUES (true, 'Hi', '{"a": 1}', '{"X": 2}', 'k')`)
	e.expectCampaignEnd(id, "finished 4501 0 0 0")
	e.in(rolledBack, `ROLLBACK`)

	e.expectEachOnce(e.apns, 4500)
	if m := e.fcm.all()[0]; m.Title != "Hi" || string(m.Data) != `{"a": 1}` || m.Headers["x"] != "2" || m.CollapseKey != "k" ||
		m.Priority != outbox.PriorityLow || m.Platform != outbox.PlatformAndroid {
		t.Errorf("fcm got %+v", m)
	}
	e.expect("delivered - 4501", results, id)
	e.expect("0 0", `SELECT (SELECT count(*) FROM push_outbox), count(last_used_at) FROM push_devices`)
}

func TestCampaignReachesItsListedUsers(t *testing.T) {
	e := setup(t)
	e.addPhones(10)
	e.register("2", 99)
	e.start()
	listed := e.campaign(`(user_ids, title) VALUES (ARRAY['2', '3', '2', NULL, 'stranger'], 'Hi')`)
	nobody := e.campaign(`(user_ids, title) SELECT array_agg(user_id), 'Hi' FROM push_devices WHERE false`)
	e.expectCampaignEnd(listed, "finished 3 0 0 0")
	e.expectCampaignEnd(nobody, "finished 0 0 0 0")
	e.expect("2, 2, 3", `SELECT user_id FROM push_campaign_results($1) ORDER BY 1`, listed)
	e.expectEachOnce(e.apns, 3)
}

func TestCampaignJudgesEachDeviceAtItsTurn(t *testing.T) {
	e := setup(t)
	e.addPhones(9)
	e.changeAPNs(func(r *relay.Route) { r.MaxInFlight = 1 })
	first := e.apns.stall()
	id := e.campaign(`(everyone, title, category) VALUES (true, 'Hi', 'ads')`)
	e.start()
	if got := e.apns.await(t, 1)[0].DeviceToken; got != token(1) {
		t.Fatalf("the first push went to %s", got)
	}
	e.exec(`SELECT push_register_device('a1', 'ios', user_id => '1', device_id => 'phone')`)
	e.exec(`SELECT push_register_device('a2', 'ios', user_id => '2', device_id => 'phone', environment => 'sandbox')`)
	e.exec(`SELECT push_unregister_user('3')`)
	e.exec(`DELETE FROM push_devices WHERE user_id = '4'`)
	e.exec(`UPDATE push_devices SET category_preferences = '{"ads": false}' WHERE user_id = '5'`)
	e.exec(`INSERT INTO push_users (user_id, category_preferences) VALUES ('6', '{"ads": false}')`)
	e.exec(`SELECT push_unregister_user('7', erase => true)`)
	e.apns.forToken(token(8), gone)
	close(first)

	e.expectCampaignEnd(id, "finished 3 1 5 0")
	e.expect("1 delivered, 2 delivered, 3 skipped device_inactive, 4 skipped device_inactive, 5 skipped opted_out, "+
		"6 skipped opted_out, 8 failed unregistered, 9 delivered",
		`SELECT user_id, status, coalesce(error_code, '') FROM push_campaign_results($1) ORDER BY 1`, id)
	e.expectEachOnce(e.apns, 4)
	e.expect("false unregistered", deviceState, token(8))
}

func TestListedUsersFormerDeviceIsSkipped(t *testing.T) {
	e := setup(t)
	e.addPhones(1)
	id := e.campaign(`(user_ids, title, local_time) VALUES ('{1}', 'Hi', now() AT TIME ZONE 'UTC' + '1 hour')`)
	e.start()
	e.db.Await(t, `SELECT status = 'sending' FROM push_campaigns`)
	e.register("bob", 1)
	e.exec(`UPDATE push_campaign_batches SET due = now()`)
	e.expectCampaignEnd(id, "finished 0 0 1 0")
	e.expect("1 device_inactive", `SELECT user_id, error_code FROM push_campaign_results($1)`, id)
}

func TestCampaignKeepsLocalTimeAndQuietHours(t *testing.T) {
	e := setup(t)
	e.addPhones(5)
	e.exec(`UPDATE push_devices SET time_zone = CASE user_id WHEN '1' THEN 'Asia/Tokyo' WHEN '2' THEN 'America/Lima' WHEN '5' THEN 'Asia/Tokyo' END`)
	e.exec(`INSERT INTO push_users (user_id, time_zone, quiet_start, quiet_end) VALUES ('2', 'Asia/Tokyo', NULL, NULL), ('3', 'Asia/Tokyo', NULL, NULL),
		('5', NULL, (now() AT TIME ZONE 'Asia/Tokyo')::time - interval '1 hour', (now() AT TIME ZONE 'Asia/Tokyo')::time + interval '3 hours')`)
	id := e.campaign(`(everyone, title, local_time) VALUES (true, 'Hi', now() AT TIME ZONE 'UTC' + '2 hours')`)
	e.start()
	e.db.Await(t, `SELECT delivered = 2 AND waiting = 3 AND (SELECT count(*) FROM push_campaign_batches WHERE due > now()) = 3
		FROM push_campaign_progress`)
	e.expect("{4} 2, {5} 3, {2} 7", `SELECT user_ids::text, round(date_part('epoch', due - now()) / 3600) FROM push_campaign_batches WHERE due > now() ORDER BY 2`)
	e.expect("delivered - 2, pending - 3", results, id)
}

func TestCampaignPausesResumesAndCancels(t *testing.T) {
	e := setup(t)
	e.addPhones(300)
	e.changeAPNs(func(r *relay.Route) { r.MaxInFlight = 10 })
	answers := e.apns.stall()
	id := e.campaign(toEveryone)
	e.start()
	e.apns.await(t, 10)
	e.exec(`UPDATE push_campaigns SET status = 'paused'`)
	answers <- unavailable
	for range 9 {
		answers <- outbox.Result{}
	}
	e.db.Await(t, `SELECT delivered = 9 AND (SELECT next_attempt_at = 'infinity' FROM push_outbox) FROM push_campaign_progress`)
	e.expect("paused 9 0 0 291", progress, id)
	e.expectSends(e.apns, 10)

	e.exec(`UPDATE push_campaigns SET status = 'pending'`)
	e.apns.await(t, 20)
	e.db.Await(t, `SELECT next_attempt_at < 'infinity' FROM push_outbox`)
	e.exec(`UPDATE push_campaigns SET status = 'cancelled'`)
	close(answers)
	e.expectCampaignEnd(id, "cancelled 19 0 281 0")
	e.expect("cancelled 281, delivered 19", `SELECT status, count(*) FROM push_campaign_results($1) GROUP BY 1 ORDER BY 1`, id)
	e.expectSends(e.apns, 20)

	e.exec(`UPDATE push_campaigns SET status = 'pending'`)
	e.expect("cancelled", `SELECT status FROM push_campaigns`)
	early := e.campaign(`(everyone, title, send_at) VALUES (true, 'Hi', 'infinity')`)
	e.exec(`UPDATE push_campaigns SET status = 'cancelled'`)
	e.expectCampaignEnd(early, "cancelled 0 0 0 0")
}

func TestCampaignsRateLimitHoldsAcrossRelaysAndCanChange(t *testing.T) {
	e := setup(t)
	const rate = 40
	e.addPhones(3000)
	e.start()
	e.start()
	start := time.Now()
	id := e.campaign(`(everyone, title, rate_limit) VALUES (true, 'Hi', $1)`, rate)
	for i, m := range e.apns.await(t, 50) {
		if allowed := 1 + rate*m.at.Sub(start).Seconds(); float64(i) > allowed {
			t.Fatalf("send %d came after only %s", i, m.at.Sub(start))
		}
	}
	e.exec(`UPDATE push_campaigns SET rate_limit = NULL`)
	e.expectCampaignEnd(id, "finished 3000 0 0 0")
	e.expectEachOnce(e.apns, 3000)
}

func TestHeldProviderFailsNobodyAndHoldsUpNoOther(t *testing.T) {
	for name, result := range map[string]outbox.Result{"outage": unavailable, "bad key": refusedKey} {
		t.Run(name, func(t *testing.T) {
			e := setup(t)
			e.cfg.MaxAttempts = 1
			e.addPhones(1500)
			e.exec(`INSERT INTO push_devices (device_token, platform) SELECT 'f:' || n, 'android' FROM generate_series(1, 500) n`)
			e.apns.always(result)
			id := e.campaign(toEveryone)
			e.start()
			e.awaitLane("held")
			e.db.Await(t, `SELECT delivered = 500 FROM push_campaign_progress`)
			if sends := len(e.apns.all()); sends > 120 {
				t.Errorf("the provider got %d requests while it was down", sends)
			}
			e.apns.script(nil)
			e.expectCampaignEnd(id, "finished 2000 0 0 0")
			e.expect("delivered - 2000", results, id)
		})
	}
}

func TestWrongEnvironmentCannotWipeTheRegistry(t *testing.T) {
	e := setup(t)
	e.addPhones(500)
	e.apns.always(outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Doubtful: true})
	id := e.campaign(toEveryone)
	e.start()
	e.expectCampaignEnd(id, "finished 0 500 0 0")
	e.expect("0", `SELECT count(*) FROM push_devices WHERE NOT is_active`)
}

func TestCampaignsFailedDevicesCanBeRequeued(t *testing.T) {
	for name, c := range map[string]struct{ requeue, title string }{
		"by row":      {`UPDATE push_outbox SET status = 'pending' WHERE campaign_id = $1 AND status = 'failed'`, "Hi"},
		"by campaign": {`UPDATE push_campaigns SET status = 'pending', title = 'Fixed' WHERE id = $1`, "Fixed"},
	} {
		t.Run(name, func(t *testing.T) {
			e := setup(t)
			e.addPhones(4)
			e.apns.forToken(token(2), unavailable)
			id := e.campaign(toEveryone)
			e.start()
			e.expectCampaignEnd(id, "finished 3 1 0 0")
			e.expect("failed 3 apns: 503", `SELECT status, attempts, last_error FROM push_outbox`)

			e.apns.script(nil)
			e.exec(c.requeue, id)
			e.expectCampaignEnd(id, "finished 4 0 0 0")
			got := e.apns.all()
			if last := got[len(got)-1]; len(got) != 7 || last.Title != c.title || last.ID != got[len(got)-2].ID {
				t.Errorf("%d sends, the last being %+v", len(got), last)
			}
		})
	}
}

func TestWrongContentFailsTheCampaignAtOnce(t *testing.T) {
	e := setup(t)
	e.cfg.Apps.CatchAll = false
	e.addPhones(50)
	e.start()
	for row, want := range map[string]string{
		`(everyone) VALUES (true)`:                                                   "invalid_payload",
		`(everyone, payload) VALUES (true, '[1]')`:                                   "invalid_payload",
		`(everyone, title, headers) VALUES (true, 'Hi', '7')`:                        "invalid_payload",
		`(everyone, body) VALUES (true, repeat('x', 300000))`:                        "payload_too_large",
		`(everyone, data) VALUES (true, jsonb_build_object('a', repeat('x', 9000)))`: "payload_too_large",
		`(everyone, template) VALUES (true, 'missing')`:                              "invalid_template",
		`(everyone, title, app_id) VALUES (true, 'Hi', 'other')`:                     "not_configured",
	} {
		id := e.campaign(row)
		e.expectCampaignEnd(id, "failed 0 0 0 0")
		e.expect(want+" true", `SELECT error_code, last_error <> '' FROM push_campaigns WHERE id = $1`, id)
	}
	e.expectSends(e.apns, 0)

	e.exec(`INSERT INTO push_templates (name, locale, title) VALUES ('missing', '', 'Hello'), ('missing', 'fr', 'Salut')`)
	e.exec(`UPDATE push_devices SET locale = 'fr_BE' WHERE user_id = '1'; INSERT INTO push_users (user_id, locale) VALUES ('2', 'fr')`)
	id := pgtest.Value[string](t, e.db, `UPDATE push_campaigns SET status = 'pending' WHERE template = 'missing' RETURNING id::text`)
	e.expectCampaignEnd(id, "finished 50 0 0 0")
	if got := strings.Count(titles(e.apns.all()), "Salut"); got != 2 {
		t.Errorf("%d devices got French", got)
	}
}

func TestCampaignExpiresInBulk(t *testing.T) {
	e := setup(t)
	e.addPhones(2500)
	id := e.campaign(`(everyone, title, rate_limit) VALUES (true, 'Hi', 1)`)
	e.start()
	e.db.Await(t, `SELECT delivered > 0 FROM push_campaign_progress`)
	e.exec(`UPDATE push_campaigns SET expires_at = now()`)
	e.db.Await(t, `SELECT finished_at IS NOT NULL FROM push_campaigns`)
	sent := len(e.apns.all())
	e.expect(fmt.Sprintf("delivered - %d, failed expired %d", sent, 2500-sent), results, id)
	e.expect(fmt.Sprintf("finished %d %d 0 0", sent, 2500-sent), progress, id)
}

func TestEndedLeaseRepeatsOnlyWhatWasInFlightWithTheSameID(t *testing.T) {
	e := setup(t)
	e.addPhones(20)
	late := make(chan struct{})
	e.apns.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		if m.DeviceToken == token(7) {
			e.apns.script(nil)
			<-late
			return gone, nil
		}
		return outbox.Result{}, nil
	})
	id := e.campaign(toEveryone)
	r := e.start()
	e.db.Await(t, `SELECT delivered = 19 FROM push_campaign_progress`)
	e.exec(`UPDATE push_campaign_claims SET lease_until = now() WHERE lease_until IS NOT NULL`)
	e.expectCampaignEnd(id, "finished 20 0 0 0")
	close(late)
	r.stop()

	var ids []string
	for _, m := range e.apns.all() {
		if m.DeviceToken == token(7) {
			ids = append(ids, m.ID)
		}
	}
	if e.expectSends(e.apns, 21); len(ids) != 2 || ids[0] != ids[1] {
		t.Errorf("the repeated device got the ids %v", ids)
	}
	e.expect("delivered - 20", results, id)
}

func TestCampaignsEmailsWaitForTheirDigest(t *testing.T) {
	e := setup(t)
	mail := e.addMail(1)
	e.exec(`SELECT push_register_device('ann@example.com', 'email')`)
	e.start()
	const row = `(everyone, title, platforms) VALUES (true, $1, '{email}')`
	e.expectCampaignEnd(e.campaign(row, "0"), "finished 1 0 0 0")
	second := e.campaign(row, "1")
	e.awaitPutOff(1)
	e.passAnHour()
	e.expectCampaignEnd(second, "finished 1 0 0 0")
	if got := titles(mail.all()); got != "0 1" {
		t.Errorf("sent: %s", got)
	}
}

func TestErasureAndRetentionCoverCampaigns(t *testing.T) {
	e := setup(t)
	e.addPhones(3)
	e.apns.forToken(token(2), outbox.Result{Fault: outbox.FaultMessage})
	id := e.campaign(`(user_ids, title) VALUES ('{1,2,3}', 'Hi')`)
	first := e.start()
	e.expectCampaignEnd(id, "finished 2 1 0 0")
	first.stop()
	e.exec(`SELECT push_unregister_user('1', erase => true), push_unregister_user('2', erase => true)`)
	e.expect("3", `SELECT user_id FROM push_campaign_results($1)`, id)
	e.expect("{3} {NULL,NULL,3}", `SELECT c.user_ids::text, ARRAY(SELECT unnest(b.user_ids) ORDER BY 1 NULLS FIRST)::text FROM push_campaigns c, push_campaign_batches b`)

	e.exec(`UPDATE push_campaigns SET finished_at = now() - interval '8 days'`)
	kept := e.campaign(`(user_ids, title, send_at) VALUES ('{3}', 'Hi', 'infinity')`)
	e.cfg.Retention = 7 * 24 * time.Hour
	e.start()
	e.db.Await(t, `SELECT array_agg(id::text) = ARRAY[$1] FROM push_campaigns`, kept)
	e.expect("0 0 0", `SELECT (SELECT count(*) FROM push_campaign_runs), (SELECT count(*) FROM push_campaign_batches), count(*) FROM push_campaign_claims`)
}
