package hasura_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pushrelay/pushrelay/hasura"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const rowID = "0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11"

// event has the whole of Hasura's envelope, as for a write by plain SQL.
func event(op, data string) string {
	return fmt.Sprintf(`{"id":"3b1f6c52-8d0e-4a77-9c41-5e2a7d90b6f3","created_at":"2026-03-01T09:30:00.123456",
		"trigger":{"name":"push_dispatch"},"table":{"schema":"public","name":"push_outbox"},
		"delivery_info":{"current_retry":0,"max_retries":3},
		"event":{"op":%q,"data":%s,"session_variables":null,"trace_context":null}}`, op, data)
}

func post(t *testing.T, handler http.Handler, path, body string, status int) string {
	t.Helper()
	answer := httptest.NewRecorder()
	handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "http://localhost"+path, strings.NewReader(body)))
	if answer.Code != status || answer.Header().Get("Retry-After") != "" {
		t.Errorf("%.300s: got %d %v %s, want %d", body, answer.Code, answer.Header(), answer.Body, status)
	}
	return strings.TrimSpace(answer.Body.String())
}

func TestOnlyAManualEventOnAFailedRowChangesIt(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	wakes := 0
	handler := hasura.NewHandler(db, func() { wakes++ }, nil)
	const forged = `{"id":"` + rowID + `","status":"failed","title":"forged","attempts":"9","data":{"n":1e999}}`
	for _, status := range []string{"pending", "queued", "retrying", "delivered", "failed", "skipped", "cancelled"} {
		for _, c := range []struct {
			op, data, answer string
			wakes            int
		}{
			{"INSERT", `{"old":null,"new":` + forged + `}`, "accepted", 1},
			{"UPDATE", `{"old":` + forged + `,"new":` + forged + `}`, "ignored", 0},
			{"DELETE", `{"old":{"id":7},"new":null}`, "ignored", 0},
			{"MANUAL", `{"old":null,"new":` + forged + `}`, "ignored", 1},
			{"MANUAL", forged, "ignored", 1},
		} {
			db.MustExec(t, "DELETE FROM push_outbox")
			db.MustExec(t, "INSERT INTO push_outbox (id, topic, title, status, attempts) VALUES ($1, 'news', 'true', $2, 3)", rowID, status)
			want := status + " 3 true"
			if c.op == "MANUAL" && status == "failed" {
				want, c.answer = "pending 0 true", "requeued"
			}
			wakes = 0
			answer := post(t, handler, "/", event(c.op, c.data), 200)
			got := pgtest.Value[string](t, db, "SELECT string_agg(concat_ws(' ', status, attempts, title), ', ') FROM push_outbox")
			if got != want || answer != `{"status":"`+c.answer+`"}` || wakes != c.wakes {
				t.Errorf("%s on a %s row: row %q, answer %s, %d wakes; want %q, %s, %d", c.op, status, got, answer, wakes, want, c.answer, c.wakes)
			}
		}
	}

	db.MustExec(t, "DELETE FROM push_outbox")
	post(t, handler, "/", event("INSERT", `{"new":`+forged+`}`), 200)
	post(t, handler, "/", event("MANUAL", forged), 200)
	if rows := pgtest.Value[int](t, db, "SELECT count(*) FROM push_outbox"); rows != 0 {
		t.Errorf("events for an unknown row made %d rows", rows)
	}
}

func TestTenManualEventsAtOnceRequeueOnce(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, "INSERT INTO push_outbox (id, topic, status) VALUES ($1, 'news', 'failed')", rowID)
	handler := hasura.NewHandler(db, func() {}, nil)
	var requeued atomic.Int64
	var posts sync.WaitGroup
	for range 10 {
		posts.Go(func() {
			if strings.Contains(post(t, handler, "/", event("MANUAL", `{"id":"`+rowID+`"}`), 200), "requeued") {
				requeued.Add(1)
			}
		})
	}
	posts.Wait()
	if requeued.Load() != 1 {
		t.Errorf("re-queued %d times", requeued.Load())
	}
}

func TestMalformedEventsNameTheirField(t *testing.T) {
	handler := hasura.NewHandler(nil, func() { t.Error("woken") }, nil)
	for body, want := range map[string]string{
		"":                                    "the body is empty",
		"[]":                                  "not a JSON object",
		`{"event":`:                           "not a JSON object",
		strings.Repeat("[", 1<<20):            "not a JSON object",
		`{"event":7}`:                         "event has the wrong type",
		`{"event":{"op":7}}`:                  "event.op has the wrong type",
		"{}":                                  "event.op must be",
		event("TRUNCATE", "null"):             "event.op must be",
		event("INSERT", "null"):               "event.data.new.id must be",
		event("MANUAL", `"a"`):                "event.data.id or event.data.new.id must be",
		event("MANUAL", `{"id":"\u0000"}`):    "event.data.id",
		event("INSERT", `{"new":{"id":7}}`):   "/push/send",
		event("INSERT", `{"id":"`+rowID+`"}`): "event.data.new.id must be",
	} {
		if got := post(t, handler, "/", body, 400); !strings.Contains(got, want) {
			t.Errorf("%.300s: got %s, want %q in it", body, got, want)
		}
	}
}
