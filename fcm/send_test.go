package fcm_test

import (
	"context"
	"fmt"
	"log"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/fcm"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func Example() {
	server, err := fcmtest.Start(fcmtest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	client, err := fcm.New(server.ClientConfig())
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	defer client.Close()

	result, err := client.Send(context.Background(), outbox.Message{Topic: "news", Title: "Fish & chips"})
	fmt.Println(result.Fault == outbox.FaultNone, err, string(server.Requests()[0].Message))
	// Output: true <nil> {"topic":"news","notification":{"title":"Fish & chips"}}
}

func open(t *testing.T, cfg fcm.Config) *fcm.Client {
	t.Helper()
	client, err := fcm.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func setup(t *testing.T) (*fcm.Client, *fcmtest.Server) {
	t.Helper()
	server := fcmtest.New(t)
	return open(t, server.ClientConfig()), server
}

func send(t *testing.T, client *fcm.Client, m outbox.Message, want outbox.Fault) outbox.Result {
	t.Helper()
	result, err := client.Send(t.Context(), m)
	if err != nil || result.Fault != want {
		t.Fatalf("got %+v, %v, want fault %d", result, err, want)
	}
	return result
}

var hello = outbox.Message{DeviceToken: fcmtest.Token, Body: "Hello"}

func on(platform outbox.Platform, payload string) outbox.Message {
	return outbox.Message{DeviceToken: "t", Platform: platform, Payload: []byte(payload)}
}

func TestMessages(t *testing.T) {
	client, server := setup(t)
	with := func(m outbox.Message, priority outbox.Priority, collapseKey string, headers map[string]string) outbox.Message {
		m.Priority, m.CollapseKey, m.Headers = priority, collapseKey, headers
		return m
	}
	const aps = `{"aps": {"alert": {"title": "<T>"}, "badge": 1}, "id": 12345678901234567890, "telegram": {"text": "T"}}`
	const background = `"apns":{"headers":{"apns-priority":"5","apns-push-type":"background"},"payload":{"aps":{"content-available":1}}}`
	for want, m := range map[string]outbox.Message{
		`{"fid":"cAbCdEfGhIjKlMnOpQr_-1","notification":{"body":"B"}}`:                            {DeviceToken: "cAbCdEfGhIjKlMnOpQr_-1", Body: "B"},
		`{"topic":"news","notification":{"body":"B"}}`:                                            {Topic: "/topics/news", Body: "B"},
		`{"condition":"\"a\" in topics && !('b' in topics)","data":{"k":"1"},` + background + `}`: {Condition: `"a" in topics && !('b' in topics)`, Data: []byte(`{"k": 1}`)},

		`{"token":"t","data":{}}`: on("android", `{"aps":{"content-available":1}}`),
		`{"token":"t","notification":{"title":"<T>"},"data":{"id":"12345678901234567890"}}`: on("android", aps),
		`{"token":"t","notification":{"title":"<T>"},"data":{"id":"12345678901234567890"},` +
			`"apns":{"payload":{"aps":{"alert":{"title":"<T>"},"badge":1},"id":12345678901234567890}}}`: on("ios", aps),
		`{"token":"t","data":{"a":"{\"b\":[1.50]}","n":"null"},"android":{"data":{"ok":"true"}},"webpush":{"headers":{"TTL":"5"}},"fcm_options":{}}`: on("android",
			`{"message": {"token": "t", "data": {"a": {"b": [1.50]}, "n": null}, "notification": null, "android": {"data": {"ok": true}}, `+
				`"webpush": {"headers": {"TTL": 5}}, "fcm_options": {}, "email": {"subject": "S"}}}`),

		`{"token":"t","data":{"k":"v"},"apns":{"headers":{"apns-priority":"5","apns-push-type":"background"},"payload":{"aps":{"content-available":1}}}}`: with(
			on("ios", `{"data":{"k":"v"}}`), outbox.PriorityHigh, "", nil),
		`{"token":"t","data":{"k":"v"},"android":{"collapse_key":"c","priority":"high"}}`: with(
			on("android", `{"data":{"k":"v"}}`), outbox.PriorityHigh, "c", map[string]string{"apns-priority": "5", "traceparent": "x"}),
		`{"token":"t","notification":{"body":"B"},"android":{"collapse_key":"c","notification":{"tag":"c"}}}`: with(
			on("android", `{"notification":{"body":"B"}}`), "", "c", nil),
		`{"token":"t","data":{"k":"v"},"apns":{"headers":{"apns-push-type":"voip","apns-expiration":"0","apns-priority":"10"}}}`: with(
			on("ios", `{"data":{"k":"v"}}`), "", "", map[string]string{"apns-push-type": "voip"}),
		`{"token":"t","android":{"collapseKey":"own","priority":"HIGH"}}`: with(
			on("android", `{"android":{"collapseKey":"own","priority":"HIGH"}}`), outbox.PriorityLow, "c", nil),
		`{"token":"t","notification":{"body":"B"},"apns":{"headers":{"apns-priority":"1"}}}`: with(
			on("ios", `{"notification":{"body":"B"},"apns":{"headers":{"apns-priority":"10"}}}`), "", "", map[string]string{"APNS-Priority": "1"}),
		`{"token":"t","data":{"k":"v"},"webpush":{"headers":{"Topic":"yGh6CKpdbtIEQyj6aml6uOltw0KR6MID","Urgency":"low"}}}`: with(
			on("web", `{"data":{"k":"v"}}`), outbox.PriorityLow, "a b", nil),
		`{"token":"t","data":{"k":"v"},"webpush":{"headers":{"Topic":"Put-luWc5A-csaCJ2roHn9aZ9oZ6MPZj"}}}`: with(
			on("web", `{"data":{"k":"v"}}`), "", "order", nil),
	} {
		result := send(t, client, m, outbox.FaultNone)
		if got := server.Next(t); string(got.Message) != want || result.ProviderMessageID != got.Name || got.Header.Get("traceparent") != "" {
			t.Errorf("got  %s as %q\nwant %s as %q", got.Message, result.ProviderMessageID, want, got.Name)
		}
	}
}

func TestExpiryReachesEachBlock(t *testing.T) {
	client, server := setup(t)
	for life, most := range map[time.Duration]int64{time.Hour: 3599, 10000 * time.Hour: 2419200} {
		expires := time.Now().Add(life)
		send(t, client, outbox.Message{Topic: "news", Body: "B", ExpiresAt: expires}, outbox.FaultNone)
		got := gjson.ParseBytes(server.Next(t).Message)
		ttl := got.Get("webpush.headers.TTL")
		if ttl.Int() > most || ttl.Int() < most-60 || got.Get("android.ttl").Str != ttl.Str+"s" ||
			got.Get("apns.headers.apns-expiration").Str != strconv.FormatInt(expires.Unix(), 10) {
			t.Errorf("got %s", got.Raw)
		}
	}
}

func TestBadMessagesAreNamed(t *testing.T) {
	client, _ := setup(t)
	for want, m := range map[string]outbox.Message{
		`"from"`:                  on("android", `{"data":{"from":"x"}}`),
		`"google.x"`:              on("android", `{"aps":{},"google.x":1}`),
		`android.data has`:        on("android", `{"android":{"data":{"gcm.n":"x"}}}`),
		"not the row's address":   on("android", `{"topic":"all","data":{"k":"v"}}`),
		"both android and":        on("android", `{"android":{},"androidV2":{}}`),
		"android is an array":     on("android", `{"android":[1]}`),
		"only what Apple's":       on("android", `{"aps":{"badge":1}}`),
		"aps.badge":               on("ios", `{"aps":{"badge":"+1"}}`),
		`Unknown name "surprise"`: on("android", `{"data":{"k":"v"},"surprise":1}`),
		"topic is malformed":      {Topic: "a b", Body: "B"},
		"condition is malformed":  {Condition: "news", Body: "B"},
	} {
		if result := send(t, client, m, outbox.FaultMessage); !strings.Contains(result.Reason, want) {
			t.Errorf("got %q, want %q", result.Reason, want)
		}
	}
}

func TestOversize(t *testing.T) {
	client, server := setup(t)
	long := strings.Repeat("x", 9000)
	for want, m := range map[int]outbox.Message{4096: {DeviceToken: fcmtest.Token, Body: long}, 2048: {Topic: "news", Body: long}} {
		result := send(t, client, m, outbox.FaultNone)
		if size := len(server.Next(t).Message) + len(`{"message":}`); !result.Cropped || size != want {
			t.Errorf("got %+v for a request of %d bytes, want %d", result, size, want)
		}
	}
	for _, m := range []outbox.Message{
		{DeviceToken: long[:200], Data: []byte(`{"k":"` + long[:4070] + `"}`)},
		on("ios", `{"aps":{"alert":"`+long[:3000]+`"}}`),
	} {
		if result := send(t, client, m, outbox.FaultNone); result.Cropped {
			t.Error("cropped what FCM takes whole")
		}
	}
	cfg := server.ClientConfig()
	cfg.FailOversize = true
	send(t, open(t, cfg), outbox.Message{Topic: "news", Body: long[:3000]}, outbox.FaultMessage)
}

func TestFourThousandAtOnce(t *testing.T) {
	client, server := setup(t)
	release := make(chan struct{})
	server.Script(func(fcmtest.Request) fcmtest.Reply { return fcmtest.Reply{Stall: release} })
	var sends sync.WaitGroup
	for range 4000 {
		sends.Go(func() { _, _ = client.Send(t.Context(), hello) })
	}
	for range 4000 {
		server.Next(t)
	}
	close(release)
	if sends.Wait(); server.Accepted() != 4000 || server.Logins() != 1 {
		t.Errorf("%d accepted after %d logins", server.Accepted(), server.Logins())
	}
}

func TestHTTP1(t *testing.T) {
	server, err := fcmtest.Start(fcmtest.Config{HTTP1: true})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	send(t, open(t, server.ClientConfig()), hello, outbox.FaultNone)
}

func TestApplesRulesHoldThroughFirebase(t *testing.T) {
	client, _ := setup(t)
	for want, text := range map[string]string{
		"aps.badge":            `{"apns":{"payload":{"aps":{"badge":"+1"}}}}`,
		"aps.alert is missing": `{"apns":{"payload":{"aps":{"event":"start","timestamp":1,"content-state":{},"attributes-type":"A","attributes":{}}}}}`,
		"background push":      `{"data":{"k":"v"},"apns":{"headers":{"apns-priority":"10"}}}`,
		"apns-expiration":      `{"notification":{"body":"B"},"apns":{"headers":{"apns-expiration":"1700000000000"}}}`,
		`the key "aps"`:        `{"data":{"aps":"{}"}}`,
	} {
		if result := send(t, client, on("ios", text), outbox.FaultMessage); !result.Unsent || !strings.Contains(result.Reason, want) {
			t.Errorf("got %+v, want %q", result, want)
		}
	}
	if result := send(t, client, on("android", `{"apns":{"payload":{"aps":{"alert":"B"}}}}`), outbox.FaultMessage); result.Code != outbox.CodeUnsupported || !result.Unsent {
		t.Errorf("an apns block to Android: got %+v", result)
	}
}

func TestRepeatedContentKeepsEachPushsOwnParts(t *testing.T) {
	client, server := setup(t)
	for i := range 40 {
		m := on("android", `{"notification":{"body":"`+strconv.Itoa(i%5)+`"},"android":{"data":{"k":"v"}}}`)
		m.DeviceToken, m.Receipt = "t"+strconv.Itoa(i), "r"+strconv.Itoa(i)
		send(t, client, m, outbox.FaultNone)
		got := server.Next(t)
		if got.Token != m.DeviceToken || got.Body != strconv.Itoa(i%5) || got.Data["push_receipt"] != m.Receipt ||
			gjson.GetBytes(got.Message, "android.data.push_receipt").Str != m.Receipt {
			t.Errorf("push %d: got %s", i, got.Message)
		}
	}
	m := on("android", `{"token":"t","data":{"k":"v"}}`)
	send(t, client, m, outbox.FaultNone)
	m.DeviceToken = "u"
	send(t, client, m, outbox.FaultMessage)
}
