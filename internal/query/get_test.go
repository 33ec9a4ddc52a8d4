package query

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func insert(t *testing.T, db *pgtest.DB, columnsAndValues string) string {
	t.Helper()
	return pgtest.Value[string](t, db, "INSERT INTO push_outbox "+columnsAndValues+" RETURNING id::text")
}

// get returns a row, and its JSON by column.
func get(t *testing.T, db *pgtest.DB, id string) (Row, map[string]json.RawMessage) {
	t.Helper()
	row, err := Get(t.Context(), db, id)
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(row)
	if err != nil {
		t.Fatal(err)
	}
	var columns map[string]json.RawMessage
	if err := json.Unmarshal(text, &columns); err != nil {
		t.Fatal(err)
	}
	return row, columns
}

func TestEachColumnKeepsItsNameAndValue(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, address := range []string{"device_token", "user_id", "topic", "condition", "channel_id"} {
		id := insert(t, db, `(`+address+`, app_id, environment, title, body, data, payload, headers, category,
			collapse_key, idempotency_key, attempts, error_code, last_error, provider_message_id, parent_id, push_device_id, cropped,
			platforms, template, vars, locale, track, campaign_id)
			VALUES ('ab', 'shop', 'sandbox', 'T', 'B', '{"n": 12345678901234567890.000000000000000000010}', '"text"', '[]', 'news',
			'ck', '`+address+`', 2, 'rejected', 'why', 'pm', gen_random_uuid(), gen_random_uuid(), true,
			'{ios,web}', 'hello', '{"n": 1}', 'fr', true, gen_random_uuid())`)
		_, got := get(t, db, strings.ToUpper(id))
		want := pgtest.Value[map[string]json.RawMessage](t, db, "SELECT to_jsonb(o) FROM push_outbox o WHERE id = $1", id)
		delete(got, "children")
		if len(got) != 42 {
			t.Errorf("want the 40 public columns and the two times of a receipt, got %v", slices.Sorted(maps.Keys(got)))
		}
		for name, value := range got {
			if !strings.HasSuffix(name, "_at") && string(value) != strings.ReplaceAll(string(want[name]), " ", "") {
				t.Errorf("%s = %s, want %s", name, value, want[name])
			}
		}
	}
}

func TestTimesAreUTCAndWithinRFC3339(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for stored, want := range map[string]string{
		"'2030-01-02 03:04:05.678+02'": `"2030-01-02T01:04:05.678Z"`,
		"'infinity'":                   `"9999-12-31T23:59:59Z"`,
		"'200000-01-01'":               `"9999-12-31T23:59:59Z"`,
		"'-infinity'":                  `"0001-01-01T00:00:00Z"`,
		"'0044-03-15 BC'":              `"0001-01-01T00:00:00Z"`,
		"NULL":                         "null",
	} {
		_, got := get(t, db, insert(t, db, "(user_id, send_at, expires_at) VALUES ('u', "+stored+", "+stored+")"))
		if string(got["send_at"]) != want || string(got["expires_at"]) != want {
			t.Errorf("%s gave %s and %s, want %s", stored, got["send_at"], got["expires_at"], want)
		}
	}
}

func TestContentIsLoadedUpToItsLimits(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for values, omitted := range map[string]bool{
		"'ab', repeat('x', 262144), NULL":                               false,
		"'ab', repeat('x', 262145), NULL":                               true,
		"repeat('a', 20000), NULL, NULL":                                true,
		"'ab', NULL, '[1e131071, 1e131071, 1e131071]'":                  true,
		"'ab', NULL, (repeat('[', 10001) || repeat(']', 10001))::jsonb": true,
		`'ab', NULL, to_jsonb('\"' || repeat('[', 10001))`:              false,
	} {
		row, _ := get(t, db, insert(t, db, "(device_token, body, data) VALUES ("+values+")"))
		loaded := row.Body != nil || row.Data != nil
		if row.ContentOmitted != omitted || loaded == omitted || row.DeviceToken != nil && len(*row.DeviceToken) > 2 {
			t.Errorf("%s: omitted %t and loaded %t, want omitted %t", values, row.ContentOmitted, loaded, omitted)
		}
	}
}

func TestChildrenComeWithTheirParentWithinABudget(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	id := insert(t, db, "(id, user_id, body) VALUES ('ffffffff-0000-0000-0000-000000000000', 'u', repeat('x', 262144))")
	db.MustExec(t, `INSERT INTO push_outbox (parent_id, device_token, body)
		SELECT $1, 'ab', repeat('x', 262144) FROM generate_series(1, 40)`, id)
	row, _ := get(t, db, id)
	loaded := slices.IndexFunc(row.Children, func(child Row) bool { return child.ContentOmitted })
	if row.Body == nil || len(row.Children) != 40 || loaded != 31 {
		t.Fatalf("got %d children, %d with content; want 40 and 31", len(row.Children), loaded)
	}
	if child, columns := get(t, db, row.Children[39].ID); *child.ParentID != id || child.Body == nil || string(columns["children"]) != "[]" {
		t.Errorf("a child alone has parent %s and children %s", *child.ParentID, columns["children"])
	}
}

func TestUnknownAndMalformedIDs(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const missing = "00000000-0000-0000-0000-000000000001"
	insert(t, db, "(parent_id, device_token) VALUES ('"+missing+"', 'ab')")
	for id, want := range map[string]error{missing: ErrNotFound, "": ErrBadID, "7\x00": ErrBadID} {
		if _, err := Get(t.Context(), db, id); !errors.Is(err, want) {
			t.Errorf("Get(%q) = %v, want %v", id, err, want)
		}
	}
}
