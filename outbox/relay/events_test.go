package relay_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

const eventsURL = "https://shop.example/events"

var everyEvent = []outbox.EventType{outbox.EventPushDelivered, outbox.EventPushFailed, outbox.EventPushSkipped,
	outbox.EventPushOpened, outbox.EventDeviceDeactivated, outbox.EventCampaignFinished}

type event struct {
	Type      string
	Timestamp time.Time
	Data      struct {
		ID, Status, Name          string
		AppID                     string `json:"app_id"`
		UserID                    string `json:"user_id"`
		ErrorCode                 string `json:"error_code"`
		DeviceToken               string `json:"device_token"`
		Reason                    string `json:"deactivated_reason"`
		Delivered, Failed, Opened int
	}
}

// wantEvents returns the default app's webhook channel.
func (e *env) wantEvents(types ...outbox.EventType) *provider {
	webhook := newProvider()
	e.cfg.Apps.Routes["default"][outbox.ProviderWebhook] = relay.Route{Sender: webhook, RetryFor: time.Hour, MaxInFlight: 8}
	e.cfg.Apps.Events = map[string]relay.Events{"default": {URL: eventsURL, Types: types}}
	return webhook
}

func (e *env) awaitQuiet() {
	e.Helper()
	e.db.Await(e, `SELECT NOT EXISTS (SELECT FROM push_new_events) AND NOT EXISTS (SELECT FROM push_parent_checks)
		AND NOT EXISTS (SELECT FROM push_campaigns WHERE finished_at IS NULL) AND NOT EXISTS (SELECT FROM push_outbox WHERE finished_at IS NULL)`)
}

// expectEvents waits until nothing is left to do, and compares "type user status-or-reason code", in any order.
func (e *env) expectEvents(webhook *provider, want ...string) (events []event) {
	e.Helper()
	e.awaitQuiet()
	var got []string
	for _, m := range webhook.all() {
		var one event
		if err := json.Unmarshal(m.Payload, &one); err != nil || one.Timestamp.IsZero() || m.Provider != outbox.ProviderWebhook {
			e.Errorf("%s is no event: %v", m.Payload, err)
		}
		if strings.Contains(string(m.Payload), strings.Repeat("0", 60)) != (one.Type == "device.deactivated") {
			e.Errorf("only device.deactivated has the token: %s", m.Payload)
		}
		events = append(events, one)
		got = append(got, strings.Join(strings.Fields(fmt.Sprintln(one.Type, one.Data.UserID, one.Data.Status, one.Data.Reason, one.Data.ErrorCode)), " "))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		e.Errorf("events\n got: %q\nwant: %q", got, want)
	}
	return events
}

func TestEachKindOfChangeRaisesOneEvent(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(everyEvent...)
	e.apns.forToken(token(3), gone)
	e.register("ann", 1)
	e.register("ann", 2)
	e.register("bob", 3)
	e.register("dan", 4)
	e.exec(`INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi'), ('bob', 'Hi'), ('cat', 'Hi');
		INSERT INTO push_outbox (user_id, title, send_at, expires_at) VALUES ('eve', 'Hi', now() + interval '1 day', now())`)
	e.push(9)
	cancelled := e.insert(`(user_id, title, send_at) VALUES ('ann', 'Hi', now() + interval '1 day')`)
	e.start()
	e.awaitLog("relay started")
	e.exec(`UPDATE push_outbox SET status = 'cancelled' WHERE id = $1`, cancelled)
	e.exec(`BEGIN; SELECT push_unregister_user('ann'); ROLLBACK; SELECT push_unregister_user('dan'); SELECT push_unregister_user('dan')`)
	e.exec(`SELECT push_import_devices(ARRAY['{"device_token": "` + token(4) + `", "platform": "ios", "app_id": "default", "is_active": false}'])`)
	e.expectEvents(webhook, "push.delivered ann delivered", "push.failed bob failed unregistered", "device.deactivated bob unregistered",
		"push.skipped cat skipped no_devices", "push.failed eve failed expired", "push.delivered delivered", "device.deactivated dan logout")
}

func TestACampaignRaisesOneEventWithItsCounts(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(everyEvent...)
	e.apns.forToken(token(3), outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected})
	for n := 1; n <= 3; n++ {
		e.register("ann", n)
	}
	e.exec(`INSERT INTO push_campaigns (name, everyone, title, template) VALUES ('sale', true, 'Hi', NULL), ('broken', true, NULL, 'unknown')`)
	e.start()
	for _, one := range e.expectEvents(webhook, "campaign.finished finished", "campaign.finished failed invalid_template") {
		if d := one.Data; d.Name == "sale" && (d.Delivered != 2 || d.Failed != 1) {
			t.Errorf("the counts: %+v", d)
		}
	}
}

func TestEventsFollowEachAppsSettings(t *testing.T) {
	e := setup(t)
	shared, own := e.wantEvents(outbox.EventPushSkipped), newProvider()
	apps := e.cfg.Apps
	apps.CatchAll = false
	apps.Routes["shop"] = map[outbox.Provider]relay.Route{outbox.ProviderWebhook: {Sender: own}}
	apps.Routes["blog"] = map[outbox.Provider]relay.Route{outbox.ProviderAPNs: {Sender: e.apns}}
	apps.Routes["quiet"] = apps.Routes["blog"]
	apps.Events["shop"] = relay.Events{URL: "https://own.example", Types: everyEvent}
	apps.Events["blog"] = apps.Events["default"]
	e.cfg.Apps = apps
	const toEachApp = `INSERT INTO push_outbox (app_id, user_id, title) SELECT a, a, 'Hi' FROM unnest('{default,shop,blog,quiet,unlisted}'::text[]) a`
	e.exec(toEachApp)
	r := e.start()
	e.expectEvents(shared, "push.skipped default skipped no_devices", "push.skipped blog skipped no_devices")
	e.expectEvents(own, "push.skipped shop skipped no_devices")
	if url := own.all()[0].DeviceToken; url != "https://own.example" {
		t.Errorf("shop's event went to %s", url)
	}

	apps.Events = nil
	r.SetApps(apps)
	e.db.Await(t, `SELECT NOT EXISTS (SELECT FROM push_event_targets)`)
	e.exec(toEachApp)
	e.awaitQuiet()
	e.expect("3", `SELECT count(event_type) FROM push_outbox`)
}

func TestADeadEventsURLDelaysNoPushAndLosesNoEvent(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(outbox.EventPushSkipped)
	release := make(chan struct{})
	webhook.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		if m.DeviceToken != eventsURL {
			return outbox.Result{}, nil
		}
		<-release
		return unavailable, nil
	})
	e.exec(`INSERT INTO push_outbox (user_id, title) SELECT n, 'Hi' FROM generate_series(1, 50) n`)
	r := e.start()
	webhook.await(t, 1)
	e.expectEnd(e.insert(`(device_token, platform, title) VALUES ('https://shop.example/orders', 'webhook', 'Hi')`), "delivered 1")

	close(release)
	e.cfg.Apps.Events["default"] = relay.Events{URL: "https://shop.example/fixed", Types: everyEvent[:1]}
	r.SetApps(e.cfg.Apps)
	e.awaitQuiet()
	e.expect("delivered 50", `SELECT status, count(*) FROM push_outbox WHERE event_type IS NOT NULL GROUP BY 1`)
}

func TestAnEventThatFailsRaisesNoneAndCanBeRequeued(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(everyEvent...)
	webhook.always(gone)
	e.exec(`SELECT push_register_device($1, 'webhook')`, eventsURL)
	e.push(1)
	e.start()
	e.expectEvents(webhook, "push.delivered delivered")
	e.expect("true", `SELECT is_active FROM push_devices`)

	webhook.script(nil)
	e.exec(`UPDATE push_outbox SET status = 'pending' WHERE status = 'failed'`)
	e.expectEvents(webhook, "push.delivered delivered", "push.delivered delivered")
	e.expect("delivered events///default", `SELECT status, lane FROM push_outbox WHERE event_type IS NOT NULL`)
}

func TestAConstraintThatRefusesAnEventStopsNothingElse(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(everyEvent...)
	e.exec(`ALTER TABLE push_outbox ADD CONSTRAINT apps_own CHECK (event_user_id <> 'ann');
		INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi'), ('bob', 'Hi')`)
	e.start()
	e.db.Await(t, `SELECT count(*) = 1 AND bool_and(due > now()) FROM push_new_events`)
	e.exec(`ALTER TABLE push_outbox DROP CONSTRAINT apps_own; UPDATE push_new_events SET due = now()`)
	e.expectEvents(webhook, "push.skipped ann skipped no_devices", "push.skipped bob skipped no_devices")
}

func TestErasingAUserTakesTheirEvents(t *testing.T) {
	e := setup(t)
	e.wantEvents(everyEvent...)
	e.register("ann", 1)
	e.register("bob", 2)
	e.push(1)
	e.exec(`INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi'), ('bob', 'Hi')`)
	r := e.start()
	e.awaitQuiet()
	r.stop()
	e.exec(`SELECT push_unregister_user('ann'); SELECT push_unregister_user('bob'); SELECT push_unregister_user('ann', erase => true)`)
	e.expect("bob, bob", `SELECT payload #>> '{data,user_id}' FROM push_outbox WHERE event_type IS NOT NULL
		UNION ALL SELECT body #>> '{data,user_id}' FROM push_new_events`)
}
