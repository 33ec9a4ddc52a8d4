package payload_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/outbox"
)

func TestAPlainMeaningIsTranslated(t *testing.T) {
	for _, c := range []struct {
		platform   outbox.Platform
		text, want string
	}{
		{"ios", `{"aps":{"content-available":true},"k":1}`, `{"aps":{"content-available":1},"k":1}`},
		{"ios", `{"aps":{"alert":"B","badge":"1","mutable-content":"1","content-available":false,"sound":true,"thread-id":7}}`,
			`{"aps":{"alert":"B","badge":1,"mutable-content":1,"sound":"default","thread-id":"7"}}`},
		{"ios", `{"aps":{"alert":{"loc-key":"K","loc-args":["a",2]}}}`, `{"aps":{"alert":{"loc-key":"K","loc-args":["a","2"]}}}`},
		{"ios", `{"aps":{"message":"B","sound":"s"}}`, `{"aps":{"alert":{"body":"B"},"sound":"s"}}`},
		{"ios", `{"title":"T","text":"B","expiration":2100000000}`, `{"aps":{"alert":{"title":"T","body":"B"}}}`},
		{"android", `{"aps":{"alert":"","content-available":1},"k":"v"}`, `{"data":{"k":"v"}}`},
		{"android", `{"notification":{"title":"","badge":1}}`, `"skipped"`},
		{"android", `{"notification":{"title":"T"},"android":{"channelId":"c","sound":"a","notification":{"sound":"b"}}}`,
			`{"notification":{"title":"T"},"android":{"notification":{"sound":"b","channel_id":"c"}}}`},
		{"ios", `{"aps":{},"android":{"notification":{"title":"T"}}}`, `"skipped"`},
	} {
		if got, err := gets(row(c.text), c.platform); err != nil || !reflect.DeepEqual(decode([]byte(got)), decode([]byte(c.want))) {
			t.Errorf("%s to %s: got %s, %v\nwant %s", c.text, c.platform, got, err, c.want)
		}
	}
}

func TestWhatADeviceWouldNotShowIsRefused(t *testing.T) {
	const all = "ios android web"
	for _, c := range []struct{ platforms, text, want string }{
		{all, `{"aps":{}}`, "nothing to send"},
		{all, `{"aps":{"alert":"","sound":""}}`, "nothing to send"},
		{"ios", `{"aps":{},"k":1}`, "content-available"},
		{"ios", `{"aps":{"category":"c","content-available":0},"k":1}`, "content-available"},
		{"ios", `{"data":{"k":1},"apns":{"headers":{"apns-push-type":"alert"}}}`, "content-available"},
		{all, `{"notification":{"title":"","body":""}}`, "no text"},
		{all, `{"notification":{"title":"","body":""},"data":{"k":"v"}}`, "no text"},
		{all, `{"aps":{"alert":{"body":""}},"k":"v"}`, "no text"},
		{"android", `{"android":{"notification":{"channel_id":"c"}},"data":{"k":"v"}}`, `"channel_id" but no text`},
		{all, `{"aps":{"alert":{"title":"T","body ":"B"}}}`, "write aps.alert.body"},
		{all, `{"title":"T","description":"B"}`, "has description"},
		{all, `{"title":"T","options":{"body":"B"}}`, "has options"},
		{all, `{"title":"T","ios":{"sound":"default"}}`, "has ios"},
		{all, `{"title":"T","expiration":2100000000000}`, "expiration, whose unit is in doubt"},
		{"ios", `{"notification":{"title":"T","badge":"Increment"}}`, "notification.badge"},
		{"ios", `{"notification":{"alert":"B","ios":{"badge":1}}}`, "notification.ios"},
	} {
		for platform := range strings.FieldsSeq(c.platforms) {
			if got, err := gets(row(c.text), outbox.Platform(platform)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s to %s: got %s, %v, want %q", c.text, platform, got, err, c.want)
			}
		}
	}
}

func TestAQuietPushWithAnEffectKeepsItsBytes(t *testing.T) {
	wallet := row(`{"aps":{}}`)
	wallet.Headers = map[string]string{"apns-topic": "pass.com.example.ticket"}
	for _, m := range []outbox.Message{
		wallet, row(`{"aps":{"a-future-key":1}}`), row(`{"aps":{"sound":"","alert":"","content-available":1,"category":""}}`),
		row(`{"aps":{"alert":"B","message":"own","mutable-content":0,"badge":3.0}}`),
	} {
		if got, err := gets(m, "ios"); err != nil || string(got) != string(m.Payload) {
			t.Errorf("got %s, %v\nwant %s", got, err, m.Payload)
		}
	}
}
