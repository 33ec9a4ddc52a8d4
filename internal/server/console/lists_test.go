package console

import (
	"html"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// next is the address of the link to the next page, or empty.
func (v visit) next() string {
	if match := regexp.MustCompile(`href="([^"]*)" rel="next"`).FindStringSubmatch(v.html); match != nil {
		return html.UnescapeString(match[1])
	}
	return ""
}

// labels follows the pages of a list, and returns each #label# in order.
func (s *site) labels(target string) (labels []string) {
	for target != "" {
		page := s.get(target).answers(200)
		labels, target = append(labels, regexp.MustCompile(`#\w+#`).FindAllString(page.text(), -1)...), page.next()
	}
	return labels
}

func TestSearchByIdempotencyKeyAndDeviceID(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	id := s.insert(`(user_id, idempotency_key) VALUES ('7', 'order-1001')`)
	s.post("/console/search", "q", ` "order-1001"`).shows("Row id " + id)

	s.insert(`(user_id, app_id, idempotency_key) VALUES ('7', 'shop', '42')`)
	s.insert(`(user_id, app_id, idempotency_key) VALUES ('7', 'news', '42')`)
	s.post("/console/search", "q", "42").shows("The user with this id", "key in the app news", "key in the app shop")

	device := pgtest.Value[string](t, s.db, `SELECT id::text FROM push_devices WHERE is_active`)
	s.post("/console/search", "q", device).shows("Token 9f3c51…90c5d1")
}

func TestFiltersByProviderCategoryAndDate(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.db.MustExec(t, `INSERT INTO push_outbox (user_id, device_token, platform, category, status, error_code, updated_at, title) VALUES
		('42', 'aa', 'android', 'news', 'delivered', NULL, '2020-03-01 00:00Z', '#first#'),
		('42', 'ada@example.com', 'email', 'news', 'failed', 'rejected', '2020-03-02 23:59:59.999999Z', '#second#'),
		('42', 'aa', 'android', 'orders', 'pending', NULL, '2020-03-03 00:00Z', '#third#')`)
	parent, _, _ := s.family()
	s.db.MustExec(t, `UPDATE push_outbox SET title = '#family#', revision = revision + 1 WHERE id = $1`, parent)
	for filters, want := range map[string]string{
		"provider=fcm": "#third# #first#", "provider=apns": "#family#", "provider=expo": "",
		"category=news": "#second# #first#", "category=news&provider=email&status=failed": "#second#",
		"from=2020-03-01&to=2020-03-02": "#second# #first#", "from=2020-03-03": "#family# #third#", "to=2020-02-29": "",
	} {
		for _, list := range []string{"/console/pushes?", "/console/pushes?user=42&"} {
			if got := strings.Join(s.labels(list+filters), " "); got != want {
				t.Errorf("%s%s lists %q, want %q", list, filters, got, want)
			}
		}
	}
	s.get("/console/pushes?status=failed&code=rejected").shows("Re-queue these")
	s.get("/console/pushes?status=failed&code=rejected&category=news").lacks("Re-queue these")
	for _, filters := range []string{"provider=pigeon", "from=yesterday", "from=2020-03-02&to=2020-03-01", "before=1"} {
		s.get("/console/pushes?" + filters).answers(400)
	}
}

func TestAListGoesOnPastItsLimits(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	// The rows end three at a time, so a limit falls between rows of the same moment.
	s.db.MustExec(t, `INSERT INTO push_outbox (topic, status, title, category, updated_at)
		SELECT 'a', 'delivered', '#' || n || '#', CASE WHEN n = 10100 THEN 'rare' WHEN n <= 620 THEN 'common' END, now() - n / 3 * interval '1 s'
		FROM generate_series(1, 10100) n`)
	s.get("/console/pushes?category=rare").shows("among the rows that were read", "Look further back")
	if got := s.labels("/console/pushes?category=rare"); !slices.Equal(got, []string{"#10100#"}) {
		t.Errorf("the rare category lists %v", got)
	}
	if got := slices.Compact(slices.Sorted(slices.Values(s.labels("/console/pushes?category=common")))); len(got) != 620 {
		t.Errorf("the common category lists %d rows, want 620", len(got))
	}
}

func TestTheListOfDevices(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.get("/console/devices").shows("No device is registered")
	s.db.MustExec(t, `INSERT INTO push_devices (app_id, device_token, platform, device_name, is_active, created_at)
		SELECT 'app' || n % 61 % 59, CASE WHEN n % 3 = 0 THEN 'fcm:' ELSE '' END || repeat(md5(n::text), 2),
			CASE WHEN n % 3 = 0 THEN 'android' ELSE 'ios' END, '#' || n || '#', n % 5 > 0,
			now() - n / 40 * interval '1 s'
		FROM generate_series(1, 300) n`)
	for filters, condition := range map[string]string{
		"": "true", "app=app1": "app_id = 'app1'", "app=app": "false", "provider=fcm": "provider = 'fcm'",
		"state=inactive": "NOT is_active", "app=app0&provider=apns&state=active": "app_id = 'app0' AND provider = 'apns' AND is_active",
	} {
		want := pgtest.Value[[]string](t, s.db, `SELECT ARRAY(SELECT device_name FROM push_devices WHERE `+condition+` ORDER BY created_at DESC, id DESC)`)
		if got := s.labels("/console/devices?" + filters); !slices.Equal(got, want) {
			t.Errorf("%q lists %v, want %v", filters, got, want)
		}
	}
	page := s.get("/console/devices?state=inactive").lacks(pgtest.Value[string](t, s.db, `SELECT device_token FROM push_devices WHERE device_name = '#5#'`))
	if back := page.field("back"); back != "/console/devices?state=inactive" {
		t.Errorf("reactivating leads back to %s", back)
	}
	s.get("/console/devices?state=lost").answers(400)
	s.get("/console/devices?after=x").answers(404)
}

func TestEventsCanBeListed(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	s.insert(`(event_type, event_user_id, device_token, lane) VALUES ('push.failed', '42', 'https://shop.example/events', 'events///default')`)
	s.get("/console/pushes?user=42").shows("Latest push: Order shipped").lacks("push.failed")
	s.get("/console/pushes?provider=events").shows("Event push.failed").lacks("Order shipped")
}
