package payload_test

import (
	"cmp"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

func titled(text string) outbox.Message { return outbox.Message{Title: "T", Payload: []byte(text)} }

// gets returns what a device of the platform is sent, or "skipped".
func gets(m outbox.Message, platform outbox.Platform) (payload.JSON, error) {
	c, err := payload.Parse(m)
	if err != nil {
		return "", err
	}
	var got payload.JSON
	switch platform {
	case outbox.PlatformIOS:
		h, badHeader := c.APNsHeaders(&m)
		got, err = c.APNs(h.PushType)
		err = cmp.Or(badHeader, err)
	case outbox.PlatformWeb:
		got, err = c.WebPush()
	default:
		var f payload.FCMMessage
		f, err = c.FCM(platform)
		got = f.Other.With("notification", f.Notification).With("data", f.Data).With("android", f.Android)
	}
	if errors.Is(err, payload.ErrUnsupported) {
		return `"skipped"`, nil
	}
	return got, err
}

func TestEachDialectHasItsEffect(t *testing.T) {
	const skipped = `"skipped"`
	for name, c := range map[string]struct {
		m                 outbox.Message
		ios, android, web string
	}{
		"Expo": {
			m:       row(`{"title":"T","body":"B","sound":"default","data":{"k":1},"badge":2,"channelId":"c","categoryId":"x","ttl":60,"subtitle":"S","icon":null}`),
			ios:     `{"k":1,"aps":{"alert":{"title":"T","body":"B","subtitle":"S"},"sound":"default","badge":2,"category":"x"}}`,
			android: `{"notification":{"title":"T","body":"B"},"data":{"k":"1"},"android":{"ttl":"60s","notification":{"sound":"default","notification_count":2,"channel_id":"c"}}}`,
			web:     `{"notification":{"title":"T","body":"B"},"data":{"k":1}}`},
		"Expo in the background": {m: row(`{"data":{"k":1},"_contentAvailable":true,"priority":"high"}`),
			ios: `{"k":1,"aps":{"content-available":1}}`, android: `{"data":{"k":"1"},"android":{"priority":"high"}}`},
		"FCM's legacy API": {
			m: row(`{"notification":{"title":"T","sound":"a.caf","click_action":"OPEN","badge":"3","android_channel_id":"c","icon":"ic","body_loc_key":"K",
				"body_loc_args":"[\"a\"]"},"mutable_content":true,"priority":"normal","collapse_key":"x","time_to_live":0,"dry_run":false}`),
			ios: `{"aps":{"alert":{"title":"T","loc-key":"K","loc-args":["a"]},"sound":"a.caf","category":"OPEN","badge":3,"mutable-content":1}}`,
			android: `{"notification":{"title":"T"},"android":{"priority":"normal","collapse_key":"x","ttl":"0s","notification":{"sound":"a.caf",
				"click_action":"OPEN","notification_count":3,"channel_id":"c","icon":"ic","body_loc_key":"K","body_loc_args":["a"],"tag":"x"}}}`},
		"a block wins": {m: row(`{"notification":{"body":"B","sound":"a","android_channel_id":"a"},"android":{"notification":{"channelId":"b"}},"apns":{"payload":{"aps":{"sound":"b"}}}}`),
			ios: `{"aps":{"alert":{"body":"B"},"sound":"b"}}`, android: `{"notification":{"body":"B"},"android":{"notification":{"channelId":"b","sound":"a"}}}`},
		"the Admin SDK": {
			m: row(`{"notification":{"title":"T","imageUrl":"u"},"apns":{"payload":{"aps":{"contentAvailable":true,"threadId":7,"alert":{"titleLocKey":"K"},"sound":{"critical":true}}}},
				"android":{"notification":{"imageUrl":"v","priority":"max","visibility":"public","vibrateTimingsMillis":[500],
				"lightSettings":{"color":"#ff0000","lightOnDurationMillis":1000}}}}`),
			ios: `{"aps":{"alert":{"title":"T","image":"u","title-loc-key":"K"},"content-available":1,"thread-id":"7","sound":{"critical":1},"mutable-content":1}}`,
			android: `{"notification":{"title":"T","image":"u"},"android":{"notification":{"image":"v","notification_priority":"PRIORITY_MAX","visibility":"PUBLIC",
				"vibrate_timings":["0.5s"],"lightSettings":{"color":{"red":1,"green":0,"blue":0,"alpha":1},"light_on_duration":"1s"}}}}`},
		"gorush": {m: row(`{"message":"B","topic":"com.example.app","alert":{"title":"T","launch-image":"i"},"thread-id":"t","data":{"k":"v"}}`),
			ios: `{"k":"v","aps":{"alert":{"title":"T","body":"B","launch-image":"i"},"thread-id":"t"}}`, android: `{"notification":{"title":"T","body":"B"},"data":{"k":"v"}}`},
		"node-apn": {m: row(`{"alert":"B","badge":1,"payload":{"k":"v"},"contentAvailable":1}`),
			ios: `{"k":"v","aps":{"alert":{"body":"B"},"badge":1,"content-available":1}}`},
		"an apns block by itself": {m: row(`{"headers":{"apns-priority":"5"},"payload":{"aps":{"alert":"B"}}}`), ios: `{"aps":{"alert":"B"}}`, android: skipped},
		"C#":                      {m: row(`{"Notification":{"Title":"T"},"Data":{"K":"v"}}`), ios: `{"K":"v","aps":{"alert":{"title":"T"}}}`},
		"PHP": {m: outbox.Message{Data: []byte(`[]`), Payload: []byte(`{"notification":{"body":"B"},"data":[],"android":{"data":[]},"apns":{"headers":[],"payload":{"aps":[]}},"webpush":[]}`)},
			ios: `{"aps":{"alert":{"body":"B"}}}`, android: `{"notification":{"body":"B"},"android":{}}`, web: `{"notification":{"body":"B"}}`},

		"a level too deep":    {m: row(`{"aps":{"alert":{"body":"B","sound":"s","badge":1}}}`), ios: `{"aps":{"alert":{"body":"B"},"sound":"s","badge":1}}`},
		"text in aps":         {m: row(`{"aps":{"title":"T","body":"B"}}`), ios: `{"aps":{"alert":{"title":"T","body":"B"}}}`, android: `{"notification":{"title":"T","body":"B"}}`},
		"beside aps":          {m: row(`{"aps":{"alert":"B"},"mutable-content":1,"sound":"default"}`), ios: `{"aps":{"alert":"B","mutable-content":1,"sound":"default"},"mutable-content":1,"sound":"default"}`},
		"text beside aps":     {m: row(`{"aps":{"sound":"s"},"title":"T"}`), ios: `{"aps":{"sound":"s","alert":{"title":"T"}},"title":"T"}`},
		"aps without payload": {m: titled(`{"apns":{"aps":{"badge":1}}}`), ios: `{"aps":{"alert":{"title":"T"},"badge":1}}`},
		"a flag as a header":  {m: titled(`{"apns":{"headers":{"mutable-content":"1"}}}`), ios: `{"aps":{"alert":{"title":"T"},"mutable-content":1}}`},
		"both dialects": {m: row(`{"aps":{"alert":"B"},"android":{"priority":"high"}}`),
			ios: `{"aps":{"alert":"B"}}`, android: `{"notification":{"body":"B"},"android":{"priority":"high"}}`},
		"FCM's own options": {m: titled(`{"fcmOptions":{"analyticsLabel":"l"},"name":null}`), ios: `{"aps":{"alert":{"title":"T"}}}`,
			android: `{"notification":{"title":"T"},"fcmOptions":{"analyticsLabel":"l"}}`, web: `{"notification":{"title":"T"}}`},
		"a title over a string alert": {m: titled(`{"apns":{"payload":{"aps":{"alert":"B"}}}}`), ios: `{"aps":{"alert":{"title":"T","body":"B"}}}`},

		"declarative": {m: row(`{"web_push":8030,"app_badge":4,"mutable":true,"notification":{"title":"T","navigate":"https://a.example/"}}`),
			web: `{"web_push":8030,"app_badge":4,"mutable":true,"notification":{"title":"T","navigate":"https://a.example/"}}`,
			ios: `{"navigate":"https://a.example/","aps":{"alert":{"title":"T"},"badge":4}}`},
		"beside a title": {m: titled(`{"icon":"/i.png","url":"/x"}`),
			web: `{"notification":{"title":"T","icon":"/i.png"},"data":{"icon":"/i.png","url":"/x"}}`,
			ios: `{"icon":"/i.png","url":"/x","aps":{"alert":{"title":"T"}}}`, android: `{"notification":{"title":"T"},"data":{"icon":"/i.png","url":"/x"}}`},
		"a browser's options": {m: row(`{"notification":{"title":"T","badge":"/b.png","requireInteraction":true,"data":{"k":"v"}}}`),
			web:     `{"notification":{"title":"T","badge":"/b.png","requireInteraction":true,"data":{"k":"v"}}}`,
			android: `{"notification":{"title":"T"},"data":{"k":"v"}}`},
		"Firebase's link": {m: titled(`{"webpush":{"fcmOptions":{"link":"https://a.example/"}}}`), web: `{"notification":{"title":"T"},"data":{"url":"https://a.example/"}}`},

		"only apns":    {m: row(`{"apns":{"payload":{"aps":{"alert":"B"}}},"android":{"priority":"high"}}`), android: skipped, web: skipped},
		"only android": {m: row(`{"android":{"notification":{"body":"B"}},"apns":{"payload":{"aps":{"category":"c"}}}}`), ios: skipped, web: skipped},
		"only webpush": {m: row(`{"webpush":{"notification":{"body":"B"}}}`), ios: skipped, android: skipped},
		"a badge":      {m: outbox.Message{Payload: []byte(`{"aps":{"badge":1}}`), Receipt: "r"}, ios: `{"aps":{"badge":1},"push_receipt":"r"}`, android: skipped, web: skipped},
		"a bare badge": {m: row(`{"badge":0}`), ios: `{"aps":{"badge":0}}`, android: skipped, web: skipped},
		"a receipt": {m: outbox.Message{Body: "B", Receipt: "r"},
			android: `{"notification":{"body":"B"},"data":{"push_receipt":"r"}}`, web: `{"notification":{"body":"B"},"data":{"push_receipt":"r"}}`},
	} {
		for platform, want := range map[outbox.Platform]string{"ios": c.ios, "android": c.android, "web": c.web} {
			if got, err := gets(c.m, platform); want != "" && (err != nil || !reflect.DeepEqual(decode([]byte(got)), decode([]byte(want)))) {
				t.Errorf("%s to %s: got %s, %v\nwant %s", name, platform, got, err, want)
			}
		}
	}
}

func TestAnAppsOwnKeysKeepTheirBytes(t *testing.T) {
	for _, m := range []outbox.Message{
		row(`{"aps":{"alert":"B"},"title":"Dune","body":{"k":1},"to":"Bob","badge":"gold","sound":"rain","priority":"high","category":"c","thread_id":7,"ttl":5}`),
		row(`{"aps":{"alert":"B","round":3,"content-available":1,"contentAvailable":false},"contents":{"en":"x"},"data":[],"android":{"version":14}}`),
		row(`{"aps":{"content-available":1,"title":"own"},"badge":3,"sound":"default","notification":{"title":"own"}}`),
		typed("voip", `{"title":"Ann","sound":"ring","to":"bob","token":"room","priority":"high"}`),
	} {
		if got, err := gets(m, "ios"); err != nil || string(got) != string(m.Payload) {
			t.Errorf("got %s, %v\nwant %s", got, err, m.Payload)
		}
	}
	const own = `{"title":"Dune","to":"Bob","topic":"books","category":"c","channel_id":"7","badge":"gold","message":"m","text":"t","ttl":5`
	if got, err := gets(titled(own+"}"), "ios"); err != nil || got != own+`,"aps":{"alert":{"title":"T"}}}` {
		t.Errorf("beside a title: got %s, %v", got, err)
	}
}

func TestWhatCannotHaveItsEffectIsRefusedByName(t *testing.T) {
	token := strings.Repeat("a1", 32)
	for text, want := range map[string]string{
		`{"contents":{"en":"B"},"data":{"k":1}}`:                    "contents, which is OneSignal's",
		`{"contents":{"fr":"B"},"data":{"k":1}}`:                    "has contents",
		`{"title":"T","included_segments":["All"]}`:                 "included_segments, which names recipients",
		`{"title":"T","ios_badgeType":"Increase"}`:                  "ios_badgeType",
		`{"registration_ids":["a"],"notification":{"body":"B"}}`:    "registration_ids",
		`{"to":"a","notification":{"body":"B"}}`:                    "has to, which names recipients",
		`{"to":"a","data":{"k":1}}`:                                 `"to", which is not the row's address`,
		`{"tokens":["a"],"platform":1,"message":"B"}`:               "has tokens",
		`{"aps":{"alert":"B"},"to":"` + token + `"}`:                "has to",
		`{"message":{"token":"other","notification":{"body":"B"}}}`: `"token", which is not the row's address`,
		`{"notification":{"body":"B"},"dry_run":true}`:              "dry_run",
		`{"notification":{"body":"B"},"ttl":3600}`:                  "ttl, whose unit is in doubt",
		`{"body":"B","ttl":86400000}`:                               "ttl, whose unit is in doubt",
		`{"notification":{"body":"B"},"mutable_content":"yes"}`:     `mutable_content is "yes"`,
		`{"body":"B","badge":"n/a"}`:                                `badge is "n/a"`,
		`{"title":7,"data":{"k":1}}`:                                "has title",
		`{"text":"B","data":{"k":1}}`:                               "has text",
		`{"subject":"S","html":"H"}`:                                "has subject",
		`{"notifcation":{"title":"T"},"data":{"k":1}}`:              "has notifcation",
		`{"GCM":"{\"notification\":{}}","data":{"k":1}}`:            "has GCM",
		`{"channels":["a"],"data":{"alert":"B"}}`:                   "has channels",
		`{"apns":{"aps":{"alert":"B"}},"fcm":{"notification":{}}}`:  "has fcm",
		`{"order":7}`: `"order"`,
	} {
		m := row(text)
		m.DeviceToken = "own"
		for _, platform := range []outbox.Platform{"ios", "android", "web"} {
			if got, err := gets(m, platform); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), token) {
				t.Errorf("%s to %s: got %s, %v, want %q", text, platform, got, err, want)
			}
		}
	}
	for _, c := range []struct {
		platform   outbox.Platform
		text, want string
	}{
		{"android", `{"data":{"k":1},"android":{"ttl":3600}}`, "android.ttl is 3600"},
		{"ios", `{"aps":{"alret":"B"}}`, "write aps.alert"},
		{"ios", `{"aps":{"alert":{"titel":"T","body":"B"}}}`, "write aps.alert.title"},
		{"ios", `{"aps":{"alert":{"heading":"T"}}}`, `"heading"`},
		{"ios", `{"data":{"k":1},"apns":{"headers":{"priority":"5"}}}`, "write apns-priority"},
		{"web", `{"web_push":8030,"notification":{"title":"T"}}`, "notification.navigate"},
		{"web", `{"data":{"k":1},"webpush":{"icon":"/i.png"}}`, "webpush.icon"},
	} {
		if got, err := gets(row(c.text), c.platform); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %s, %v, want %q", c.text, got, err, c.want)
		}
	}
}

func TestOptionsBecomeHeaders(t *testing.T) {
	before := time.Now().Unix()
	c, err := payload.Parse(row(`{"notification":{"body":"B"},"priority":"normal","collapse_key":"scores","time_to_live":60}`))
	apple, appleErr := c.APNsHeaders(&outbox.Message{})
	web, webErr := c.WebHeaders()
	expires, _ := strconv.ParseInt(apple.Expiration, 10, 64)
	if err := cmp.Or(err, appleErr, webErr); err != nil || apple.Priority != "5" || apple.CollapseID != "scores" ||
		expires < before+60 || expires > time.Now().Unix()+60 || web != (payload.WebHeaders{TTL: "60", Urgency: "normal", Topic: "scores"}) {
		t.Errorf("got %+v and %+v, %v", apple, web, err)
	}
}

func TestCheckFailsOnlyWhatNobodyCanBeSent(t *testing.T) {
	only := func(m outbox.Message, platforms ...outbox.Platform) outbox.Message {
		m.Platforms = platforms
		return m
	}
	badHeader := outbox.Message{Body: "B", Headers: map[string]string{"apns-priority": "7", "ttl": "soon"}}
	for i, c := range []struct {
		m    outbox.Message
		want string
	}{
		{row(`{"aps":{"badge":1}}`), ""}, {badHeader, ""}, {only(row(`[1]`), "ios", "webhook"), ""}, {only(row(`{"subject":"S","html":"H"}`), "email"), ""},
		{row(`{`), "not valid JSON"}, {row(`{}`), "nothing to send"}, {row(`{"contents":{"en":"B"}}`), "OneSignal"},
		{row(`{"token":"t","data":{"k":1}}`), "not the row's address"}, {row(`{"aps":{"badge":"+1"}}`), "aps.badge"},
		{only(badHeader, "ios", "web"), "apns-priority"}, {only(row(`{"aps":{"badge":1}}`), "android", "email"), "nothing for this kind"},
		{row(`{"data":{"k":"` + strings.Repeat("x", 5000) + `"}}`), "over the limit"},
	} {
		if err := payload.Check(c.m); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("case %d: got %v, want %q", i, err, c.want)
		}
	}
}
