package console

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/query"
)

func (s *site) holdLane(app, provider string) {
	s.db.MustExec(s.t, `INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, error_code, reason, since, reported_at)
		VALUES ('a', $1, $2, 'production', '', 'held', 'credentials', 'APNs answered 403 InvalidProviderToken: check the team id and key id',
			now() - interval '4 minutes', now() + interval '1 hour')`, app, provider)
}

func TestEmptyStates(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{Inbox: new(Inbox)})
	s.get(root).shows("The outbox is empty", "No push finished", "No failed push", "Oldest due none").lacks("Sign out")
	s.get("/console/pushes").shows("The outbox is empty")
	s.get("/console/pushes?user=7").shows("no active device", "No push for this recipient")
	s.get("/console/requeue?code=rejected").shows("nothing to re-queue")
	s.get("/console/inbox").shows("Nothing has arrived")
	s.post("/console/search", "q", phoneToken).answers(404).shows("Nothing matches “9f3c51…90c5d1”", "rolled back").lacks(phoneToken)
}

func TestOverview(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, _, _ := s.family()
	s.db.MustExec(t, `UPDATE push_outbox SET status = 'failed', error_code = 'unregistered', revision = revision + 1 WHERE id = $1`, parent)
	s.holdLane("default", "apns")
	s.db.MustExec(t, `INSERT INTO push_outbox (user_id, next_attempt_at) VALUES ('1', now() - interval '10 minutes'), ('2', now()), ('3', 'infinity')`)
	s.db.MustExec(t, `INSERT INTO push_outbox (user_id, status, error_code) VALUES ('4', 'skipped', 'no_devices'), ('5', 'cancelled', 'rate_limited')`)
	s.db.MustExec(t, `INSERT INTO push_outbox (topic, status, error_code) SELECT 'news', 'failed', 'rejected' FROM generate_series(0, $1::int)`, query.FailuresScanned)
	s.db.MustExec(t, `INSERT INTO push_tallies SELECT date_trunc('minute', now() - ago::interval), status, pushes FROM (VALUES
		('0', 'delivered', 1200), ('30 minutes', 'failed', 3), ('5 hours', 'delivered', 50), ('30 hours', 'delivered', 7), ('0', 'skipped', 9)) t (ago, status, pushes)`)

	s.get(root).shows(
		"Due now 2 Oldest due 10 min Due later 1 Held lanes 1",
		"Last hour 1,200 delivered 3 failed 2,000 in 1 min", "Last day 1,250 delivered 3 failed",
		"held default apns production credentials APNs answered 403",
		"rejected 1,000+ The provider refused", "unregistered 1 The app was removed",
	).lacks("no_devices", "rate_limited", "The outbox is empty")
}

func TestAUsersPageSaysWhy(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.insert(`(device_token, title) VALUES ($1, 'Straight to the phone')`, phoneToken)
	s.insert(`(user_id, title) VALUES ('43', 'For somebody else')`)
	s.family()
	s.post("/console/search", "q", " '42'\u200b\n").shows(
		"Latest push: Order shipped", "Accepted for 1 of 2 devices", "iPad Air 41b7e0…7e0a3d APNs answered 410 Unregistered.",
		"Turned off: marketing Quiet 00:00–24:00 Europe/Paris: on now", "Deactivated just now : unregistered", "Straight to the phone",
	).lacks(phoneToken, tabletToken, "For somebody else", "no active device")
}

func TestSearch(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, _, _ := s.family()
	s.insert(`(device_token, platform, title) VALUES ('ada@example.com', 'email', 'By address')`)
	s.insert(`(user_id, title) VALUES ('ada@example.com', 'By user id')`)
	s.insert(`(user_id, title) VALUES ('7d0c2f0e-58f1-4a43-9b1c-0d6e3c1f2a55', 'To a UUID')`)

	s.get("/console/search?q="+strings.ToUpper(parent)).shows("On the phone", "Row id "+parent)
	s.post("/console/search", "q", "<"+strings.ToUpper(tabletToken)+">").
		shows("Token 41b7e0…7e0a3d", "of user 42", "failed unregistered APNs answered 410").lacks(tabletToken, "9f3c51")
	s.post("/console/search", "q", "ada@example.com").shows("By address", "By user id")
	s.post("/console/search", "q", "7d0c2f0e-58f1-4a43-9b1c-0d6e3c1f2a55").shows("To a UUID")
	s.post("/console/search", "q", "%").answers(404)
}

func TestFiltersAndPages(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.db.MustExec(t, `INSERT INTO push_outbox (user_id, app_id, status, title, error_code)
		SELECT '42', app, status, app || ':' || status, CASE status WHEN 'failed' THEN 'rejected' WHEN 'skipped' THEN 'opted_out' END
		FROM unnest('{shop,news}'::text[]) app, unnest($1::text[]) status`, statuses)
	for _, user := range []string{"", "42"} {
		for _, status := range statuses {
			page := s.get(link("pushes", "user", user, "app", "shop", "status", string(status))).shows("shop:"+string(status)).lacks("news:", "may be missing")
			if rows := strings.Count(page.html, "shop:"); rows != 1 {
				t.Errorf("%s lists %d rows", page.url, rows)
			}
		}
	}
	s.get("/console/pushes?status=failed&code=expired").shows("No push matches")

	s.db.MustExec(t, `INSERT INTO push_outbox (topic, status, title, updated_at)
		SELECT 'news', 'delivered', '#' || n || '#', now() + interval '1 day' - n * interval '1 s' FROM generate_series(1, 600) n`)
	s.get("/console/pushes").shows("#1#", "#50#", "Older").lacks("#51#", "Newer")
	s.get("/console/pushes?page=2").shows("#51#", "#100#", "Newer").lacks("#50#")
	s.get("/console/pushes?page=10").shows("#500#", "may be missing").lacks("Older")
}

func TestABusyUsersLatestPushIsFound(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.db.MustExec(t, `INSERT INTO push_outbox (user_id, title) SELECT '42', 'Earlier' FROM generate_series(1, $1::int + 100)`, query.RecipientScanned)
	s.insert(`(user_id, title) VALUES ('42', 'The last')`)
	s.get("/console/pushes?user=42").shows("Latest push: The last", "may be missing")
}

func TestAWaitingRowSaysWhatItWaitsFor(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.holdLane("default", "apns")
	for row, why := range map[string]string{
		`(device_token, platform, app_id) VALUES ('aa', 'ios', 'any')`:                                             "its lane is held: APNs answered 403",
		`(device_token, platform, environment) VALUES ('aa', 'ios', 'sandbox')`:                                    "Waiting for a relay",
		`(topic, send_at) VALUES ('a', now() + interval '3 hours')`:                                                "Scheduled by send_at: due in 3 h",
		`(topic, send_at, expires_at) VALUES ('a', 'infinity', '-infinity')`:                                       "due never",
		`(topic, next_attempt_at) VALUES ('a', now() - interval '5 minutes')`:                                      "Due for 5 min, and no relay has taken it",
		`(topic, next_attempt_at) VALUES ('a', now() + interval '5 hours')`:                                        "quiet hours",
		`(topic, next_attempt_at, last_error) VALUES ('a', now() + interval '5 hours', 'the user''s quiet hours')`: "Put off: the user's quiet hours. It is due in 5 h.",
		`(topic, status, last_error) VALUES ('a', 'retrying', 'FCM answered 503')`:                                 "FCM answered 503. The next attempt",
		`(topic, status, lease_until) VALUES ('a', 'queued', now() + interval '1 hour')`:                           "On its way",
		`(topic, status, lease_until) VALUES ('a', 'queued', now())`:                                               "has stopped",
	} {
		s.get("/console/pushes/"+s.insert(row)).shows(why, "Cancel this push")
	}
}

func TestARowsPage(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, _, failed := s.family()
	s.get("/console/pushes/"+parent).shows("Order shipped It arrives on Friday", "12345678901234567890", "iPhone 16", "iPad Air").lacks(phoneToken)
	s.db.MustExec(t, `UPDATE push_outbox SET headers = '{"apns-priority": "5", "Authorization": "Bearer hush"}', attempt_log = jsonb_build_array(
		jsonb_build_object('at', '2026-03-01T10:30:00.5+01:00', 'code', 'provider_unavailable', 'error', 'APNs answered 503'),
		jsonb_build_object('at', '2026-03-01 09:30:02+00', 'code', 'unregistered', 'error', 'APNs answered 410')) WHERE id = $1`, failed)
	s.get("/console/pushes/"+failed).shows(
		"2026-03-01 09:30:00 UTC provider_unavailable APNs answered 503. 2026-03-01 09:30:02 UTC unregistered APNs answered 410.",
		`apns-priority: "5"`, "Authorization: (hidden)", "the push to the user",
	).lacks("hush", tabletToken)

	for _, row := range []string{
		`(device_token, title, payload) VALUES (repeat('a', 1000000), repeat('é', 1000000), to_jsonb(repeat('a', 1000000)))`,
		`(topic, payload, headers, attempt_log) VALUES ('a', (repeat('[', 5000) || repeat(']', 5000))::jsonb, '7', '7')`,
	} {
		for _, page := range []visit{s.get("/console/pushes/" + s.insert(row)), s.get("/console/pushes")} {
			if page.answers(200); len(page.html) > 30_000 {
				t.Errorf("%s has %d bytes", page.url, len(page.html))
			}
		}
	}
}

func TestTextStaysText(t *testing.T) {
	t.Parallel()
	const markup = `"'><marquee>&x=#`
	inbox := new(Inbox)
	inbox.Add(channel.Arrival{Provider: markup, ID: markup, Title: markup, Body: markup, Content: markup})
	s := setup(t, Config{Inbox: inbox})
	s.holdLane(markup, markup)
	s.db.MustExec(t, `INSERT INTO push_devices (user_id, app_id, device_name, device_token, platform) VALUES ($1, $1, $1, 'aa', 'ios')`, markup)
	id := s.insert(`(user_id, app_id, title, body, category, payload, status, error_code, last_error)
		VALUES ($1, $1, $1, $1, $1, to_jsonb($1::text), 'failed', $1, $1)`, markup)
	for _, target := range []string{
		root, link("pushes"), link("pushes/" + id), link("search", "q", markup), link("search", "q", "x"+markup+"x"),
		link("pushes", "user", markup, "app", markup, "code", markup), link("requeue", "code", markup, "app", markup), link("inbox"),
		link("campaigns"), link("campaigns/" + s.campaign(`(name, app_id, title, template, category) VALUES ($1, $1, $1, $1, $1)`, markup)),
		link("devices"), link("devices", "app", markup),
	} {
		s.get(target).shows(markup).lacks("<marquee>")
	}
	if got := s.get(link("send", "user", markup)).lacks("<marquee>").field("user"); got != markup {
		t.Errorf("user %q", got)
	}
}

func TestTheOverviewStartsWithWhatNeedsAttention(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	s.insert(`(topic, next_attempt_at) VALUES ('a', now() - interval '5 minutes')`)
	s.get(root).shows("has been due for 5 min", "check that one is running")

	s.holdLane("news", "apns")
	s.db.MustExec(t, `INSERT INTO push_lane_states VALUES ('a', 'shop', 'fcm', '', '', 'open', NULL, NULL, now(), now())`)
	rest := s.get(root).lacks(">Pause<").text()
	for _, part := range []string{"held news apns", "Failures", "unregistered", "Last hour", "1 lane is working", "open shop fcm"} {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing or out of order", part)
		}
	}
}

func TestARowShowsWhatItsTemplateGave(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	id := s.insert(`(device_token, platform, template, vars) VALUES ($1, 'ios', 'welcome', '{"name": "Ada"}')`, phoneToken)
	s.get("/console/pushes/"+id).shows("Template welcome", `"name": "Ada"`, "once the push has been sent").lacks("no banner")
	s.db.MustExec(t, `UPDATE push_outbox SET rendered = '{"locale": "fr", "title": "Bonjour Ada"}', revision = revision + 1`)
	s.get("/console/pushes/"+id).shows("On the phone Bonjour Ada", "Template's locale fr")
	s.get("/console/pushes").shows("Bonjour Ada")
}

func TestACountOfChildrenSaysThatItStopped(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent := s.insert(`(user_id, status) VALUES ('42', 'delivered')`)
	s.db.MustExec(t, `INSERT INTO push_outbox (parent_id, device_token, status)
		SELECT $1, 'aa', 'delivered' FROM generate_series(0, $2::int)`, parent, query.ChildrenCounted)
	s.get("/console/pushes/" + parent).shows("Accepted for 1,000 of the 1,000 devices that were counted")
}
