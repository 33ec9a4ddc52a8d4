package httpapi

import (
	"bytes"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	apiToken    = "correct-horse-battery-staple"
	deviceToken = "9f3c5e7a9f3c5e7a9f3c5e7a9f3c5e7a9f3c5e7a9f3c5e7a9f3c5e7a9f3c5e7a"
	rowID       = "0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11"
)

// env is an API on a database of its own. It holds every answer against the
// OpenAPI file, and checks that no error or log line has a token.
type env struct {
	*pgtest.DB
	handler http.Handler
	wakes   atomic.Int64
	log     lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func setup(t *testing.T, changes ...func(*Config)) *env {
	t.Helper()
	t.Parallel()
	e := &env{DB: pgtest.New(t)}
	cfg := Config{
		Pool:   connect(t, e.URL),
		Token:  apiToken,
		Wake:   func() { e.wakes.Add(1) },
		Logger: slog.New(slog.NewTextHandler(&e.log, nil)),
	}
	for _, change := range changes {
		change(&cfg)
	}
	e.handler = New(cfg)
	t.Cleanup(func() { hasNoToken(t, e.log.String()) })
	return e
}

// connect opens a pool as the relay does.
func connect(t *testing.T, url string) *pgxpool.Pool {
	t.Helper()
	config, err := pgxpool.ParseConfig(url)
	must(t, err)
	config.MaxConns = 6
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	must(t, err)
	t.Cleanup(pool.Close)
	return pool
}

// request takes a line such as "GET /health".
func request(line string, body io.Reader) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, "http://127.0.0.1:8080"+path, body)
	r.Header.Set("Authorization", "Bearer "+apiToken)
	return r
}

func (e *env) do(t *testing.T, r *http.Request, status int) *httptest.ResponseRecorder {
	t.Helper()
	answer := httptest.NewRecorder()
	e.handler.ServeHTTP(answer, r)
	if answer.Code != status {
		t.Errorf("%s %.80s: got %d %.300s, want %d", r.Method, r.URL, answer.Code, answer.Body, status)
	}
	if answer.Code >= http.StatusBadRequest {
		hasNoToken(t, answer.Body.String())
	}
	equal(t, "Retry-After", answer.Header().Get("Retry-After"), "")
	matchesOpenAPI(t, r, answer)
	return answer
}

// call returns the answer's body.
func (e *env) call(t *testing.T, line, body string, status int) string {
	t.Helper()
	return e.do(t, request(line, strings.NewReader(body)), status).Body.String()
}

func (e *env) refuses(t *testing.T, line, body string, status int, want string) {
	t.Helper()
	if got := parse[map[string]string](t, e.call(t, line, body, status))["error"]; !strings.Contains(got, want) {
		t.Errorf("%s %.100q: the error is %q, want %q in it", line, body, got, want)
	}
}

func (e *env) rows(t *testing.T) int {
	t.Helper()
	return pgtest.Value[int](t, e.DB, "SELECT count(*) FROM push_outbox")
}

func parse[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Errorf("%.200s: %v", text, err)
	}
	return value
}

func hasNoToken(t *testing.T, text string) {
	t.Helper()
	if strings.Contains(text, deviceToken[:20]) || strings.Contains(text, apiToken) {
		t.Errorf("a token shows in %s", text)
	}
}

func contains(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("want %s in %.2000s", want, text)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
