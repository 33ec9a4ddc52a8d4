package huawei

import (
	"encoding/json"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

func row(text string) outbox.Message {
	return outbox.Message{DeviceToken: simulatedToken, Platform: outbox.PlatformAndroid, Payload: []byte(text)}
}

func TestBothDialectsAndHuaweisOwnFieldsArrive(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	columns := outbox.Message{
		Title: "T", Data: []byte(`{"n": 9007199254740993}`), Receipt: "r",
		Priority: outbox.PriorityHigh, CollapseKey: "c", ExpiresAt: time.Now().AddDate(1, 0, 0),
	}
	const own = `{"android": {"category": "IM", "notification": {"title": "T", "body": "B", "importance": "LOW", "click_action": {"type": 3}}}}`
	for _, test := range []struct {
		m    outbox.Message
		want string
	}{
		{columns, `{"data": "{\"n\":9007199254740993,\"push_receipt\":\"r\"}",
			"android": {"ttl": "1296000s", "notification": {"title": "T", "body": "T", "tag": "c", "click_action": {"type": 3}}}}`},
		{row(`{"aps": {"alert": "B", "badge": 1}, "k": [1]}`), `{"data": "{\"k\":[1]}",
			"android": {"notification": {"title": "B", "body": "B", "click_action": {"type": 3}}}}`},
		{row(`{"notification": {"title": "T", "body": "B", "image": "https://example.com/i.png"},
			"android": {"ttl": "90.5s", "priority": "high", "notification": {"channelId": "ch", "sound": "bell.mp3", "click_action": "OPEN"}}}`),
			`{"android": {"ttl": "90s", "notification": {"title": "T", "body": "B", "image": "https://example.com/i.png", "channel_id": "ch",
			"sound": "/raw/bell", "default_sound": false, "click_action": {"type": 1, "action": "OPEN"}}}}`},
		{row(`{"title": "T", "body": "B", "android": {"notification": {"priority": "low", "vibrateTimingsMillis": [500], "defaultLightSettings": true}}}`),
			`{"android": {"notification": {"title": "T", "body": "B", "importance": "LOW", "vibrate_config": ["0.5s"], "use_default_light": true,
			"click_action": {"type": 3}}}}`},
		{row(`{"data": {"k": "v"}}`), `{"data": "{\"k\":\"v\"}"}`},
		{row(`{"aps": {"content-available": 1}}`), `{"data": "{}"}`},
		{row(`{"huawei": {"data": "plain text", "future": 1}}`), `{"data": "plain text", "future": 1}`},
		{row(`{"data": {"a": "1"}, "huawei": {"data": "{\"b\": 2}"}}`), `{"data": "{\"a\":\"1\",\"b\":2}"}`},
		{row(`{"title": "T", "message": "B", "huawei_notification": {"title": "H"}, "huawei_data": "x"}`),
			`{"data": "x", "android": {"notification": {"title": "H", "body": "B", "click_action": {"type": 3}}}}`},
		{row(`{"huawei": ` + own + `}`), own},
		{row(`{"huawei": {"validate_only": false, "message": ` + own + `}}`), own},
		{row(`{"notification": {"title": "lost", "body": "B"}, "huawei": {"category": "IM", "Importance": "LOW", "notification": {"title": "T"}}}`), own},
	} {
		arrival, result := s.Deliver(t, test.m)
		var got struct{ Message map[string]any }
		var want map[string]any
		if json.Unmarshal([]byte(arrival.Content), &got) != nil || json.Unmarshal([]byte(test.want), &want) != nil {
			t.Fatalf("not JSON: %s or %s", arrival.Content, test.want)
		}
		if want["token"] = []any{simulatedToken}; !reflect.DeepEqual(got.Message, want) || result.ProviderMessageID == "" {
			t.Errorf("%s\ngave %s with %+v\nwant %s", test.m.Payload, arrival.Content, result, test.want)
		}
	}
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	c := openAt(t, channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") }).URL)
	tracked := row(`{"aps": {"badge": 1}}`)
	tracked.Receipt = "r"
	for _, test := range []struct {
		m      outbox.Message
		code   outbox.Code
		reason string
	}{
		{outbox.Message{DeviceToken: "a s3cret", Title: "T"}, outbox.CodeInvalidToken, "not a Huawei token"},
		{outbox.Message{DeviceToken: simulatedToken, Title: "T", ExpiresAt: time.Unix(1, 0)}, outbox.CodeExpired, ""},
		{row(`{}`), outbox.CodeInvalidPayload, "nothing to send"},
		{row(`{"huawei": {"data": "x", "token": ["s3cret"]}}`), outbox.CodeInvalidPayload, "has a token"},
		{row(`{"huawei": {"validate_only": true, "message": {"data": "x"}}}`), outbox.CodeInvalidPayload, "validate_only"},
		{row(`{"title": "T", "android": {"ttl": "3600"}}`), outbox.CodeInvalidPayload, "unit is in doubt"},
		{row(`{"aps": {"alert": {"title": "T", "bdoy": "B"}}}`), outbox.CodeInvalidPayload, "write aps.alert.body"},
		{row(`{"huawei": {"data": "x", "ttl": 60}}`), outbox.CodeInvalidPayload, "ttl must be"},
		{row(`{"huawei": {"notification": "Hi"}}`), outbox.CodeInvalidPayload, "must be an object"},
		{row(`{"data": {"k": "v"}, "huawei": {"data": "x"}}`), outbox.CodeInvalidPayload, "no JSON object"},
		{row(`{"data": {"k": "` + strings.Repeat("a", 4096) + `"}}`), outbox.CodePayloadTooLarge, "over the limit"},
		{row(`{"android": {"notification": {"body_loc_key": "K"}}, "data": {"k": "1"}}`), outbox.CodeUnsupported, "localisation"},
		{row(`{"apns": {"payload": {"aps": {"alert": "A"}}}}`), outbox.CodeUnsupported, ""},
		{tracked, outbox.CodeUnsupported, ""},
	} {
		channeltest.Expect(t, channeltest.Send(t, c, test.m), channeltest.Refused(test.code, test.reason), "s3cret")
	}
}

func TestLongTextIsCroppedToTheLimit(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	m := outbox.Message{DeviceToken: simulatedToken, Title: "T", Body: strings.Repeat("é", 3000)}
	if got, result := s.Deliver(t, m); !result.Cropped || len(got.Body) < 3950 || got.Title != "T" {
		t.Errorf("got %d bytes, with %+v", len(got.Body), result)
	}
	env := channeltest.Env()
	env.FailOversize = true
	channeltest.Expect(t, channeltest.Send(t, channeltest.Open(t, Kind, s.Simulation.Settings, env), m), channeltest.Refused(outbox.CodePayloadTooLarge, ""))
}
