package expo

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

func row(platform outbox.Platform, text string) outbox.Message {
	return outbox.Message{DeviceToken: simulatedToken, Platform: platform, Payload: []byte(text)}
}

func TestBothDialectsAndExposOwnFieldsArrive(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	const (
		ios, android = outbox.PlatformIOS, outbox.PlatformAndroid

		apple = `{"aps": {"alert": {"title": "T", "subtitle": "S", "body": "B"}, "badge": 2, "category": "C", "mutable-content": 1,
			"sound": {"critical": 1, "name": "a.wav"}, "thread-id": "t", "interruption-level": "critical"}, "k": [1]}`
		firebase = `{"notification": {"title": "T", "image": "https://example.com/i.png"}, "data": {"k": "v"},
			"android": {"ttl": "90s", "priority": "HIGH", "collapse_key": "c", "notification": {"body": "A", "channel_id": "ch"}},
			"apns": {"headers": {"apns-priority": "5", "apns-expiration": "0"}, "payload": {"aps": {"badge": 1}, "own": 1}}}`
	)
	columns := outbox.Message{
		Platform: android, Title: "T", Data: []byte(`{"from": 1}`), Receipt: "r",
		Priority: outbox.PriorityHigh, CollapseKey: "c", ExpiresAt: time.Unix(2100000000, 0),
	}
	for _, test := range []struct {
		m    outbox.Message
		want string
	}{
		{row(ios, apple), `{"title": "T", "subtitle": "S", "body": "B", "badge": 2, "categoryId": "C", "mutableContent": true,
			"sound": {"critical": true, "name": "a.wav"}, "threadId": "t", "interruptionLevel": "critical", "data": {"k": [1]}}`},
		{row(android, apple), `{"title": "T", "body": "B", "categoryId": "C", "data": {"k": [1]}}`},
		{row(ios, firebase), `{"title": "T", "mutableContent": true, "richContent": {"image": "https://example.com/i.png"}, "data": {"k": "v", "own": 1},
			"badge": 1, "priority": "normal", "ttl": 0}`},
		{row(android, firebase), `{"title": "T", "body": "A", "richContent": {"image": "https://example.com/i.png"}, "data": {"k": "v"},
			"ttl": 90, "priority": "high", "collapseId": "c", "channelId": "ch"}`},
		{row("", `{"notification": {"title": "T"}, "android": {"notification": {"channel_id": "ch"}}, "apns": {"payload": {"aps": {"badge": 1}}}}`),
			`{"title": "T", "channelId": "ch", "badge": 1}`},
		{columns, `{"title": "T", "data": {"from": 1, "push_receipt": "r"}, "priority": "high", "collapseId": "c", "tag": "c", "expiration": 2100000000}`},
		{row(ios, `{"data": {"k": 1}}`), `{"data": {"k": 1}, "_contentAvailable": true, "priority": "normal"}`},
		{row(android, `{"data": {"k": 1}}`), `{"data": {"k": 1}}`},
		{row(android, `{"aps": {"content-available": 1}}`), `{"data": {}}`},
		{row(ios, `{"aps": {"badge": 0}}`), `{"badge": 0}`},
		{row(ios, `{"data": {"a": 1}, "expo": {"title": "E", "channel_id": "ch", "data": {"b": 2}, "sound": null, "future": 1}}`),
			`{"title": "E", "channelId": "ch", "data": {"a": 1, "b": 2}, "future": 1}`},
		{row(ios, `{"aps": {"category": "C"}, "k": 1, "expo": {"title": "E"}}`), `{"title": "E", "categoryId": "C", "data": {"k": 1}}`},
		{row(ios, `{"title": "T", "ttl": 0, "apns": {"fcmOptions": {"imageUrl": "https://example.com/i.png"}}}`),
			`{"title": "T", "ttl": 0, "mutableContent": true, "richContent": {"image": "https://example.com/i.png"}}`},
		{row(android, `{"android": {"notification": {"title": "T", "color": "#112233", "defaultSound": true}}, "expo": {}}`), `{"title": "T", "sound": "default"}`},
		{row(android, `{"expo": {"body": "E", "data": []}}`), `{"body": "E"}`},
	} {
		arrival, result := s.Deliver(t, test.m)
		var got, want map[string]any
		if json.Unmarshal([]byte(arrival.Content), &got) != nil || json.Unmarshal([]byte(test.want), &want) != nil {
			t.Fatalf("not JSON: %s or %s", arrival.Content, test.want)
		}
		if want["to"] = simulatedToken; !reflect.DeepEqual(got, want) || result.ProviderMessageID == "" {
			t.Errorf("%s to %s\ngave %s with %+v\nwant %s", test.m.Payload, test.m.Platform, arrival.Content, result, test.want)
		}
	}
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	c := openAt(t, unreached(t))
	voip := row(outbox.PlatformIOS, `{"data": {"call": 1}}`)
	voip.Headers = map[string]string{"apns-push-type": "voip"}
	tracked := row(outbox.PlatformAndroid, `{"aps": {"badge": 1}}`)
	tracked.Receipt = "r"
	for _, test := range []struct {
		m      outbox.Message
		code   outbox.Code
		reason string
	}{
		{outbox.Message{DeviceToken: "ExponentPushToken[s3cret", Title: "T"}, outbox.CodeInvalidToken, "not an Expo push token"},
		{outbox.Message{DeviceToken: simulatedToken, Title: "T", ExpiresAt: time.Unix(1, 0)}, outbox.CodeExpired, ""},
		{row(outbox.PlatformIOS, `{}`), outbox.CodeInvalidPayload, "nothing to send"},
		{row(outbox.PlatformIOS, `{"expo": {"title": "T", "to": "ExponentPushToken[s3cret]"}}`), outbox.CodeInvalidPayload, "expo.to"},
		{row(outbox.PlatformIOS, `{"expo": {"title": "T", "badge": "1"}}`), outbox.CodeInvalidPayload, "badge must be a number"},
		{row(outbox.PlatformIOS, `{"expo": {"title": "T", "expiration": 2100000000000}}`), outbox.CodeInvalidPayload, "in seconds"},
		{row(outbox.PlatformAndroid, `{"expo": {"title": "T", "priority": "urgent"}}`), outbox.CodeInvalidPayload, "normal or high"},
		{row(outbox.PlatformIOS, `{"data": {"k": "`+strings.Repeat("a", 4096)+`"}}`), outbox.CodePayloadTooLarge, "4096"},
		{row(outbox.PlatformIOS, `{"aps": {"alert": {"loc-key": "K"}}, "k": 1}`), outbox.CodeUnsupported, "localisation"},
		{row(outbox.PlatformAndroid, `{"android": {"notification": {"body_loc_key": "K"}}, "data": {"k": "1"}}`), outbox.CodeUnsupported, "localisation"},
		{row(outbox.PlatformIOS, `{"android": {"notification": {"title": "T"}}}`), outbox.CodeUnsupported, "iPhone"},
		{row(outbox.PlatformAndroid, `{"android": {"notification": {"title": "T", "color": "#112233"}}}`), outbox.CodeInvalidPayload, "notification.color has no field"},
		{row(outbox.PlatformIOS, `{"aps": {"alert": "B", "order": 7}}`), outbox.CodeInvalidPayload, "aps.order has no field"},
		{row("", `{"title": "T", "android": {"ttl": 3600000}}`), outbox.CodeInvalidPayload, "unit is in doubt"},
		{row(outbox.PlatformIOS, `{"title": "T", "apns": {"headers": {"priority": "5"}}}`), outbox.CodeInvalidPayload, "write apns-priority"},
		{tracked, outbox.CodeUnsupported, "Android"},
		{voip, outbox.CodeUnsupported, "native token"},
	} {
		channeltest.Expect(t, channeltest.Send(t, c, test.m), channeltest.Refused(test.code, test.reason), "s3cret")
	}
}

func TestLongTextIsCroppedWithRoomForWhatExpoAdds(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	m := outbox.Message{DeviceToken: simulatedToken, Title: "T", Body: strings.Repeat("é", 3000)}
	for platform, most := range map[outbox.Platform]int{outbox.PlatformIOS: 3796, outbox.PlatformAndroid: 1898} {
		m.Platform = platform
		if got, result := s.Deliver(t, m); !result.Cropped || len(got.Body) > most || len(got.Body) < most-40 || got.Title != "T" {
			t.Errorf("%s got %d bytes, with %+v", platform, len(got.Body), result)
		}
	}
	env := channeltest.Env()
	env.FailOversize = true
	channeltest.Expect(t, channeltest.Send(t, channeltest.Open(t, Kind, s.Simulation.Settings, env), m), channeltest.Refused(outbox.CodePayloadTooLarge, ""))
}
