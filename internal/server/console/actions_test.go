package console

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestRequeueAndCancelOneRow(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, delivered, failed := s.family()
	s.get("/console/pushes/"+delivered).lacks("Re-queue", "Cancel")
	s.post("/console/pushes/" + delivered + "/requeue").shows("Nothing changed")
	s.post("/console/pushes/" + failed + "/cancel").shows("Nothing changed")

	s.get("/console/pushes/" + parent).shows("Re-queue for 1 failed device")
	s.post("/console/pushes/"+parent+"/requeue").shows("Re-queued.", "Waiting for 1 of 2 devices")
	s.expectStatus(failed, "pending")
	s.post("/console/pushes/" + parent + "/requeue").shows("Nothing changed")

	s.post("/console/pushes/" + parent + "/cancel").shows("Cancelled.")
	s.expectStatus(failed, "cancelled")
	s.expectStatus(delivered, "delivered")
	s.post("/console/pushes/" + failed + "/requeue").shows("Re-queued.")
	s.expectStatus(parent, "queued")
}

func TestRequeueAGroupChangesWhatWasCounted(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	_, _, child := s.family()
	fail := func(app, status, code, ago string) string {
		return s.insert(`(topic, app_id, status, error_code, updated_at) VALUES ('a', $1, $2, $3, now() - $4::text::interval)`, app, status, code, ago)
	}
	recent := fail("default", "failed", "unregistered", "1 minute")
	spared := []string{
		fail("default", "failed", "unregistered", "3 hours"), fail("default", "failed", "unregistered", "3 days"),
		fail("news", "failed", "unregistered", "0"), fail("default", "failed", "rejected", "0"),
	}
	cancelled := fail("default", "cancelled", "unregistered", "0")

	confirm := s.get("/console/requeue?code=unregistered&app=default").
		shows("2 pushes that failed in the last hour 3 pushes that failed in the last day 4 pushes that failed at any time")
	spared = append(spared, fail("default", "failed", "unregistered", "0"))
	var form []string
	for _, name := range []string{"code", "app", "since", "until"} {
		form = append(form, name, confirm.field(name))
	}
	s.post("/console/requeue", form...).shows("Re-queued 2 pushes.")
	s.post("/console/requeue", form...).shows("Re-queued 0 pushes.")
	s.expectStatus(child, "pending")
	s.expectStatus(recent, "pending")
	s.expectStatus(cancelled, "cancelled")
	for _, id := range spared {
		s.expectStatus(id, "failed")
	}
}

func TestALargeGroupIsRequeuedInRounds(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.db.MustExec(t, `INSERT INTO push_outbox (topic, status, error_code, updated_at)
		SELECT 'a', 'failed', 'rejected', now() - n * interval '1 ms' FROM generate_series(1, $1::int + 5) n`, query.RequeueScanned)
	confirm := s.get("/console/requeue?code=rejected").shows("the latest 10,000 pushes", "there are more")
	form := []string{"code", "rejected", "since", confirm.field("since"), "until", confirm.field("until")}
	s.post("/console/requeue", form...).shows("Re-queued 10,000 pushes.", "rejected 5 ")
	s.post("/console/requeue", form...).shows("Re-queued 0 pushes.")
}

func TestReactivate(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	id := pgtest.Value[string](t, s.db, `SELECT id::text FROM push_devices WHERE NOT is_active`)
	back := s.get("/console/pushes?user=42").field("back")
	s.post("/console/devices/"+id+"/reactivate", "back", back).shows("active again", "User 42").lacks("Deactivated")
	if !pgtest.Value[bool](t, s.db, `SELECT is_active FROM push_devices WHERE id = $1`, id) {
		t.Error("the device is inactive")
	}
}

func TestSendATest(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	device := pgtest.Value[string](t, s.db, `SELECT id::text FROM push_devices WHERE is_active`)
	s.get("/console/send?device=" + device).shows("iPhone 16 (9f3c51…90c5d1)").lacks(phoneToken)
	for want, form := range map[string][]string{
		"default 42 " + phoneToken + " ios": {"device", device},
		"shop 7":                            {"user", " 7 ", "app", "shop"},
		"default abc:def android":           {"token", "abc:def\n", "platform", "android"},
	} {
		s.post("/console/send", append(form, "title", want)...).shows("The test push is in the outbox", "pending")
		if got := pgtest.Value[string](t, s.db, `SELECT concat_ws(' ', app_id, user_id, device_token, platform) FROM push_outbox WHERE title = $1`, want); got != want {
			t.Errorf("row %q, want %q", got, want)
		}
	}
	for mistake, form := range map[string][]string{
		"Give a user or a token":          {"title", "Hi"},
		"Give a title or a body":          {"user", "7"},
		"data cannot be read as JSON":     {"user", "7", "data", "{“a”: 1}"},
		"variables must be a JSON object": {"user", "7", "template", "hello", "vars", "[1]"},
		"give its name too":               {"user", "7", "title", "Hi", "vars", "{}"},
		"cannot store this JSON":          {"user", "7", "data", `{"a": "\u0000"}`},
		"Pick a platform":                 {"title", "Hi", "user", "7", "platform", "palm"},
		"The app is longer":               {"title", "Hi", "user", "7", "app", strings.Repeat("a", 513)},
		"The user is longer":              {"title", "Hi", "user", strings.Repeat("a", 2049)},
	} {
		s.post("/console/send", form...).answers(400).shows(mistake)
	}
}

func TestSendDataATemplateAndToTheSandbox(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	for want, form := range map[string][]string{
		`{"order": 1001} sandbox`:  {"data", "{\r\n\"order\": 1001}\r\n", "sandbox", "on"},
		`hello {"name": "Ada"} fr`: {"title", sampleTitle, "body", sampleBody, "template", " hello", "vars", `{"name":"Ada"}`, "locale", "fr"},
		`Mine hello`:               {"title", "Mine", "template", "hello"},
	} {
		s.post("/console/send", append(form, "user", want)...).shows("The test push is in the outbox")
		if got := pgtest.Value[string](t, s.db, `
			SELECT concat_ws(' ', title, body, data, template, vars, locale, environment) FROM push_outbox WHERE user_id = $1`, want); got != want {
			t.Errorf("row %q, want %q", got, want)
		}
	}
	if got := s.post("/console/send", "token", phoneToken, "data", "{").answers(400).field("token"); got != phoneToken {
		t.Errorf("after a mistake, the form has the token %q", got)
	}
}
