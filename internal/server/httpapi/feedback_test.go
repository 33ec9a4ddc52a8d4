package httpapi

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// readFeedback follows a run to its last page, and returns the tokens sorted.
func readFeedback(t *testing.T, e *env, query string) (tokens string, nextSince time.Time) {
	t.Helper()
	var all []string
	cursor := ""
	for range 20 {
		page := parse[feedbackPage](t, e.call(t, "GET /push/feedback?"+query+"&cursor="+cursor, "", 200))
		if cursor != "" {
			equal(t, "next_since of a later page", page.NextSince, nextSince)
		}
		nextSince = page.NextSince
		for _, device := range page.Devices {
			all = append(all, device.DeviceToken)
		}
		if page.NextCursor == nil {
			slices.Sort(all)
			return strings.Join(all, " "), nextSince
		}
		cursor = *page.NextCursor
	}
	t.Fatal("the pages do not end")
	return "", nextSince
}

func TestFeedbackPagesThroughEqualTimes(t *testing.T) {
	e := setup(t)
	e.MustExec(t, `INSERT INTO push_devices (device_token, app_id, deactivated_at, is_active, platform)
		SELECT token, app, at::timestamptz, at IS NULL, 'ios' FROM (VALUES
			('a0', 'default', '2020-01-01 11:59:59.999999Z'), ('a1', 'default', '2020-01-01 12:00Z'), ('a2', 'default', '2020-01-01 12:00Z'),
			('a3', 'shop', '2020-01-01 12:00Z'), ('a4', 'default', '2020-01-01 12:00Z'), ('a5', 'shop', '2021-01-01 12:00Z'),
			('b0', 'default', NULL), ('b1', 'default', 'infinity'), ('b2', 'default', '-infinity')) v (token, app, at)`)
	for query, want := range map[string]string{
		"":                                   "a0 a1 a2 a3 a4 a5",
		"limit=1":                            "a0 a1 a2 a3 a4 a5",
		"limit=2&since=2020-01-01T12:00:00Z": "a1 a2 a3 a4 a5",
		"since=2020-01-01T14:00:00%2B02:00":  "a1 a2 a3 a4 a5",
		"since=2020-01-01+14:00:00+02":       "a1 a2 a3 a4 a5",
		"limit=1&app_id=shop":                "a3 a5",
		"since=2030-01-01T00:00:00Z":         "",
	} {
		got, _ := readFeedback(t, e, query)
		equal(t, query, got, want)
	}
}

func TestNextRunFindsADeviceThatCommittedLate(t *testing.T) {
	e := setup(t)
	e.MustExec(t, "INSERT INTO push_devices (device_token, platform) VALUES ('aa', 'ios'), ('bb', 'ios')")
	slow, err := e.Begin(t.Context())
	must(t, err)
	defer func() { _ = slow.Rollback(t.Context()) }()
	_, err = slow.Exec(t.Context(), "UPDATE push_devices SET is_active = false, deactivated_at = now() - interval '4 minutes' WHERE device_token = 'aa'")
	must(t, err)
	e.call(t, unregister, `{"device_token":"bb"}`, 200)

	first, nextSince := readFeedback(t, e, "")
	equal(t, "first run", first, "bb")
	must(t, slow.Commit(t.Context()))
	second, _ := readFeedback(t, e, "since="+nextSince.Format(time.RFC3339Nano))
	equal(t, "second run", second, "aa bb")
}

func TestBadFeedbackQueriesNameTheirParameter(t *testing.T) {
	e := setup(t)
	for query, want := range map[string]string{
		"since=yesterday": "since must be", "limit=0": "limit must be", "limit=1001": "limit must be",
		"limit=1&limit=2": "limit is given twice", "app_id=%00": "app_id must be", "app_id=%ff": "app_id must be",
		"cursor=1_2_3": "cursor is not", "cursor=9000000000000000000_0_" + rowID: "cursor is not",
		"after=1": `"after" is an unknown parameter`, "since=%zz": "malformed",
	} {
		e.refuses(t, "GET /push/feedback?"+query, "", 400, want)
	}
}
