package console

import (
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	phoneToken  = "9f3c51d07be2a8464c1e0d95f7a3b62c88d41e7f05a9c3b16d2e4f8a7b90c5d1"
	tabletToken = "41b7e09c2d5f83a6b1c4d7e0f3a69258cb1e4d7a0f3c6b9e2d5a8f1c4b7e0a3d"
)

// site is a console, and a visitor who keeps its cookie.
type site struct {
	t       testing.TB
	db      *pgtest.DB
	handler http.Handler
	cookie  *http.Cookie
}

func setup(t testing.TB, cfg Config) *site {
	t.Helper()
	db := pgtest.New(t)
	cfg.Pool, cfg.Logger = db.Pool, slog.New(slog.NewTextHandler(t.Output(), nil))
	return &site{t: t, db: db, handler: New(cfg)}
}

// visit is where a request ended, after any redirects.
type visit struct {
	t         testing.TB
	status    int
	url, html string
}

func (s *site) serve(request *http.Request) *httptest.ResponseRecorder {
	if s.cookie != nil {
		request.AddCookie(s.cookie)
	}
	response := httptest.NewRecorder()
	s.handler.ServeHTTP(response, request)
	if cookie, err := http.ParseSetCookie(response.Header().Get("Set-Cookie")); err == nil {
		s.cookie = cookie
	}
	return response
}

func (s *site) follow(request *http.Request) visit {
	response := s.serve(request)
	if next := response.Header().Get("Location"); next != "" {
		return s.get(next)
	}
	return visit{s.t, response.Code, request.URL.RequestURI(), response.Body.String()}
}

func (s *site) get(target string) visit {
	return s.follow(httptest.NewRequest(http.MethodGet, target, nil))
}

func (s *site) post(target string, pairs ...string) visit {
	return s.follow(formRequest(target, pairs...))
}

func formRequest(target string, pairs ...string) *http.Request {
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Add(pairs[i], pairs[i+1])
	}
	request := httptest.NewRequest(http.MethodPost, target, strings.NewReader(form.Encode()))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return request
}

// insert runs an INSERT's columns and values, and returns the row's id.
func (s *site) insert(rest string, args ...any) string {
	s.t.Helper()
	return pgtest.Value[string](s.t, s.db, `INSERT INTO push_outbox `+rest+` RETURNING id::text`, args...)
}

func (s *site) expectStatus(id, want string) {
	s.t.Helper()
	if got := pgtest.Value[string](s.t, s.db, `SELECT status FROM push_outbox WHERE id = $1`, id); got != want {
		s.t.Errorf("the row is %s, want %s", got, want)
	}
}

var tags = regexp.MustCompile(`<[^>]*>`)

// text is the page as a reader sees it, with single spaces.
func (v visit) text() string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(v.html, " "))), " ")
}

func (v visit) shows(phrases ...string) visit {
	v.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(v.text(), phrase) {
			v.t.Errorf("%s (%d) lacks %q: %.3000s", v.url, v.status, phrase, v.text())
		}
	}
	return v
}

// lacks looks at the URL and the markup.
func (v visit) lacks(phrases ...string) visit {
	v.t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(v.url+v.html, phrase) {
			v.t.Errorf("%s has %q", v.url, phrase)
		}
	}
	return v
}

func (v visit) answers(status int) visit {
	v.t.Helper()
	if v.status != status {
		v.t.Errorf("%.200s answers %d, want %d: %.500s", v.url, v.status, status, v.text())
	}
	return v
}

// field is the value of the first input of this name that can be used.
func (v visit) field(name string) string {
	v.t.Helper()
	for _, match := range regexp.MustCompile(`name="`+name+`" value="([^"]*)"([^>]*)`).FindAllStringSubmatch(v.html, -1) {
		if !strings.Contains(match[2], "disabled") {
			return html.UnescapeString(match[1])
		}
	}
	v.t.Fatalf("%s has no field %s", v.url, name)
	return ""
}

// family is user 42's push, which reached a phone and failed on a tablet.
func (s *site) family() (parent, delivered, failed string) {
	s.db.MustExec(s.t, `
		INSERT INTO push_devices (user_id, device_token, platform, device_name, app_version, environment, category_preferences,
			quiet_start, quiet_end, time_zone, is_active, deactivated_reason, last_used_at)
		VALUES ('42', $1, 'ios', 'iPhone 16', '4.2.0', 'production', '{"marketing": false, "orders": true}', '00:00', '24:00', 'Europe/Paris', true, NULL, now()),
			('42', $2, 'ios', 'iPad Air', '3.9.1', 'production', '{}', NULL, NULL, NULL, false, 'unregistered', NULL)`, phoneToken, tabletToken)
	parent = s.insert(`(user_id, title, body, data, status) VALUES ('42', 'Order shipped', 'It arrives on Friday', '{"order": 12345678901234567890}', 'delivered')`)
	const child = `(parent_id, push_device_id, device_token, user_id, platform, title, body, status, error_code, last_error, attempts)
		SELECT $1, id, device_token, user_id, platform, 'Order shipped', 'It arrives on Friday', $3, $4, $5, 1 FROM push_devices WHERE device_token = $2`
	delivered = s.insert(child, parent, phoneToken, "delivered", nil, nil)
	failed = s.insert(child, parent, tabletToken, "failed", "unregistered", "APNs answered 410 Unregistered")
	return parent, delivered, failed
}

func TestBadRequestsGetAClearAnswer(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	const absent = "00000000-0000-0000-0000-000000000000"
	for target, status := range map[string]int{
		"/console": 200, "/console/nope": 404, "/console/inbox": 404, "/console/static/nope.js": 404, "/console/static/base.css": 200,
		"/console/pushes/nope": 404, "/console/pushes/" + absent: 404, "/console/send?device=nope": 404, "/console/send?device=" + absent: 404,
		"/console/pushes?user=%00": 400, "/console/search?q=%ff": 400, "/console/pushes?status=lost": 400, "/console/pushes?user=%zz": 400,
		"/console/pushes?token=" + phoneToken: 400, "/console/pushes?page=-99999999999999999999": 200, "/console/requeue": 400,
		"/console/search?q=" + strings.Repeat("a", maxToken+1): 400,
	} {
		s.get(target).answers(status)
	}
	s.post("/console/pushes/nope/cancel").answers(404)
	s.post("/console/requeue", "code", "rejected").answers(400).shows("not confirmed")
	s.post("/console/send", "body", strings.Repeat("a", maxForm)).answers(413)

	s.db.Close()
	s.get(root).answers(503).shows("The database did not answer")
}
