package fcm_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// members are parts of payloads in many dialects. Each text to show is WORDS.
var members = strings.Fields(`"title":"WORDS" "body":"WORDS" "message":"WORDS" "alert":{"title":"WORDS","locKey":"K"} "subtitle":"S"
	"notification":{"title":"WORDS","sound":"s","click_action":"https://a.example/","badge":"1"} "notification":{"body":"WORDS","imageUrl":"u","icon":"/i.png"}
	"notification":{"text":"WORDS","tag":7,"url":"/x"} "aps":{"alert":"WORDS","threadId":1} "aps":{"badge":1} "aps":{"contentAvailable":true} "aps":{"title":"WORDS"}
	"apns":{"payload":{"aps":{"alert":{"body":"WORDS","sound":"s"}}}} "apns":{"aps":{"mutableContent":true}} "apns":{"headers":{"apns-priority":"5"}} "apns":[]
	"android":{"notification":{"imageUrl":"u","priority":"max"}} "android":{"priority":"high","data":[]} "webpush":{"headers":{"ttl":5}}
	"data":{"k":1} "data":[] "sound":"default" "sound":null "badge":2 "priority":"high" "mutable_content":true "content_available":true "content_available":false
	"collapse_key":"c" "time_to_live":60 "ttl":"60s" "expiration":0 "channelId":"c" "categoryId":"c" "richContent":{"image":"u"} "interruptionLevel":"timeSensitive"`)

func TestAnyMixOfDialectsIsAcceptedOrRefusedUnsent(t *testing.T) {
	client, server := setup(t)
	apple := apnstest.New(t)
	direct, err := apns.New(apple.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	defer direct.Close()
	random := rand.New(rand.NewPCG(1, 2))
	for range 600 {
		var whole payload.JSON
		for range 1 + random.IntN(5) {
			whole = payload.Overlay(whole, payload.JSON("{"+members[random.IntN(len(members))]+"}"))
		}
		m := outbox.Message{DeviceToken: apnstest.Token, Payload: []byte(whole), Body: []string{"", "", "WORDS"}[random.IntN(3)]}
		var toApple outbox.Result
		for _, m.Platform = range []outbox.Platform{"android", "web", "ios"} {
			if toApple, err = client.Send(t.Context(), m); err != nil || toApple.Fault != outbox.FaultNone && !toApple.Unsent {
				t.Errorf("%s to %s: got %s, %v", whole, m.Platform, toApple.Reason, err)
			}
			if !toApple.Unsent {
				server.Next(t)
			}
		}
		result, err := direct.Send(t.Context(), m)
		if err != nil || result.Code != toApple.Code {
			t.Errorf("%s: APNs gave %q, %v, and FCM %q", whole, result.Reason, err, toApple.Reason)
		}
		if result.Unsent {
			continue
		}
		// Beside aps, text is the app's own if the push has another purpose.
		got := payload.JSON(apple.Next(t).Payload)
		if whole.Get("aps") == "" && strings.Contains(string(whole)+m.Body, "WORDS") && !strings.Contains(string(got.Get("aps", "alert")), "WORDS") {
			t.Errorf("%s shows no text: %s", whole, got)
		}
	}
}
