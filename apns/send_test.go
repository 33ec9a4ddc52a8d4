package apns_test

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/outbox"
)

const liveUpdate = `{"aps":{"event":"update","timestamp":1700000000,"content-state":{"score":2}}}`

type headers = map[string]string

func open(t *testing.T, cfg apns.Config) *apns.Client {
	t.Helper()
	client, err := apns.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func setup(t *testing.T) (*apns.Client, *apnstest.Server) {
	t.Helper()
	server := apnstest.New(t)
	return open(t, server.ClientConfig()), server
}

// send fills in a token and a text where m has none.
func send(t *testing.T, client *apns.Client, m outbox.Message, want outbox.Fault) outbox.Result {
	t.Helper()
	if m.ChannelID == "" {
		m.DeviceToken = cmp.Or(m.DeviceToken, apnstest.Token)
	}
	if m.Payload == nil {
		m.Body = cmp.Or(m.Body, "Hello")
	}
	result, err := client.Send(t.Context(), m)
	if err != nil || result.Fault != want {
		t.Fatalf("got %+v, %v, want fault %d", result, err, want)
	}
	return result
}

func TestEveryPushType(t *testing.T) {
	client, server := setup(t)
	for pushType, c := range map[string]struct{ payload, suffix, high, low string }{
		"alert":        {`{"aps":{"alert":"Hi"}}`, "", "10", "5"},
		"background":   {`{"aps":{"content-available":1}}`, "", "5", "5"},
		"voip":         {`{"caller":"` + strings.Repeat("x", 5100) + `"}`, ".voip", "10", "10"},
		"liveactivity": {liveUpdate, ".push-type.liveactivity", "10", "5"},
		"location":     {`{"aps":{}}`, ".location-query", "10", "5"},
		"pushtotalk":   {`{"speaker":"Ann"}`, ".voip-ptt", "10", "10"},
		"complication": {`{"aps":{},"n":1}`, ".complication", "10", "5"},
		"fileprovider": {`{"container-identifier":"root"}`, ".pushkit.fileprovider", "10", "5"},
		"mdm":          {`{"mdm":"magic"}`, "", "10", "5"},
		"widgets":      {`{"aps":{"content-changed":true}}`, ".push-type.widgets", "10", "5"},
		"controls":     {`{"aps":{"content-changed":true}}`, ".push-type.controls", "10", "5"},
	} {
		for priority, want := range map[outbox.Priority]string{outbox.PriorityHigh: c.high, outbox.PriorityLow: c.low} {
			send(t, client, outbox.Message{Payload: []byte(c.payload), Priority: priority, Headers: headers{"apns-push-type": pushType}}, outbox.FaultNone)
			got := server.Next(t)
			if got.PushType != pushType || got.Topic != apnstest.BundleID+c.suffix || got.Header.Get("apns-priority") != want || string(got.Payload) != c.payload {
				t.Errorf("%s at %s: got %v, %.80s", pushType, priority, got.Header, got.Payload)
			}
		}
	}
	send(t, client, outbox.Message{Headers: headers{"apns-push-type": "future"}}, outbox.FaultMessage)
	if got := server.Next(t); got.PushType != "future" || got.Topic != apnstest.BundleID {
		t.Errorf("an unknown type: got %v", got.Header)
	}
}

func TestHeaders(t *testing.T) {
	client, server := setup(t)
	const id = "0190a5f2-7c3e-7abc-8def-0123456789ab"
	expires := time.Now().Add(time.Hour)
	m := outbox.Message{ID: strings.ToUpper(id), CollapseKey: "ordér", ExpiresAt: expires}
	check := func(want headers) {
		t.Helper()
		if result := send(t, client, m, outbox.FaultNone); result.ProviderMessageID != id {
			t.Errorf("the id is %q", result.ProviderMessageID)
		}
		got := server.Next(t).Header
		for name, value := range want {
			if got.Get(name) != value {
				t.Errorf("%s is %q, want %q", name, got.Get(name), value)
			}
		}
	}
	check(headers{"apns-id": id, "apns-collapse-id": "ordér", "apns-expiration": strconv.FormatInt(expires.Unix(), 10), "apns-priority": "10"})

	m.Payload = []byte(`{"notification":{"body":"B"},"apns":{"headers":{"apns-priority":1,"apns-collapse-id":"payload"}}}`)
	m.Headers = headers{"APNS-Collapse-ID": "row", "apns-expiration": "0", "traceparent": "00-1", "ttl": "5", "authorization": "mine"}
	check(headers{"apns-priority": "1", "apns-collapse-id": "row", "apns-expiration": "0", "traceparent": "", "ttl": ""})
}

func TestBadHeadersAreNotSent(t *testing.T) {
	client, server := setup(t)
	for _, h := range []headers{
		{"apns-priority": "7"}, {"apns-expiration": "1700000000000"}, {"apns-id": "42"}, {"apns-expiry": "0"},
		{"apns-collapse-id": strings.Repeat("é", 33)}, {"apns-collapse-id": "a\r\nb: c"}, {"apns-topic": "a b"},
		{"apns-push-type": "a b"}, {"apns-push-type": "background", "apns-priority": "10"},
	} {
		if result := send(t, client, outbox.Message{Headers: h}, outbox.FaultMessage); !result.Unsent || !strings.Contains(result.Reason, "apns-") {
			t.Errorf("%v: got %+v", h, result)
		}
	}
	if n := len(server.Requests()); n != 0 {
		t.Errorf("%d were sent", n)
	}
}

func TestOversize(t *testing.T) {
	client, server := setup(t)
	m := outbox.Message{Body: strings.Repeat("x", 9000)}
	if result := send(t, client, m, outbox.FaultNone); !result.Cropped || len(server.Next(t).Payload) != 4096 {
		t.Errorf("got %+v", result)
	}
	cfg := server.ClientConfig()
	cfg.FailOversize = true
	if result := send(t, open(t, cfg), m, outbox.FaultMessage); result.Code != outbox.CodePayloadTooLarge {
		t.Errorf("got %+v", result)
	}
}

func TestEveryReason(t *testing.T) {
	client, server := setup(t)
	for _, c := range []struct {
		status  int
		reasons string
		fault   outbox.Fault
		code    outbox.Code
	}{
		{400, "BadCollapseId BadExpirationDate BadMessageId BadPriority InvalidPushType DuplicateHeaders FeatureNotEnabled New", outbox.FaultMessage, outbox.CodeRejected},
		{400, "PayloadEmpty", outbox.FaultMessage, outbox.CodeInvalidPayload},
		{400, "MissingDeviceToken DeviceTokenNotForTopic", outbox.FaultMessage, outbox.CodeInvalidToken},
		{400, "BadDeviceToken", outbox.FaultDevice, outbox.CodeInvalidToken},
		{400, "BadTopic MissingTopic TopicDisallowed", outbox.FaultLane, outbox.CodeCredentials},
		{400, "IdleTimeout", outbox.FaultMoment, outbox.CodeProviderUnavailable},
		{403, "UnrelatedKeyIdInToken", outbox.FaultMoment, outbox.CodeProviderUnavailable},
		{403, "BadCertificate BadCertificateEnvironment InvalidProviderToken MissingProviderToken Forbidden " +
			"BadEnvironmentKeyIdInToken BadEnvironmentKeyInToken New", outbox.FaultLane, outbox.CodeCredentials},
		{404, "BadPath MethodNotAllowed New", outbox.FaultMessage, outbox.CodeRejected},
		{410, "Unregistered ExpiredToken New", outbox.FaultDevice, outbox.CodeUnregistered},
		{413, "PayloadTooLarge New", outbox.FaultMessage, outbox.CodePayloadTooLarge},
		{429, "TooManyRequests TooManyProviderTokenUpdates New", outbox.FaultMoment, outbox.CodeRateLimited},
		{503, "InternalServerError ServiceUnavailable Shutdown New", outbox.FaultMoment, outbox.CodeProviderUnavailable},
	} {
		died := time.UnixMilli(1700000000123)
		for reason := range strings.FieldsSeq(c.reasons) {
			server.Queue(apnstest.Reply{Status: c.status, Reason: reason, Timestamp: died})
			got := send(t, client, outbox.Message{}, c.fault)
			if got.Code != c.code || !strings.Contains(got.Reason, reason) || got.Unsent ||
				got.Doubtful != (reason == "BadDeviceToken") || got.DeadSince.Equal(died) != (c.status == 410) {
				t.Errorf("%d %s: got %+v", c.status, reason, got)
			}
		}
	}
}

func TestATopicErrorIsTheFaultOfWhoChoseTheTopic(t *testing.T) {
	server := apnstest.New(t)
	cfg := server.ClientConfig()
	cfg.BundleID = "com.example.typo"
	client := open(t, cfg)
	send(t, client, outbox.Message{}, outbox.FaultLane)
	send(t, client, outbox.Message{Headers: headers{"apns-topic": "com.example.other"}}, outbox.FaultMessage)
	send(t, client, outbox.Message{Headers: headers{"apns-push-type": "voip"}}, outbox.FaultMessage)
	send(t, client, outbox.Message{Headers: headers{"apns-topic": apnstest.BundleID}}, outbox.FaultNone)
}

func TestAReasonThatQuotesTheRequestIsCleaned(t *testing.T) {
	client, server := setup(t)
	server.Script(func(r apnstest.Request) apnstest.Reply {
		return apnstest.Reply{Reason: r.Token + "\x00" + r.Header.Get("authorization")}
	})
	if got := send(t, client, outbox.Message{}, outbox.FaultMessage).Reason; !strings.HasPrefix(got, "apns: [hidden] bearer [hidden] (400)") {
		t.Error(got)
	}
}

func TestAGoAwaysReasonIsReported(t *testing.T) {
	client, server := setup(t)
	server.Queue(apnstest.Reply{Status: 503, Reason: "Shutdown", GoAway: true, Drop: true})
	if _, err := client.Send(t.Context(), outbox.Message{DeviceToken: apnstest.Token, Body: "B"}); err == nil || !strings.Contains(err.Error(), "Shutdown") {
		t.Errorf("got %v", err)
	}
}

func TestBroadcastChannels(t *testing.T) {
	client, server := setup(t)
	ctx := t.Context()
	created, err := client.CreateChannel(ctx, "", true)
	if err != nil {
		t.Fatal(err)
	}
	server.ExpireTokens()
	if shown, err := client.ShowChannel(ctx, outbox.Production, created.ID); err != nil || shown != created || !shown.StoresLatest {
		t.Errorf("show: got %+v, %v", shown, err)
	}
	for environment, want := range map[outbox.Environment]string{outbox.Production: created.ID, outbox.Sandbox: ""} {
		if ids, err := client.ListChannels(ctx, environment); err != nil || strings.Join(ids, " ") != want {
			t.Errorf("list in %s: got %v, %v", environment, ids, err)
		}
	}

	m := outbox.Message{ChannelID: created.ID, Payload: []byte(strings.Replace(liveUpdate, "2", strings.Repeat("2", 5000), 1))}
	send(t, client, m, outbox.FaultNone)
	if got := server.Next(t); got.ChannelID != created.ID || got.PushType != "liveactivity" || got.Header.Get("apns-expiration") != "0" {
		t.Errorf("got %v", got.Header)
	}
	if err := client.DeleteChannel(ctx, "", created.ID); err != nil {
		t.Fatal(err)
	}
	if err := client.DeleteChannel(ctx, "", created.ID); !errors.Is(err, apns.ErrNoChannel) {
		t.Errorf("a second delete: got %v", err)
	}
	if result := send(t, client, m, outbox.FaultMessage); result.Code != outbox.CodeUnregistered {
		t.Errorf("got %+v", result)
	}
	if _, err := client.ShowChannel(ctx, "", "a\nb"); err == nil || !strings.Contains(err.Error(), "not base64") {
		t.Errorf("a bad id: got %v", err)
	}
}

func TestACallIsNotStoredUnlessItHasAnExpiry(t *testing.T) {
	client, server := setup(t)
	expires := time.Now().Add(time.Minute)
	for want, at := range map[string]time.Time{"0": {}, strconv.FormatInt(expires.Unix(), 10): expires} {
		send(t, client, outbox.Message{Payload: []byte(`{"caller":"Ann"}`), Headers: headers{"apns-push-type": "voip"}, ExpiresAt: at}, outbox.FaultNone)
		if got := server.Next(t).Header.Get("apns-expiration"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEachPushGetsItsOwnReceipt(t *testing.T) {
	client, server := setup(t)
	for receipt, want := range map[string]string{"aa": `,"push_receipt":"aa"`, "bb": `,"push_receipt":"bb"`, `c"`: `,"push_receipt":"c\""`, "": ""} {
		send(t, client, outbox.Message{Payload: []byte(`{"aps":{"badge":1}}`), Receipt: receipt}, outbox.FaultNone)
		if got := string(server.Next(t).Payload); got != `{"aps":{"badge":1}`+want+`}` {
			t.Errorf("%q: got %s", receipt, got)
		}
	}
}
