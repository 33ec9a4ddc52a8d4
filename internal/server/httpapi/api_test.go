package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
)

var databaseCalls = map[string]string{
	send:                        `{"device_token":"` + deviceToken + `"}`,
	register:                    `{"device_token":"` + deviceToken + `","platform":"ios"}`,
	unregister:                  `{"device_token":"` + deviceToken + `"}`,
	"GET /push/outbox/" + rowID: "",
	"GET /push/feedback":        "",
	"POST /push/dispatch":       `{"event":{"op":"MANUAL","data":{"id":"` + rowID + `"}}}`,
}

func withMetricsAndConsole(cfg *Config) {
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.WriteString(w, r.URL.Path)
	})
	cfg.Metrics, cfg.Console = echo, echo
}

func TestTokenGuardsAllButHealthReadyAndConsole(t *testing.T) {
	e := setup(t, withMetricsAndConsole)
	with := func(line, authorization string, status int) http.Header {
		r := request(line, strings.NewReader(databaseCalls[line]))
		r.Host = "relay.example"
		r.Header.Set("Authorization", authorization)
		return e.do(t, r, status).Header()
	}
	guarded := []string{"GET /metrics", "GET /openapi.yaml", "GET /nowhere", "PUT /push/send"}
	for line := range databaseCalls {
		guarded = append(guarded, line)
	}
	for _, wrong := range []string{"", "Bearer", "Bearer ", apiToken, "Basic " + apiToken, "Bearer " + apiToken[1:], "Bearer " + apiToken + "x"} {
		for _, line := range guarded {
			equal(t, "challenge", with(line, wrong, 401).Get("WWW-Authenticate"), "Bearer")
		}
	}
	equal(t, "rows", e.rows(t), 0)
	for _, line := range []string{"GET /health", "GET /ready", "GET /console/", "POST /console/sign-in"} {
		with(line, "", 200)
	}
	with("GET /metrics", "bearer  "+apiToken, 200)
	equal(t, "redirect", with("GET /console", "", 307).Get("Location"), "/console/")
	equal(t, "the console's path", e.call(t, "GET /console/rows", "", 200), "/console/rows")
}

func TestWithoutATokenOnlyLocalRequestsAreServed(t *testing.T) {
	e := setup(t, withMetricsAndConsole, func(cfg *Config) { cfg.Token = "" })
	const local = "127.0.0.1:8080"
	for _, c := range []struct {
		host, origin, site, dest string
		status                   int
	}{
		{host: local, status: 200},
		{host: "LOCALHOST", status: 200},
		{host: "[::1]:8080", status: 200},
		{host: local, origin: "http://" + local, site: "same-origin", status: 200},
		{host: local, origin: "null", site: "same-origin", status: 200},
		{host: local, site: "cross-site", dest: "document", status: 200},
		{host: "", status: 403},
		{host: "rebound.example:8080", origin: "http://rebound.example:8080", site: "same-origin", status: 403},
		{host: "localhost.example", status: 403},
		{host: "127.0.0.1.example", status: 403},
		{host: local, origin: "https://other.example", status: 403},
		{host: local, origin: "http://127.0.0.1:3000", status: 403},
		{host: local, origin: "null", status: 403},
		{host: local, site: "cross-site", dest: "script", status: 403},
		{host: local, site: "same-site", dest: "iframe", status: 403},
	} {
		for _, line := range []string{"GET /push/feedback", "GET /console/", "GET /metrics", "GET /health"} {
			r := request(line, nil)
			r.Host = c.host
			r.Header = http.Header{"Origin": {c.origin}, "Sec-Fetch-Site": {c.site}, "Sec-Fetch-Dest": {c.dest}}
			e.do(t, r, c.status)
		}
	}
	form := request(send, strings.NewReader(databaseCalls[send]))
	form.Header = http.Header{"Sec-Fetch-Site": {"cross-site"}, "Sec-Fetch-Dest": {"document"}}
	e.do(t, form, 403)
}

func TestUnknownRoutesAndMethodsAnswerInJSON(t *testing.T) {
	e := setup(t)
	for _, line := range []string{"GET /", "GET /push/outbox/", "GET /metrics", "GET /console/"} {
		e.refuses(t, line, "", 404, "no such route")
	}
	e.refuses(t, "GET /push/send", "", 405, "only POST")
	equal(t, "Allow", e.do(t, request("PUT /push/devices", nil), 405).Header().Get("Allow"), "POST, DELETE")
}

func TestReadyTellsItsReasonOnlyToTheToken(t *testing.T) {
	e := setup(t, func(cfg *Config) {
		cfg.Ready = func(context.Context) error { return errors.New("db.internal is down") }
	})
	e.refuses(t, "GET /ready", "", 503, "db.internal is down")
	stranger := request("GET /ready", nil)
	stranger.Header.Del("Authorization")
	equal(t, "reason shown", strings.Contains(e.do(t, stranger, 503).Body.String(), "db.internal"), false)
}

func TestDatabaseDownIs503UntilItIsBack(t *testing.T) {
	e := setup(t)
	e.call(t, "GET /ready", "", 200)
	admin, name := connect(t, e.AdminURL), e.Config().ConnConfig.Database
	_, err := admin.Exec(t.Context(), "ALTER DATABASE "+name+" CONNECTION LIMIT 0")
	must(t, err)
	_, err = admin.Exec(t.Context(), "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = $1 AND pid <> pg_backend_pid()", name)
	must(t, err)
	for line, body := range databaseCalls {
		e.refuses(t, line, body, 503, "the database is unavailable")
	}
	e.call(t, "GET /ready", "", 503)
	e.call(t, "GET /health", "", 200)
	e.call(t, "POST /push/dispatch", `{"event":{"op":"INSERT","data":{"new":{"id":"`+rowID+`"}}}}`, 200)

	_, err = admin.Exec(t.Context(), "ALTER DATABASE "+name+" CONNECTION LIMIT -1")
	must(t, err)
	e.call(t, send, databaseCalls[send], 202)
}

func TestMissingSchemaNamesTheRemedy(t *testing.T) {
	e := setup(t)
	e.MustExec(t, "DROP TABLE push_outbox, push_devices CASCADE")
	for line, body := range databaseCalls {
		e.refuses(t, line, body, 503, "run pushrelay migrate")
	}
}
