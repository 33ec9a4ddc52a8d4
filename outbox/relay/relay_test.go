package relay_test

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/migrations"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

func TestEveryColumnReachesTheSender(t *testing.T) {
	e := setup(t)
	want := outbox.Message{
		AppID: "a/b", DeviceToken: " <ABCD 1234> ", UserID: "7", Platform: outbox.PlatformIOS, Environment: outbox.Sandbox,
		Title: "T", Body: "B", Data: []byte(`{"n": 12345678901234567890}`), Payload: []byte(`{"aps": {}}`),
		Headers: map[string]string{"APNS-Priority": "5"}, Priority: outbox.PriorityLow, Category: "news", CollapseKey: "k",
		ExpiresAt: time.UnixMicro(time.Now().Add(time.Hour).UnixMicro()),
	}
	id, err := outbox.Enqueue(t.Context(), e.db, want)
	if err != nil {
		t.Fatal(err)
	}
	outcomes := make(chan relay.Outcome, 1)
	e.cfg.Observe = func(o relay.Outcome) { outcomes <- o }
	e.start()

	e.expectEnd(id, "delivered 1")
	want.ID, want.DeviceToken, want.Provider = id, "abcd1234", outbox.ProviderAPNs
	want.Headers = map[string]string{"apns-priority": "5"}
	if got := e.apns.all()[0].Message; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	e.expect("sent-"+id+" true", `SELECT provider_message_id, delivered_at IS NOT NULL AND next_attempt_at IS NULL FROM push_outbox`)
	if o := <-outcomes; o.ID != id || o.App != "default" || o.Status != outbox.StatusDelivered || o.SentAt.Before(o.Due) {
		t.Errorf("outcome: %+v", o)
	}
	e.db.Await(t, `SELECT sum(pushes) = 1 FROM push_tallies WHERE status = 'delivered'`)
}

func TestNotificationWakesTheRelay(t *testing.T) {
	e := setup(t)
	e.cfg.PollInterval = time.Hour
	e.start()
	e.awaitLog("listening for notifications")
	for n := range 3 {
		e.expectEnd(e.push(n), "delivered 1")
	}
	e.db.Await(t, `SELECT count(*) > 0 FROM push_river.river_job WHERE kind = 'push_dispatch' AND state = 'completed'`)

	e.exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = 'pushrelay listener'`)
	e.until("a second listener", func() bool { return strings.Count(e.log.String(), "listening for notifications") == 2 })
	e.expectEnd(e.push(4), "delivered 1")
}

func TestFloodPausesNotificationsAndLosesNoWakeUp(t *testing.T) {
	e := setup(t)
	e.cfg.PollInterval = time.Hour
	e.start()
	e.awaitLog("listening for notifications")
	e.until("the pause", func() bool {
		e.exec(`SELECT pg_notify('push_outbox', n::text) FROM generate_series(1, 50) n`)
		return e.query(`SELECT last_value > date_part('epoch', clock_timestamp()) * 1000 + 500 FROM push_awake_until`) == "true"
	})
	e.expectEnd(e.push(1), "delivered 1")
	e.db.Await(t, `SELECT last_value < date_part('epoch', now()) * 1000 FROM push_awake_until`)
	e.expectEnd(e.push(2), "delivered 1")
}

func TestNoNotifySilencesTheTriggerUntilARelayWantsIt(t *testing.T) {
	e := setup(t)
	const silenced = `SELECT last_value > date_part('epoch', now() + interval '1 year') * 1000 FROM push_awake_until`
	e.cfg.NoNotify = true
	first := e.start()
	e.db.Await(t, silenced)
	e.expectEnd(e.push(1), "delivered 1")
	first.stop()

	e.cfg.NoNotify = false
	e.start()
	e.awaitLog("listening for notifications")
	e.expect("false", silenced)
}

func TestRelaysShareRowsWithoutDuplicates(t *testing.T) {
	e := setup(t)
	e.start()
	e.start()
	e.start()
	rolledBack := e.begin()
	e.in(rolledBack, `INSERT INTO push_outbox (device_token, platform, title) VALUES ('dead', 'ios', 'Never')`)
	e.pushMany(5000, "normal")
	e.in(rolledBack, `ROLLBACK`)
	e.awaitAllFinal()

	e.expect("delivered 1 5000", `SELECT status, attempts, count(*) FROM push_outbox GROUP BY 1, 2`)
	e.expectSends(e.apns, 5000)
}

func TestRowThatCommitsBehindABusyQueueIsSent(t *testing.T) {
	e := setup(t)
	e.changeAPNs(func(r *relay.Route) { r.RateLimit = 20 })
	late := e.begin()
	e.in(late, `INSERT INTO push_outbox (device_token, platform, title) VALUES ('1a7e', 'ios', 'Late')`)
	e.pushMany(2000, "normal")
	e.start()
	e.apns.await(t, 3)
	e.in(late, `COMMIT`)
	e.db.Await(t, `SELECT status = 'delivered' FROM push_outbox WHERE title = 'Late'`)
}

func TestHighGoesBeforeNormalBeforeLow(t *testing.T) {
	e := setup(t)
	e.changeAPNs(func(r *relay.Route) { r.MaxInFlight = 1 })
	for _, priority := range []string{"low", "normal", "high"} {
		e.pushMany(2, priority)
	}
	e.start()
	var order []string
	for _, m := range e.apns.await(t, 6) {
		order = append(order, string(m.Priority))
	}
	if got := strings.Join(order, " "); got != "high high normal normal low low" {
		t.Errorf("order: %s", got)
	}
}

func TestSendAtIsKeptWithoutPolling(t *testing.T) {
	e := setup(t)
	e.cfg.PollInterval = time.Hour
	e.start()
	e.awaitLog("listening for notifications")
	e.exec(`INSERT INTO push_outbox (device_token, platform, title, send_at, expires_at)
		SELECT 'aa', 'ios', 'Hi', at, 'infinity' FROM unnest(ARRAY['-infinity', now() + '300 ms', now() + '600 ms', 'infinity']) at`)
	e.db.Await(t, `SELECT count(*) = 3 FROM push_outbox WHERE status = 'delivered'`)
	e.expect("delivered true 3, pending <nil> 1", `SELECT status, delivered_at >= send_at, count(*) FROM push_outbox GROUP BY 1, 2 ORDER BY 1`)
}

func TestBadRowsFailAloneAndUnsent(t *testing.T) {
	e := setup(t)
	e.cfg.Apps.CatchAll = false
	cases := []struct{ row, end, says string }{
		{`(device_token, platform) VALUES ('junk!', 'ios')`, "failed 0 invalid_token", "hex digits"},
		{`(device_token, platform) VALUES ('https://example.com/x', 'android')`, "failed 0 invalid_token", "URL"},
		{`(device_token, platform) VALUES (repeat('a', 100000), 'ios')`, "failed 0 invalid_token", "4,096"},
		{`(device_token) VALUES ('abcd')`, "failed 0 invalid_token", "set platform"},
		{`(device_token, platform) VALUES ('a@example.com', 'email')`, "failed 0 not_configured", "email is not configured"},
		{`(device_token, platform, app_id) VALUES ('aa', 'ios', 'other')`, "failed 0 not_configured", "apps list"},
		{`(user_id, app_id) VALUES ('1', 'other')`, "failed 0 not_configured", "apps list"},
		{`(device_token, platform, body) VALUES ('aa', 'ios', repeat('x', 300000))`, "failed 0 payload_too_large", "300000 bytes"},
		{`(user_id, body) VALUES ('1', repeat('x', 300000))`, "failed 0 payload_too_large", "300000 bytes"},
		{`(device_token, platform, headers) VALUES ('aa', 'ios', '[1]')`, "failed 0 invalid_payload", "not a JSON object"},
		{`(device_token, platform, headers) VALUES ('aa', 'ios', '{"a": {}}')`, "failed 0 invalid_payload", `header "a"`},
		{`(device_token, platform, expires_at) VALUES ('aa', 'ios', '-infinity')`, "failed 0 expired", "expires_at"},
		{`(user_id, expires_at) VALUES ('1', now())`, "failed 0 expired", "expires_at"},
		{`(user_id) VALUES ('nobody')`, "skipped 0 no_devices", "no active device"},
	}
	var ids []string
	for _, c := range cases {
		ids = append(ids, e.insert(c.row))
	}
	good := e.insert(`(device_token, platform, body) VALUES ('aa', 'ios', repeat('x', 200000))`)
	e.start()
	for i, c := range cases {
		e.expectEnd(ids[i], c.end)
		if said := e.query(`SELECT last_error FROM push_outbox WHERE id = $1`, ids[i]); !strings.Contains(said, c.says) {
			t.Errorf("%s: %q does not say %q", c.row, said, c.says)
		}
	}
	e.expectEnd(good, "delivered 1")
	if got := e.apns.all(); len(got) != 1 || len(got[0].Body) != 200000 {
		t.Errorf("got %d sends, want only the large good row, whole", len(got))
	}
}

func TestTopicsAndChannelsFindTheirProvider(t *testing.T) {
	e := setup(t)
	e.insert(`(topic, title) VALUES ('news', 'Hi')`)
	e.insert(`(channel_id, title) VALUES ('Y2g=', 'Hi')`)
	e.start()
	if fcm, apns := e.fcm.await(t, 1)[0], e.apns.await(t, 1)[0]; fcm.Topic != "news" || apns.ChannelID != "Y2g=" ||
		apns.Environment != outbox.Production {
		t.Errorf("fcm got %+v, apns got %+v", fcm, apns)
	}
}

func TestPanicAndHostileTextStayWithTheirRow(t *testing.T) {
	e := setup(t)
	e.apns.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		switch m.DeviceToken {
		case token(1):
			panic(m.DeviceToken)
		case token(2):
			return outbox.Result{Fault: outbox.FaultMessage, Reason: "a\x00b\xff\n" + m.DeviceToken + strings.Repeat("é", 5000)}, nil
		}
		return outbox.Result{ProviderMessageID: "id\x00\xff"}, nil
	})
	panics, hostile, good := e.push(1), e.push(2), e.push(3)
	e.start()
	e.expectEnd(panics, "failed 0 rejected")
	e.expectEnd(hostile, "failed 1 rejected")
	e.expectEnd(good, "delivered 1")
	e.expect("a b 0000…é true", `SELECT left(last_error, 10), octet_length(last_error) <= 1000 FROM push_outbox WHERE id = $1`, hostile)
	if log := e.log.String(); !strings.Contains(log, panics) || strings.Contains(log, token(1)) {
		t.Errorf("the log should name the row and not its token:\n%s", log)
	}
}

func TestRowsThatCamePastTheTriggerAreSent(t *testing.T) {
	e := setup(t)
	connect(t, e.db.AdminURL).MustExec(t, `DO $$ BEGIN
		SET LOCAL session_replication_role = replica;
		INSERT INTO push_outbox (device_token, platform, title, status) VALUES ('AA', 'ios', 'New', 'pending'), ('bb', 'ios', 'Old', 'delivered');
	END $$`)
	e.start()
	e.awaitAllFinal()
	e.expect("New 1, Old 0", `SELECT title, attempts FROM push_outbox WHERE status = 'delivered' ORDER BY 1`)
}

func TestStopFinishesWhatIsInFlightAndLeaksNothing(t *testing.T) {
	e := setupOn(t, pgtest.New(t))
	e.pushMany(300, "normal")
	before := goleak.IgnoreCurrent()
	results := e.apns.stall()
	r := e.start()
	e.apns.await(t, 1)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		r.stop()
	}()
	e.until("not ready", func() bool { return r.Ready(t.Context()) != nil })
	close(results)
	<-stopped

	e.expect("delivered, pending", `SELECT DISTINCT status FROM push_outbox ORDER BY 1`)
	e.expectSends(e.apns, pgtest.Value[int](t, e.db, `SELECT count(*) FROM push_outbox WHERE status = 'delivered'`))
	goleak.VerifyNone(t, before)
}

func TestRunRefusesWhatWaitingCannotMend(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	run := func(cfg relay.Config) error {
		r, err := relay.New(cfg)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		return r.Run(ctx)
	}
	if err := run(relay.Config{DatabaseURL: db.URL, NoMigrate: true}); !errors.Is(err, migrations.ErrSchemaBehind) {
		t.Errorf("unmigrated: %v", err)
	}
	if err := run(relay.Config{DatabaseURL: strings.Replace(db.URL, "app:", "app:x", 1)}); err == nil || !strings.Contains(err.Error(), "password") {
		t.Errorf("wrong password: %v", err)
	}
	if err := run(relay.Config{DatabaseURL: "postgres://u:secret@[/"}); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("malformed URL: %v", err)
	}
}
