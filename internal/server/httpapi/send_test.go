package httpapi

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const send = "POST /push/send"

func arrayOf(rows ...string) string { return "[" + strings.Join(rows, ",") + "]" }

func keyed(count int) (rows []string) {
	for i := range count {
		rows = append(rows, fmt.Sprintf(`{"user_id":"%d","idempotency_key":"%d"}`, i, i))
	}
	return rows
}

func TestEveryColumnIsStoredAsSent(t *testing.T) {
	e := setup(t)
	for _, body := range []string{
		`{"id":"` + rowID + `","app_id":"shop","device_token":"` + deviceToken + `","user_id":"42","platform":"ios","provider":"apns",
		"environment":"sandbox","title":"'); DROP TABLE push_outbox; -- <b>","body":"","data":{"n":12345678901234567890.000000000000000000010},
		"payload":"{\"aps\":{}}","headers":{"apns-push-type":"alert"},"priority":"high","category":"news","collapse_key":"c",
		"idempotency_key":"k","send_at":"2030-01-02T03:04:05.678Z","expires_at":"9999-12-31T23:59:59Z"}`,
		`{"user_id":"42","platforms":["ios","web"],"template":"hello","vars":{"n":5},"locale":"fr","track":true}`,
		`{"topic":"news","title":null}`, `{"condition":"'a' in topics"}`, `{"channel_id":"Y2g="}`,
	} {
		got := parse[query.Inserted](t, e.call(t, send, body, 202))
		equal(t, "status", got.Status, "pending")
		row := parse[map[string]json.RawMessage](t, e.call(t, "GET /push/outbox/"+got.ID, "", 200))
		for name, want := range parse[map[string]json.RawMessage](t, body) {
			equal(t, name, string(row[name]), string(want))
		}
	}
	equal(t, "wakes", e.wakes.Load(), 5)
}

func TestBodiesAsPeopleSaveThemGiveTheSameRow(t *testing.T) {
	e := setup(t)
	const clean = `{"user_id":"42","title":"é😀\\u0000","send_at":"2030-01-02T03:04:05Z"}`
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	must(t, err)
	bodies := []string{
		clean, "\ufeff" + clean, utf16, "\r\n " + strings.ReplaceAll(clean, ",", ",\r\n\t") + "\r\n",
		strings.Replace(clean, "é😀", `\u00e9\ud83d\uDE00`, 1),
		strings.Replace(clean, "T03:04:05Z", " 05:04:05+02", 1),
		strings.Replace(clean, "T03:04:05Z", "t03:04:05.000z", 1),
		strings.Replace(clean, "{", `{"id":"","app_id":"","topic":"","idempotency_key":"","expires_at":"","data":null,"priority":"NORMAL",`, 1),
	}
	for _, body := range bodies {
		e.call(t, send, body, 202)
	}
	equal(t, "equal rows", len(bodies), pgtest.Value[int](t, e.DB, `SELECT count(*) FROM push_outbox WHERE title = 'é😀\u0000'
		AND send_at = '2030-01-02 03:04:05+00' AND app_id = 'default' AND num_nonnulls(data, idempotency_key, expires_at) = 0`))
}

func TestRowComesWithItsChildren(t *testing.T) {
	e := setup(t)
	e.refuses(t, "GET /push/outbox/"+rowID, "", 404, "no row")
	e.refuses(t, "GET /push/outbox/"+deviceToken, "", 400, "id is not a UUID")
	e.refuses(t, "GET /push/outbox/%00%ff", "", 400, "id is not a UUID")
	e.call(t, send, `{"id":"`+rowID+`","user_id":"42","body":"`+strings.Repeat("x", 300<<10)+`"}`, 202)
	e.MustExec(t, "INSERT INTO push_outbox (parent_id, device_token, expires_at) VALUES ($1, 'ab', 'infinity')", rowID)
	got := e.call(t, "GET /push/outbox/"+rowID, "", 200)
	contains(t, got, `"content_omitted":true,"children":[{`)
	contains(t, got, `"parent_id":"`+rowID+`"`)
}

func TestArrayOfAThousandIsAnsweredInOrder(t *testing.T) {
	e := setup(t)
	var ids []string
	for _, r := range parse[[]query.Inserted](t, e.call(t, send, arrayOf(keyed(maxRows)...), 202)) {
		ids = append(ids, r.ID)
	}
	want := pgtest.Value[[]string](t, e.DB, "SELECT array_agg(id::text ORDER BY user_id::int) FROM push_outbox")
	equal(t, "in order", len(ids) == maxRows && slices.Equal(ids, want), true)
	equal(t, "an empty array", e.call(t, send, "[]", 202), "[]\n")
}

func TestArrayIsAllOrNothing(t *testing.T) {
	e := setup(t)
	const good, withID = `{"user_id":"42"}`, `{"user_id":"42","id":"` + rowID + `"}`
	e.refuses(t, send, arrayOf(good, good, `{"user_id":"42","platform":"palm"}`), 400, "[2]: platform")
	e.refuses(t, send, arrayOf(good, `{"title":1}`), 400, "[1]: title")
	e.refuses(t, send, arrayOf(withID, good, withID), 409, "[2]: id")
	equal(t, "rows", e.rows(t), 0)
	equal(t, "wakes", e.wakes.Load(), 0)
}

func TestRepeatedKeyGivesTheFirstRow(t *testing.T) {
	e := setup(t)
	got := parse[[]query.Inserted](t, e.call(t, send, `[
		{"user_id":"first","idempotency_key":"k","app_id":"default","id":"`+rowID+`"},
		{"user_id":"second","idempotency_key":"k"},
		{"user_id":"other","idempotency_key":"k","app_id":"shop"}]`, 202))
	equal(t, "first", got[0].ID, rowID)
	equal(t, "repeat within the array", got[1].ID, rowID)
	e.MustExec(t, "UPDATE push_outbox SET status = 'delivered'")
	equal(t, "later repeat", parse[query.Inserted](t, e.call(t, send, `{"user_id":"third","idempotency_key":"k"}`, 202)), query.Inserted{ID: rowID, Status: "delivered"})
	e.refuses(t, send, `{"user_id":"42","id":"`+rowID+`"}`, 409, "id belongs to another row")
	e.refuses(t, send, `{"user_id":"42","id":"`+rowID+`","idempotency_key":"new"}`, 409, "id belongs to another row")
	equal(t, "stored", pgtest.Value[string](t, e.DB, "SELECT string_agg(user_id, ' ' ORDER BY user_id) FROM push_outbox"), "first other")
}

// repeatAtOnce sends the same rows from many callers, half of them in reverse.
func repeatAtOnce(t *testing.T, e *env) {
	rows := append(keyed(40), `{"user_id":"42","idempotency_key":"both","id":"`+rowID+`"}`)
	answers := make([][]query.Inserted, 10)
	var callers sync.WaitGroup
	for i := range answers {
		slices.Reverse(rows)
		body := arrayOf(rows...)
		callers.Go(func() {
			if answers[i] = parse[[]query.Inserted](t, e.call(t, send, body, 202)); i%2 == 0 {
				slices.Reverse(answers[i])
			}
		})
	}
	callers.Wait()
	for _, answer := range answers {
		equal(t, "same receipts", slices.Equal(answer, answers[0]), true)
	}
	equal(t, "rows", e.rows(t), len(rows))
}

func TestConcurrentRepeatsInsertOnceWhateverTheDefaultIsolation(t *testing.T) {
	e := setup(t)
	e.MustExec(t, "ALTER DATABASE "+e.Config().ConnConfig.Database+" SET default_transaction_isolation = serializable")
	repeatAtOnce(t, e)
}

func TestDeadlockWithAnAppIsRetried(t *testing.T) {
	e := setup(t)
	app, err := connect(t, e.AdminURL).Begin(t.Context())
	must(t, err)
	defer func() { _ = app.Rollback(t.Context()) }()
	const insertKey = "INSERT INTO push_outbox (user_id, idempotency_key) VALUES ('app', '%d');"
	// The side that looks for the deadlock first is the one that loses.
	_, err = app.Exec(t.Context(), "SET LOCAL deadlock_timeout = '1min';"+fmt.Sprintf(insertKey, 2))
	must(t, err)
	gate, err := e.Begin(t.Context())
	must(t, err)
	defer func() { _ = gate.Rollback(t.Context()) }()
	_, err = gate.Exec(t.Context(), fmt.Sprintf(insertKey, 1))
	must(t, err)

	const waiting = "SELECT count(*) = $1 FROM pg_stat_activity WHERE datname = current_database() AND cardinality(pg_blocking_pids(pid)) > 0"
	var sides sync.WaitGroup
	sides.Go(func() { e.call(t, send, arrayOf(keyed(3)...), 202) })
	e.Await(t, waiting, 1)
	sides.Go(func() {
		_, err := app.Exec(t.Context(), fmt.Sprintf(insertKey, 0)+"COMMIT")
		equal(t, "the app's error", err, nil)
	})
	e.Await(t, waiting, 2)
	must(t, gate.Rollback(t.Context()))
	sides.Wait()
	equal(t, "rows", e.rows(t), 3)
}

func TestFailedCommitIsNoSuccessAndQuotesNoRow(t *testing.T) {
	e := setup(t)
	e.MustExec(t, `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			IF NEW.title = 'full' THEN RAISE disk_full USING DETAIL = NEW.device_token; END IF;
			RAISE 'not %', NEW.device_token;
		END $$;
		CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON push_outbox INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse();
		ALTER TABLE push_outbox ADD CONSTRAINT no_shouting CHECK (title <> 'HEY')`)
	const start = `{"device_token":"` + deviceToken + `","title":`
	e.refuses(t, send, start+`"full"}`, 503, "unavailable")
	e.refuses(t, send, start+`"raise"}`, 400, "P0001")
	e.refuses(t, send, start+`"HEY"}`, 400, "no_shouting")
	equal(t, "rows", e.rows(t), 0)
	contains(t, e.log.String(), "53100")
}

func TestListsAndFlagsAreChecked(t *testing.T) {
	e := setup(t)
	for field, want := range map[string]string{
		`"platforms":"ios"`:             "platforms must be an array of strings",
		`"platforms":["ios",null]`:      "item 1 must be a string",
		`"platforms":[["ios"]]`:         "item 0 must be a string",
		`"platforms":["ios\",\"web"]`:   "each of platforms",
		`"track":"yes"`:                 "track must be true or false",
		`"campaign_id":"` + rowID + `"`: "written by the relay",
	} {
		e.refuses(t, send, `{"user_id":"42",`+field+`}`, 400, want)
	}
	equal(t, "rows", e.rows(t), 0)
}
