package payload_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

func decode(text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&value)
	return value
}

func FuzzParse(f *testing.F) {
	f.Add(`{"aps": {"alert": {"title": "T", "loc-args": ["a", "b\u00e9\ud800"]}, "badge": null}, "n": 1e999, "email": {}}`, `{"n": null}`, "")
	f.Add(`{"message": {"notification": {"body": "B"}, "data": {"a": [1]}, "apns": {"payload": {"aps": {"alert": "x"}}}}}`, `"{}"`, "T\xff")
	f.Add(`{"android": {"data": {"a": 1}}, "webpush": {"headers": {}}, "a": 1, "a": 2, "token": "t"}`, `{"a": 1, "a": 2}`, strings.Repeat("é", 90))
	f.Add(`"{\"aps\": \"{}\"}"`, `[[[`, "")
	f.Add(`{"alert": {"title": "T", "locKey": "K"}, "sound": {"critical": true}, "ttl": 5, "payload": {"a": 1}, "topic": "a.b.c", "collapse_key": 1}`, ``, "")
	f.Add(`{"notification": {"badge": "1", "data": {}, "url": "u", "imageUrl": "i"}, "web_push": 8030, "android": {"notification": {"lightSettings": {}}}}`, ``, "T")
	f.Add(`{"aps": {"title": "T", "alert": {"sound": 1}}, "apns": {"headers": {"badge": 1}, "payload": {"aps": []}}, "headers": {"apns-id": 1}}`, ``, "")
	f.Fuzz(func(t *testing.T, text, data, title string) {
		compact, err := payload.Compact(text)
		if err == nil && (!json.Valid([]byte(text)) || !reflect.DeepEqual(decode([]byte(compact)), decode([]byte(text)))) {
			t.Fatalf("%q became %q", text, compact)
		}
		content, err := payload.Parse(outbox.Message{Payload: []byte(text), Data: []byte(data), Title: title})
		if err != nil {
			return
		}
		apple, _ := content.APNs(content.PushType())
		fitted, _, _ := payload.Fit(apple, 100, payload.APNsText)
		if len(fitted) > 100 {
			t.Fatalf("%d bytes: %s", len(fitted), fitted)
		}
		m, _ := content.FCM("")
		_, _ = m.Fit("", 200, 10, true)
		web, _ := content.WebPush()
		for i, part := range []payload.JSON{apple, fitted, web, content.Notification(), content.Data(), m.Data, m.Android, m.APNs, m.APNsPayload, m.WebPush, m.Other} {
			if part != "" && (!part.IsObject() || !json.Valid([]byte(part)) || !utf8.ValidString(string(part))) {
				t.Fatalf("part %d is no JSON object: %q", i, part)
			}
		}
	})
}

func BenchmarkAPNs(b *testing.B) {
	for name, m := range map[string]outbox.Message{
		"aps":     row(`{"aps": {"alert": {"body": "It arrives on Friday", "title": "Order shipped"}, "badge": 1}, "order_id": 12345}`),
		"fcm":     row(`{"data": {"order_id": "12345"}, "notification": {"body": "It arrives on Friday", "title": "Order shipped"}}`),
		"columns": {Title: "Order shipped", Body: "It arrives on Friday", Data: []byte(`{"order_id": 12345}`)},
		"cropped": {Title: "Order shipped", Body: strings.Repeat("It arrives on Friday. ", 300)},
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				body, _, err := toAPNs(m)
				if _, _, tooLarge := payload.Fit(body, 4096, payload.APNsText); err != nil || tooLarge != nil {
					b.Fatal(err, tooLarge)
				}
			}
		})
	}
}
