package httpapi

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

// nonText gives the one sample, or any, that a field takes if it is not a string.
var nonText = map[string]string{
	"data": "any", "payload": "any", "headers": "any", "vars": "any", "track": "true", "platforms": `["a"]`, "user_id": "42",
	"everyone": "true", "user_ids": `["a"]`, "rate_limit": "42",
}

func TestEveryFieldRefusesWhatPostgreSQLCannotStore(t *testing.T) {
	e := setup(t)
	for line, allowed := range map[string]fields{
		createCampaign: campaignFields, "PATCH /push/campaigns/" + rowID: campaignChangeFields,
		send: outboxFields, register: registerFields, unregister: unregisterFields,
	} {
		for name, check := range allowed {
			if check == nil {
				e.refuses(t, line, `{"`+name+`":null}`, 400, name+" is written by the relay")
				continue
			}
			for value, want := range map[string]string{
				`"a\u0000"`:          ` has the character \u0000`,
				`{"\u0000":true}`:    ` has the character \u0000`,
				`"\ud83d"`:           " has half of a surrogate",
				`"\ude00\ud83d"`:     " has half of a surrogate",
				`"\ud83d\n"`:         " has half of a surrogate",
				"\"caf\xe9\"":        " is not valid UTF-8",
				"\"\xed\xa0\xbd\"":   " is not valid UTF-8",
				"\"a\x00\"":          " is not JSON",
				"\ufeff1":            " is not JSON",
				"NaN":                " is not JSON",
				"1e131072":           " has a number",
				"[-1E-1000]":         " has a number",
				"0e9999999999999999": " has a number",
				nested(maxDepth + 1): " is nested",
				nested(20000):        " is nested",
			} {
				e.refuses(t, line, `{"`+name+`":`+value+`}`, 400, name+want)
			}
			for _, value := range []string{"42", "true", `["a"]`, `{"a":1}`} {
				if takes := nonText[name]; takes != "any" && takes != value {
					e.refuses(t, line, `{"`+name+`":`+value+`}`, 400, name+" must be")
				}
			}
		}
	}
	equal(t, "rows", e.rows(t), 0)
}

func TestMalformedBodies(t *testing.T) {
	e := setup(t)
	for _, line := range []string{send, register, unregister} {
		for body, want := range map[string]string{
			"":                               "the body is empty",
			"\ufeff\n":                       "the body is empty",
			"\xff\xfe\"\x00\x3d\xd8\"\x00":   "UTF-16 with a broken character",
			"null":                           "must be a JSON object",
			"1e999":                          "must be a JSON object",
			"[null]":                         "must be a JSON object",
			nested(100000):                   "must be a JSON object",
			"device_token=" + deviceToken:    "the body is not JSON",
			`{"app_id":"a"`:                  "ends too early",
			`{"app_id":"a",}`:                "not JSON",
			`{"app_id":"a" "user_id":"b"}`:   "not JSON",
			`{"app_id" "a"}`:                 "app_id is not JSON",
			`{"app_id":"a"]`:                 "not JSON",
			`{"app_id":"a"}{"app_id":"a"}`:   "goes on after",
			`{"app_id":null,"app_id":"b"}`:   "app_id is given twice",
			`{"App_ID":"a"}`:                 `"App_ID" is an unknown field: use app_id`,
			`{"token_digest":"a"}`:           `"token_digest" is an unknown field`,
			`{"` + deviceToken + `":"true"}`: "is an unknown field",
			`{"device_token":" "}`:           "device_token is empty",
		} {
			e.refuses(t, line, body, 400, want)
		}
	}
	for _, body := range []string{`[`, `[{"topic":"a"},]`, `[{"topic":"a"}{"topic":"a"}]`, `[{"topic":"a"}}`} {
		e.refuses(t, send, body, 400, "not JSON")
	}
}

func TestBadRowsNameTheirField(t *testing.T) {
	e := setup(t)
	for rest, want := range map[string]string{
		`"topic":"news"`:                                        "give one address",
		`"platform":"palm"`:                                     "platform must be",
		`"provider":"pigeon"`:                                   "provider must be apns",
		`"platform":"android","provider":"apns"`:                "provider does not serve",
		`"environment":"staging"`:                               "environment must be",
		`"priority":"urgent"`:                                   "priority must be",
		`"id":"7"`:                                              "id is not a UUID",
		`"send_at":"tomorrow"`:                                  "send_at must be a time",
		`"send_at":"2030-01-02T03:04:05"`:                       "send_at must be a time with its zone",
		`"send_at":"2030-02-30T03:04:05Z"`:                      "send_at must be a time",
		`"expires_at":"0000-01-01T00:00:00Z"`:                   "expires_at must be a time",
		`"app_id":"` + strings.Repeat("é", 257) + `"`:           "app_id is longer",
		`"user_id":"` + strings.Repeat("u", 2049) + `"`:         "user_id is longer",
		`"idempotency_key":"` + strings.Repeat("k", 2049) + `"`: "idempotency_key is longer",
		`"data":[` + strings.Repeat("1e999,", 9000) + `1]`:      "data has numbers that take the body over 8 MiB",
	} {
		e.refuses(t, send, `{"device_token":"`+deviceToken+`",`+rest+`}`, 400, want)
	}
	e.refuses(t, send, `{"user_id":""}`, 400, "give one address")
	e.refuses(t, send, `{"topic":"news","provider":"apns"}`, 400, "provider must be fcm")
	equal(t, "rows", e.rows(t), 0)
}

func TestLimitsAreExact(t *testing.T) {
	e := setup(t)
	e.call(t, send, `{"user_id":"42","data":`+nested(maxDepth)+`,"payload":[1e999,-1e-999]}`, 202)
	e.refuses(t, send, arrayOf(keyed(maxRows+1)...), 413, "over 1,000 rows")
	const row = `{"user_id":"42"}`
	full := row + strings.Repeat(" ", jsonhttp.MaxBodyBytes-len(row))
	e.call(t, send, full, 202)

	for _, line := range []string{send, register, unregister, "POST /push/dispatch"} {
		declared := request(line, iotest.ErrReader(io.ErrUnexpectedEOF))
		declared.ContentLength = jsonhttp.MaxBodyBytes + 1
		e.do(t, declared, http.StatusRequestEntityTooLarge)
		e.do(t, request(line, io.MultiReader(strings.NewReader(full), strings.NewReader(" "))), http.StatusRequestEntityTooLarge)
		e.do(t, request(line, iotest.ErrReader(io.ErrUnexpectedEOF)), http.StatusBadRequest)
		compressed := request(line, strings.NewReader(row))
		compressed.Header.Set("Content-Encoding", "gzip")
		e.do(t, compressed, http.StatusUnsupportedMediaType)
	}
	equal(t, "rows", e.rows(t), 2)
}

func TestStringsAreRefusedExactlyWhenPostgreSQLRefusesThem(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	pieces := rapid.SampledFrom([]string{`\\`, `\"`, `\n`, `u0000`, `\u0000`, `\ud83d`, `\uDE00`, `\ud83d\ude00`, `\ufffd`, "é", "\xff", "[", "1e9999"})
	for seed := range 300 {
		value := `"` + strings.Join(rapid.SliceOfN(pieces, 0, 4).Example(seed), "") + `"`
		_, refused := db.Exec(t.Context(), "SELECT $1::text::jsonb", value)
		if err := new(storageCheck).check([]byte(value)); (err == nil) != (refused == nil) {
			t.Errorf("%q: the check says %v, and PostgreSQL %v", value, err, refused)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{`{"user_id":"\ud83d\ude00","data":{"a":[1e5,"\\"]}}`, `[{"send_at":"2030-01-02 03:04:05+02"},{}]`, `{"title":"\ud83d`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		rows, err := decode(body, outboxFields, isArray(body))
		if err == nil && !json.Valid(body) {
			t.Fatalf("accepted %q", body)
		}
		for _, row := range rows {
			for name, value := range row {
				if outboxFields[name] == nil || strings.ContainsRune(value, 0) {
					t.Fatalf("accepted %s = %q", name, value)
				}
			}
		}
	})
}
