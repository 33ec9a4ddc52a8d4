package main

import (
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestSendReachesAPNs(t *testing.T) {
	t.Parallel()
	sh, _ := withDatabase(t)
	sh, server := sh.withAPNs()
	sh.serve()
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("{\r\n \"aps\": {\"alert\": \"Café\"}\r\n}\r\n")
	check(t, err)
	sh.write("utf16.json", utf16)

	for flags, want := range map[string]string{
		`--alert Hi --badge 0 --sound default`:              `{"aps":{"alert":{"body":"Hi"},"badge":0,"sound":"default"}}`,
		`--badge 7`:                                         `{"aps":{"badge":7}}`,
		`--data {"n":12345678901234567890}`:                 `{"n":12345678901234567890,"aps":{"content-available":1}}`,
		`--payload utf16.json --badge 2`:                    `{"aps":{"alert":"Café","badge":2}}`,
		`--payload - --sound ding`:                          `{"aps":{"alert":{"title":"Piped"},"sound":"ding"}}`,
		`--payload "{\"aps\":{\"badge\":1}}" --sound chime`: `{"aps":{"badge":1,"sound":"chime"}}`,
	} {
		printed := sh.piping(`{"message": {"notification": {"title": "Piped"}}}`).
			ok(append([]string{"send", "--wait", "--token", apnstest.Token}, strings.Fields(flags)...)...)
		got := server.Next(t)
		equal(t, flags, string(got.Payload), want)
		contains(t, printed, got.ID+"\ndelivered ios a1b2c3…b2c3d4\n")
	}

	row := decode[query.Row](t, sh.ok("send", "--token", apnstest.Token, "--body", "Hi", "--wait", "--json", "--ttl", "1h",
		"--environment", "Sandbox", "--collapse-key", "order", "--header", "apns-priority: 5"))
	got := server.Next(t)
	equal(t, "row", string(row.Status)+" "+text(row.DeviceToken), "delivered a1b2c3…b2c3d4")
	equal(t, "environment", got.Environment, outbox.Sandbox)
	equal(t, "headers", got.Header.Get("apns-collapse-id")+" "+got.Header.Get("apns-priority"), "order 5")
	equal(t, "has an expiry", len(got.Header.Get("apns-expiration")), 10)

	sh.fails(exitFailure, "send --wait --body Hi --token "+apnstest.TokenUnregistered, "failed ios", "unregistered", "not delivered")
	sh.fails(exitFailure, "send --wait --body Hi --user nobody", "skipped", "no_devices")
}

func TestSendWithoutARelay(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	args := []string{"send", "--topic", "news", "--app", "shop", "--title", "Hi", "--delay", "1d", "--idempotency-key", "k"}
	equal(t, "the id of a repeat", sh.ok(args...), sh.ok(args...))
	equal(t, "rows", countRows(t, db, `app_id = 'shop' AND topic = 'news' AND send_at > now() + '23h'`), 1)
	sh.fails(exitFailure, "send --user 1 --title Hi --wait --timeout 20ms", "still pending", "pushrelay status")

	sh.write("broken.json", "{\n\"a\": 1,\n}")
	sh.write("large.json", `{"a": "`+strings.Repeat("x", largestRow)+`"}`)
	sh.fails(exitFailure, "send --user 1 --payload broken.json", "broken.json is not JSON, at line 3")
	sh.fails(exitFailure, "send --user 1 --payload large.json", "over 256 KiB")
	sh.fails(exitFailure, "send --user 1 --payload -", "is empty")
	sh.fails(exitFailure, "send --user 1 --data none.json", "none.json")
	sh.fails(exitUsage, "send --title Hi --token x --platform android --provider apns", "does not serve")
	equal(t, "rows", countRows(t, db, `true`), 2)

	sh.ok("send", "--user", "3", "--template", "hello", "--vars", `{"n":5}`, "--locale", "fr", "--platforms", "iOS, web", "--track")
	equal(t, "with a template", countRows(t, db, `template = 'hello' AND vars = '{"n": 5}' AND locale = 'fr' AND platforms = '{ios,web}' AND track`), 1)

	sh.ok("send", "--user", "2", "--title", "Hi", "--badge", "3", "--sound", "ding")
	equal(t, "for Android", pgtest.Value[string](t, db, `SELECT payload #>> '{android,notification}' FROM push_outbox WHERE user_id = '2'`),
		`{"sound": "ding", "notification_count": 3}`)
}

func TestAPNsTokensAreRecognised(t *testing.T) {
	token := strings.Repeat("fbff", 16)
	raw, _ := hex.DecodeString(token)
	slip := "g" + token[1:]
	type address struct {
		token    string
		platform outbox.Platform
	}
	for given, want := range map[address]address{
		{token, ""}: {token, "ios"},
		{base64.StdEncoding.EncodeToString(raw), ""}:        {token, "ios"},
		{base64.RawURLEncoding.EncodeToString(raw), "ios"}:  {token, "ios"},
		{base64.RawURLEncoding.EncodeToString(raw), ""}:     {base64.RawURLEncoding.EncodeToString(raw), ""},
		{base64.StdEncoding.EncodeToString(raw), "android"}: {base64.StdEncoding.EncodeToString(raw), "android"},
		{slip, "ios"}:     {slip, "ios"},
		{"123456789", ""}: {"123456789", ""},
		{"", ""}:          {"", ""},
	} {
		m := withAPNsToken(outbox.Message{DeviceToken: given.token, Platform: given.platform})
		equal(t, given.token, address{m.DeviceToken, m.Platform}, want)
	}
}
