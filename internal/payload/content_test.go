package payload_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

func row(text string) outbox.Message { return outbox.Message{Payload: []byte(text)} }

func typed(pushType, text string) outbox.Message {
	return outbox.Message{Payload: []byte(text), Headers: map[string]string{"APNs-Push-Type": pushType}}
}

func toAPNs(m outbox.Message) (body payload.JSON, pushType string, err error) {
	content, err := payload.Parse(m)
	if err != nil {
		return "", "", err
	}
	pushType = content.PushType()
	body, err = content.APNs(pushType)
	return body, pushType, err
}

func TestAPNsPayloadAndPushType(t *testing.T) {
	const live = `{"aps":{"event":"update","timestamp":1700000000,"content-state":{"n":1},"relevance-score":75}}`
	for name, c := range map[string]struct {
		m              outbox.Message
		want, pushType string
	}{
		"jsonb's spaces go":     {row(`{"aps": {"alert": "a <b> & c", "badge": 0}, "id": 12345678901234567890.10}`), `{"aps":{"alert":"a <b> & c","badge":0},"id":12345678901234567890.10}`, "alert"},
		"needless escapes go":   {row(`{"\u0061ps":{"alert":"\u003c\/\ud83d\ude00\u0001\\u\n"}}`), `{"aps":{"alert":"</😀\u0001\\u\n"}}`, "alert"},
		"a string as an object": {row(`"{\"aps\": {\"badge\": 1}}"`), `{"aps":{"badge":1}}`, "alert"},
		"nulls are absent":      {row(`{"aps":{"badge":null,"alert":{"title":null,"body":"b"}},"k":null}`), `{"aps":{"alert":{"body":"b"}},"k":null}`, "alert"},
		"columns alone":         {outbox.Message{Title: `T"`, Body: "B", Data: []byte(`{"n": 1}`), Payload: []byte("null")}, `{"n":1,"aps":{"alert":{"title":"T\"","body":"B"}}}`, "alert"},
		"columns win": {outbox.Message{Title: "T", Data: []byte(`"{\"a\":2}"`), Payload: []byte(`{"aps":{"alert":"B"},"a":1,"b":1}`)},
			`{"aps":{"alert":{"body":"B","title":"T"}},"a":2,"b":1}`, "alert"},
		"a column replaces its loc-key": {outbox.Message{Body: "B", Payload: []byte(`{"aps":{"alert":{"loc-key":"K","loc-args":["x"]}}}`)}, `{"aps":{"alert":{"body":"B"}}}`, "alert"},
		"FCM dialect": {row(`{"message":{"notification":{"title":"T","body":"B"},"data":{"k":"v"},"android":{"ttl":"1s"},"apns":{"payload":{"aps":{"alert":{"title":"iOS"},"badge":2},"x":1}}}}`),
			`{"k":"v","x":1,"aps":{"alert":{"title":"iOS","body":"B"},"badge":2}}`, "alert"},
		"data alone":            {row(`{"data":{"k":[1]},"notification":null}`), `{"k":[1],"aps":{"content-available":1}}`, "background"},
		"data with a badge":     {row(`{"data":{"k":1},"apns":{"payload":{"aps":{"badge":0}}}}`), `{"k":1,"aps":{"badge":0}}`, "alert"},
		"background":            {row(`{"aps":{"content-available":1,"sound":""}}`), `{"aps":{"content-available":1,"sound":""}}`, "background"},
		"other channels":        {row(`{"aps":{"badge":1},"telegram":{"text":"a"},"webpush":{},"email":"a@example.com"}`), `{"aps":{"badge":1},"email":"a@example.com"}`, "alert"},
		"live activity":         {row(live), live, "liveactivity"},
		"widgets":               {row(`{"aps":{"content-changed":true}}`), `{"aps":{"content-changed":true}}`, "widgets"},
		"mdm":                   {row(`{"mdm":"magic"}`), `{"mdm":"magic"}`, "mdm"},
		"voip without aps":      {typed(" VoIP ", `{"caller":"Ann"}`), `{"caller":"Ann"}`, "voip"},
		"type in apns.headers":  {row(`{"data":{"k":1},"apns":{"headers":{"apns-push-type":"voip"}}}`), `{"k":1}`, "voip"},
		"the row's header wins": {typed("location", `{"apns":{"headers":{"apns-push-type":"voip"}}}`), `{"aps":{}}`, "location"},
		"stray keys with text":  {outbox.Message{Body: "B", Payload: []byte(`{"order":7}`)}, `{"order":7,"aps":{"alert":{"body":"B"}}}`, "alert"},
		"unknown aps keys":      {row(`{"aps":{"badge":3.0,"event":"sale","new":[{}]}}`), `{"aps":{"badge":3.0,"event":"sale","new":[{}]}}`, "alert"},
	} {
		t.Run(name, func(t *testing.T) {
			body, pushType, err := toAPNs(c.m)
			if err != nil || string(body) != c.want || pushType != c.pushType {
				t.Errorf("got %s as %s, %v\nwant %s as %s", body, pushType, err, c.want, c.pushType)
			}
		})
	}
}

func TestBadPayloadsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		``: "nothing to send", `{}`: "nothing to send", `{"order":7}`: "nothing to send", `{"email":{"a":1}}`: "nothing to send",
		`[1]`: "payload is an array", `"hello"`: "payload is a string", `7`: "payload is a number",
		`{"a":1 2}`: "not valid JSON", `{"a":"\u12"}`: "not valid JSON", `{"a":"`: "not valid JSON", "{\"a\":\"\xff\"}": "not UTF-8",
		strings.Repeat("[", 500_000):                                 "nested more than 100",
		`"` + strings.Repeat("[", 500_000) + `"`:                     "nested more than 100",
		`{"aps":1}`:                                                  "aps is a number",
		`{"aps":{"badge":"+1"}}`:                                     `aps.badge is "+1"`,
		`{"aps":{"badge":-1}}`:                                       "aps.badge is -1",
		`{"aps":{"alert":{"title":5}}}`:                              "aps.alert.title",
		`{"aps":{"alert":{"loc-args":[{}]}}}`:                        "aps.alert.loc-args",
		`{"aps":{"content-available":"yes"}}`:                        "aps.content-available",
		`{"aps":{"sound":{"volume":2}}}`:                             "aps.sound.volume",
		`{"aps":{"interruption-level":"loud"}}`:                      "aps.interruption-level",
		`{"aps":{"event":"end"}}`:                                    "aps.timestamp is missing",
		`{"aps":{"event":"end","timestamp":1.7e12}}`:                 "seconds since 1970",
		`{"aps":{"event":"update","timestamp":1}}`:                   "aps.content-state is missing",
		`{"notification":{"title":1}}`:                               "notification.title",
		`{"data":[1]}`:                                               "data is an array",
		`{"data":{"aps":{}}}`:                                        `the key "aps"`,
		`{"apns":{"payload":{"aps":[1]}}}`:                           "apns.payload.aps",
		`{"message":{"data":{}},"validate_only":true}`:               "validate_only",
		`{"aps":{"event":"start","timestamp":1,"content-state":{}}}`: "aps.attributes-type is missing",
	} {
		if _, _, err := toAPNs(row(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
	_, err := payload.Parse(outbox.Message{Body: strings.Repeat("x", 2<<20)})
	if tooLarge := new(payload.TooLargeError); !errors.As(err, &tooLarge) {
		t.Errorf("2 MiB: got %v", err)
	}
}

func TestOtherChannelsReadBothDialects(t *testing.T) {
	for _, text := range []string{
		`{"aps": {"alert": {"title": "T", "body": "a\nb"}}, "k": 1, "telegram": {"protect_content": true}}`,
		`{"notification": {"title": "T", "body": "a\nb"}, "data": {"k": 1}, "telegram": {"protect_content": true}}`,
		`{"message": {"notification": {"title": "T", "body": "a\nb"}, "data": {"k": 1}}, "telegram": {"protect_content": true}}`,
	} {
		c, err := payload.Parse(row(text))
		block, blockErr := c.Block("telegram")
		if err != nil || blockErr != nil || c.Title() != "T" || c.Body() != "a\nb" || c.Data() != `{"k":1}` || block != `{"protect_content":true}` {
			t.Errorf("%s: got %s, %s, %s, %v, %v", text, c.Notification(), c.Data(), block, err, blockErr)
		}
	}
}

func TestSilentOnlyIfNoPlatformShowsIt(t *testing.T) {
	for text, want := range map[string]bool{
		`{"data":{"k":1}}`: true, `{"aps":{"content-available":1}}`: true, `{"aps":{"badge":1}}`: false,
		`{"data":{"k":1},"android":{"notification":{"body":"B"}}}`: false, `{"data":{"k":1},"email":{"text":"B"}}`: false,
		`{"aps":{"content-available":1},"email":{"id":7}}`: true,
	} {
		if c, err := payload.Parse(row(text)); err != nil || c.Silent() != want {
			t.Errorf("%s: got %t, %v", text, c.Silent(), err)
		}
	}
}
