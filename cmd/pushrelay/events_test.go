package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const eventsSecret = "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="

// eventsReceiver is an app's server, which checks each signature.
type eventsReceiver struct {
	t      *testing.T
	url    string
	down   atomic.Bool
	events chan gjson.Result
}

func receiveEvents(t *testing.T, secret string) *eventsReceiver {
	verifier, err := standardwebhooks.NewWebhook(secret)
	check(t, err)
	r := &eventsReceiver{t: t, events: make(chan gjson.Result, 100)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		if r.down.Load() || verifier.Verify(body, request.Header) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		r.events <- gjson.ParseBytes(body)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL + "/events"
	return r
}

func (r *eventsReceiver) next() gjson.Result {
	r.t.Helper()
	select {
	case event := <-r.events:
		return event
	case <-time.After(deadline):
		r.t.Fatal("no event arrived")
		return gjson.Result{}
	}
}

func TestAnEventSurvivesAKillAfterItsFailure(t *testing.T) {
	t.Parallel()
	// The app's constraint stops an event just after the failure's commit. Without it, the event gets as far as its receiver.
	for name, hurdle := range map[string]string{"before its row": "event_type IS NULL", "with its row": "true"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sh, db := withDatabase(t)
			receiver := receiveEvents(t, eventsSecret)
			receiver.down.Store(true)
			sh = sh.with("PUSH_EVENTS_URL="+receiver.url, "PUSH_WEBHOOK_SECRET="+eventsSecret, "PUSH_WEBHOOK_ALLOW_NETWORKS=127.0.0.1", "PUSH_LEASE=2s")
			db.MustExec(t, `ALTER TABLE push_outbox ADD CONSTRAINT hurdle CHECK (`+hurdle+`)`)
			id := insertPush(t, db)

			relay := sh.serve()
			db.Await(t, `SELECT EXISTS (SELECT FROM push_new_events WHERE due > now()) OR EXISTS (SELECT FROM push_outbox WHERE status = 'retrying')`)
			relay.signal(syscall.SIGKILL).ends(-1)
			db.MustExec(t, `ALTER TABLE push_outbox DROP CONSTRAINT hurdle; UPDATE push_new_events SET due = now()`)
			receiver.down.Store(false)

			sh.serve()
			equal(t, "the event", receiver.next().Get("[type,data.id,data.error_code]").Raw, `["push.failed","`+id+`","not_configured"]`)
		})
	}
}

func TestEventSettingsAreCheckedAndReloaded(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, _ = sh.withAPNs()
	receiver := receiveEvents(t, eventsSecret)
	wanting := sh.with("PUSH_EVENTS_URL=" + receiver.url)
	wanting.fails(exitFailure, "serve", "PUSH_EVENTS_URL: events are signed", "PUSH_WEBHOOK_SECRET")
	wanting.fails(exitFailure, "doctor", "FAILED events", "PUSH_WEBHOOK_SECRET", "ok apns", "1 check failed")
	wanting = wanting.with("PUSH_WEBHOOK_SECRET=" + eventsSecret)
	wanting.fails(exitFailure, "doctor", "FAILED events", "PUSH_WEBHOOK_ALLOW_NETWORKS")
	wanting.serve().stop().await("events will fail: add its range")
	wanting = wanting.with("PUSH_WEBHOOK_ALLOW_NETWORKS=127.0.0.1")
	contains(t, wanting.ok("doctor"), "ok events")
	stranger := httptest.NewTLSServer(http.NotFoundHandler())
	defer stranger.Close()
	wanting.with("PUSH_EVENTS_URL="+stranger.URL).fails(exitFailure, "doctor", "FAILED events", "PUSH_CA_FILE")

	const settings = "webhook: {secret: " + eventsSecret + ", allow_networks: 127.0.0.1}\n"
	relay := sh.serve("--config", sh.write("relay.yaml", settings))
	equal(t, "targets", pgtest.Value[int](t, db, `SELECT count(*) FROM push_event_targets`), 0)
	sh.write("relay.yaml", "events_url: "+receiver.url)
	relay.signal(syscall.SIGHUP).await("reload refused.*events are signed")
	sh.write("relay.yaml", settings+"events: [push.delivered]\nevents_url: "+receiver.url)
	relay.signal(syscall.SIGHUP)
	db.Await(t, `SELECT EXISTS (TABLE push_event_targets)`)
	id := insertPush(t, db)
	equal(t, "the event", receiver.next().Get("[type,data.id]").Raw, `["push.delivered","`+id+`"]`)
}

func TestAReceiptComesBackOverHTTP(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	receiver := receiveEvents(t, eventsSecret)
	addr := sh.with("PUSH_WEBHOOK_SECRET="+eventsSecret, "PUSH_WEBHOOK_ALLOW_NETWORKS=127.0.0.1").serve().httpAddr()
	db.MustExec(t, `SELECT push_register_device($1 || n, 'webhook', user_id => 'ann') FROM generate_series(1, 2) n`, receiver.url)
	open := func() {
		report := `{"event": "opened", "receipt": ` + receiver.next().Get("data.push_receipt").Raw + `}`
		contains(t, call(t, "POST", addr+"/push/receipts", report, 200), `"known":true`)
		receiver.next()
	}

	id := gjson.Get(call(t, "POST", addr+"/push/send", `{"user_id": "ann", "title": "Hi", "track": true}`, 202), "id").Str
	open()
	row := gjson.Parse(call(t, "GET", addr+"/push/outbox/"+id, "", 200))
	contains(t, row.Get("children.#.opened_at").Raw, "null", `"`+row.Get("opened_at").Str+`"`)
	contains(t, sh.ok("status", id), "received 20", "opened 20")

	id = gjson.Get(call(t, "POST", addr+"/push/campaigns", `{"everyone": true, "platforms": ["webhook"], "title": "Hi", "track": true}`, 202), "id").Str
	open()
	db.Await(t, `SELECT status = 'finished' FROM push_campaigns`)
	contains(t, call(t, "GET", addr+"/push/campaigns/"+id, "", 200), `"opened":1`)
	contains(t, call(t, "GET", addr+"/console/campaigns/"+id, "", 200), "<dt>Opened</dt><dd>50")

	contains(t, call(t, "POST", addr+"/push/receipts", `{"receipt": "made-up", "event": "received"}`, 200), `"known":false`)
	contains(t, call(t, "POST", addr+"/push/receipts", `{"receipt": "made-up", "event": "clicked"}`, 400), "opened")
	contains(t, call(t, "POST", addr+"/push/receipts", `{"event": "opened"}`, 400), "receipt is required")
}

func TestExposReceiptsAreFetchedAfterAKill(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh.simulate()
	secret, err := os.ReadFile(filepath.Join(sh.dir, "sim", "webhook-secret.txt"))
	check(t, err)
	receiver := receiveEvents(t, strings.TrimSpace(string(secret)))
	sh = sh.with("PUSH_EVENTS_URL="+receiver.url, "PUSH_EVENTS=push.failed", "PUSH_EXPO_RECEIPT_DELAY=1h")
	db.MustExec(t, `SELECT push_register_device('ExponentPushToken[' || name || '-1]', 'ios', user_id => name)
			FROM unnest('{fine,late-gone,late-credentials}'::text[]) name;
		INSERT INTO push_outbox (user_id, title) SELECT user_id, 'Hi' FROM push_devices;
		INSERT INTO push_campaigns (everyone, title) VALUES (true, 'Hi')`)

	relay := sh.serve(simulated)
	db.Await(t, `SELECT count(*) = 9 AND (SELECT status = 'finished' FROM push_campaigns) FROM push_outbox WHERE status = 'delivered'`)
	relay.signal(syscall.SIGKILL).ends(-1)
	db.MustExec(t, `TRUNCATE push_river.river_job CASCADE; UPDATE push_confirmations SET due = due - interval '1 hour'`)

	sh.serve(simulated)
	const failure = "[data.user_id,data.error_code]"
	contains(t, receiver.next().Get(failure).Raw+receiver.next().Get(failure).Raw, `["late-gone","unregistered"]`, `["late-credentials","credentials"]`)
	db.Await(t, `SELECT NOT EXISTS (TABLE push_confirmations)`)
	lacks(t, pgtest.Value[string](t, db, `SELECT string_agg(concat(last_error, payload), ' ') FROM push_outbox`), "late-gone-1", "late-credentials-1")
	equal(t, "deactivated", pgtest.Value[string](t, db, `SELECT string_agg(user_id, ' ') FROM push_deactivated_devices`), "late-gone")
	equal(t, "the campaign", pgtest.Value[string](t, db, `SELECT concat_ws(' ', status, delivered, failed) FROM push_campaign_progress`), "finished 1 2")
}
