package httpapi

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const createCampaign = "POST /push/campaigns"

// campaign creates one, and returns its path.
func (e *env) campaign(t *testing.T, body string) string {
	t.Helper()
	return "/push/campaigns/" + parse[query.Inserted](t, e.call(t, createCampaign, body, 202)).ID
}

func TestACampaignIsStoredAsSent(t *testing.T) {
	e := setup(t)
	const body = `{"id":"` + rowID + `","app_id":"shop","name":"Sale","idempotency_key":"k","everyone":true,"platforms":["email"],
		"title":"T","body":"B","data":{"n":12345678901234567890},"payload":{"aps":{}},"headers":{"ttl":"5"},"template":"sale","vars":{"n":1},
		"category":"marketing","collapse_key":"c","track":true,"priority":"normal","send_at":"2030-01-02T03:04:05Z",
		"expires_at":"2031-01-02T03:04:05Z","local_time":"2030-03-01T09:00:00","rate_limit":500,"status":"paused"}`
	path := e.campaign(t, body)
	got := parse[map[string]json.RawMessage](t, e.call(t, "GET "+path, "", 200))
	for name, want := range parse[map[string]json.RawMessage](t, body) {
		equal(t, name, string(got[name]), string(want))
	}
	equal(t, "a repeat", e.campaign(t, `{"app_id":"shop","idempotency_key":"k","user_ids":[]}`), path)
	e.refuses(t, createCampaign, `{"id":"`+rowID+`","everyone":true}`, 409, "id belongs to another")
	equal(t, "wakes", e.wakes.Load(), 2)

	e.MustExec(t, `INSERT INTO push_campaign_runs (campaign_id, delivered, failed, skipped, cancelled, waiting) VALUES ($1, 50, 4, 2, 1, 9)`, rowID)
	equal(t, "progress", parse[query.Campaign](t, e.call(t, "GET "+path, "", 200)).Progress,
		query.Progress{Delivered: 50, Failed: 4, Skipped: 3, Cancelled: 1, Waiting: 9})
}

func TestUserIDsStayText(t *testing.T) {
	e := setup(t)
	const ids = `["NULL", "12345678901234567890", "], ", "", " a ", "b\",\"c", "d\\", "{é}", "\ud83d\ude00\n"]`
	e.campaign(t, `{"title":"Hi","user_ids":`+strings.Replace(ids, `"12345678901234567890"`, "\n12345678901234567890 ", 1)+`}`)
	if !pgtest.Value[bool](t, e.DB, `SELECT to_jsonb(user_ids) = $1::text::jsonb FROM push_campaigns`, ids) {
		t.Errorf("stored %s", pgtest.Value[string](t, e.DB, `SELECT user_ids::text FROM push_campaigns`))
	}
}

func TestAListOfUsersMayPassTheUsualLimit(t *testing.T) {
	e := setup(t)
	const users = 240_000
	var body strings.Builder
	for n := range users {
		fmt.Fprintf(&body, `,1%035d`, n)
	}
	path := e.campaign(t, `{"title":"Hi","user_ids":[`+body.String()[1:]+`]}`)
	equal(t, "users", pgtest.Value[int](t, e.DB, `SELECT cardinality(user_ids) FROM push_campaigns`), users)
	if answer := e.call(t, "GET "+path, "", 200); len(answer) > 1000 {
		t.Errorf("the answer has %d bytes", len(answer))
	}

	tooLarge := request(createCampaign, strings.NewReader(""))
	tooLarge.ContentLength = maxCampaignBytes + 1
	contains(t, e.do(t, tooLarge, 413).Body.String(), "over 64 MiB")
	if _, err := listOf(text, 2)(json.RawMessage(`["a","b","c"]`)); err == nil || !strings.Contains(err.Error(), "over 2 items") {
		t.Errorf("a list past its limit gives %v", err)
	}
}

func TestBadCampaignsNameTheirField(t *testing.T) {
	e := setup(t)
	for fields, want := range map[string]string{
		`"title":"Hi"`:                                        "give the audience",
		`"everyone":false,"user_ids":null`:                    "give the audience",
		`"everyone":true,"user_ids":["1"]`:                    "keep one",
		`"user_ids":["1",2.0]`:                                "item 1 must be a string, or a whole number",
		`"everyone":true,"platforms":["palm"]`:                "platforms may hold",
		`"everyone":true,"priority":"urgent"`:                 "priority must be",
		`"everyone":true,"rate_limit":0`:                      "rate_limit must be a whole number",
		`"everyone":true,"rate_limit":1.5`:                    "rate_limit must be a whole number",
		`"everyone":true,"status":"finished"`:                 "status must be one of pending, paused",
		`"everyone":true,"local_time":"2030-01-31T09:00:00Z"`: "without a zone",
	} {
		e.refuses(t, createCampaign, "{"+fields+"}", 400, want)
	}
	equal(t, "campaigns", pgtest.Value[int](t, e.DB, `SELECT count(*) FROM push_campaigns`), 0)
	for _, method := range []string{"GET", "PATCH"} {
		e.refuses(t, method+" /push/campaigns/"+rowID, `{}`, 404, "no campaign has this id")
		e.refuses(t, method+" /push/campaigns/7", `{}`, 400, "not a UUID")
	}
}

func TestChangingACampaign(t *testing.T) {
	e := setup(t)
	patch := "PATCH " + e.campaign(t, `{"id":"`+rowID+`","everyone":true,"title":"Hi","body":"There","rate_limit":10}`)
	expect := func(change, want string) {
		t.Helper()
		got := parse[map[string]json.RawMessage](t, e.call(t, patch, change, 200))
		equal(t, change, fmt.Sprintf("%s %s %s %s", got["status"], got["title"], got["body"], got["rate_limit"]), want)
	}
	expect(`{"status":"Paused","rate_limit":20}`, `"paused" "Hi" "There" 20`)
	expect(`{"status":null,"rate_limit":null,"body":null,"title":"Hello"}`, `"paused" "Hello" null null`)

	e.MustExec(t, `UPDATE push_campaigns SET started_at = now()`)
	expect(`{"status":"pending"}`, `"sending" "Hello" null null`)
	e.refuses(t, patch, `{"local_time":"2030-01-31 09:00"}`, 409, "has started")
	e.refuses(t, patch, `{"user_ids":[]}`, 400, "unknown field")

	e.MustExec(t, `UPDATE push_campaigns SET status = 'finished', finished_at = now()`)
	e.MustExec(t, `INSERT INTO push_outbox (campaign_id, device_token, status) VALUES ($1, 'aa', 'failed')`, rowID)
	e.refuses(t, patch, `{"status":"paused","title":"Lost"}`, 409, "has ended as finished")
	contains(t, e.call(t, patch, `{"status":"pending"}`, 200), `"title":"Hello"`)
	equal(t, "the failed row", pgtest.Value[string](t, e.DB, `SELECT status FROM push_outbox`), "pending")

	expect(`{"status":"cancelled"}`, `"cancelled" "Hello" null null`)
	expect(`{"status":"cancelled"}`, `"cancelled" "Hello" null null`)
	e.refuses(t, patch, `{"status":"pending"}`, 409, "has ended as cancelled")
}
