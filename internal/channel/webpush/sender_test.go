package webpush

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

var ownSettings = map[string]string{keySetting: rfcSenderPrivate, subjectSetting: "a@example.com"}

func TestTheBrowserGetsNotificationAndData(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	for want, m := range map[string]outbox.Message{
		`{"notification":{"title":"<Ü>","body":"B"},"data":{"n":12345678901234567890}}`: {Title: "<Ü>", Body: "B", Data: []byte(`{"n": 12345678901234567890}`)},
		`{"notification":{"title":"T"},"data":{"order":7}}`:                             {Payload: []byte(`{"aps": {"alert": {"title": "T"}, "badge": 1}, "order": 7}`)},
		`{"data":{"sync":true}}`: {Data: []byte(`{"sync": true}`), CollapseKey: "not a topic", Priority: outbox.PriorityLow},
		`{"notification":{"title":"T","icon":"/i.png"},"data":{"a":1}}`: {
			Title: "T", Payload: []byte(`{"webpush": {"notification": {"icon": "/i.png", "body": null}, "data": {"a": 1}}, "email": {"html": "x"}}`),
		},
	} {
		if got, result := s.Deliver(t, m); got.Content != want || result.Cropped || result.ProviderMessageID == "" {
			t.Errorf("got %s with %+v, want %s", got.Content, result, want)
		}
	}
}

func TestOversize(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	fits := strings.Repeat("a", 3993-len(`{"notification":{"body":""}}`))
	if got, result := s.Deliver(t, outbox.Message{Body: fits}); got.Body != fits || result.Cropped {
		t.Errorf("a push of exactly the limit was cropped to %d bytes", len(got.Content))
	}
	long := outbox.Message{DeviceToken: s.Simulation.Token, Title: "T", Body: strings.Repeat("👍🏽", 600), Data: []byte(`{"a":"b"}`)}
	got, result := s.Deliver(t, long)
	if !result.Cropped || !strings.HasSuffix(got.Content, `👍🏽…"},"data":{"a":"b"}}`) || len(got.Content) < 3985 || got.Title != "T" {
		t.Errorf("got %d bytes, with %+v", len(got.Content), result)
	}

	env := channeltest.Env()
	env.FailOversize = true
	strict := channeltest.Open(t, Kind, s.Simulation.Settings, env)
	channeltest.Expect(t, channeltest.Send(t, strict, long), channeltest.Refused(outbox.CodePayloadTooLarge, "3993"))
	long.Data = []byte(`{"a":"` + fits + fits + `"}`)
	channeltest.Expect(t, channeltest.Send(t, s.Channel, long), channeltest.Refused(outbox.CodePayloadTooLarge, "never cropped"))
}

func TestHeaders(t *testing.T) {
	now := time.Now()
	block := []byte(`{"webpush": {"headers": {"TTL": 5, "Urgency": "low", "Topic": "blocks"}}}`)
	for want, m := range map[string]outbox.Message{
		"2419200  ":         {},
		"90 high scores":    {ExpiresAt: now.Add(90 * time.Second), Priority: outbox.PriorityHigh, CollapseKey: "scores"},
		"2419200 low ":      {ExpiresAt: now.AddDate(1, 0, 0), Priority: outbox.PriorityLow},
		"5 low blocks":      {Payload: block, Priority: outbox.PriorityHigh, CollapseKey: "scores"},
		"0 very-low blocks": {Payload: block, Headers: map[string]string{"ttl": "0", "urgency": "Very-Low", "apns-topic": "a", "authorization": "b"}},
	} {
		m.Title = "T"
		r, err := newRequest(m, false, now)
		if got := r.header.Get("TTL") + " " + r.header.Get("Urgency") + " " + r.header.Get("Topic"); err != nil || got != want || len(r.header) > 6 || r.header.Get("Authorization")+r.header.Get("Apns-Topic") != "" {
			t.Errorf("got %v, %v, want %q", r.header, err, want)
		}
	}
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	server := channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") })
	c, to := channeltest.Open(t, Kind, ownSettings, channeltest.Env()), subscriptionAt(server.URL)
	for reason, m := range map[string]outbox.Message{
		"nothing to send":         {},
		"webpush.data is a numbe": {Payload: []byte(`{"webpush": {"data": 1}}`)},
		"TTL header":              {Title: "T", Headers: map[string]string{"ttl": "-1"}},
		"Urgency header":          {Title: "T", Headers: map[string]string{"urgency": "now"}},
		"Topic header":            {Title: "T", Headers: map[string]string{"topic": "a\r\nb"}},
	} {
		m.DeviceToken = to
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, reason))
	}
	channeltest.Expect(t, channeltest.Send(t, c, outbox.Message{DeviceToken: "{}", Title: "T"}), channeltest.Refused(outbox.CodeInvalidToken, "JSON.stringify"))
	channeltest.Expect(t, channeltest.Send(t, c, outbox.Message{DeviceToken: to, Title: "T", ExpiresAt: time.Now()}), channeltest.Refused(outbox.CodeExpired, ""))
	guarded := channeltest.Open(t, Kind, ownSettings, channel.Env{})
	channeltest.Expect(t, channeltest.Send(t, guarded, outbox.Message{DeviceToken: to, Title: "T"}), channeltest.Refused(outbox.CodeRejected, "PUSH_ALLOW_NETWORKS"))
}

func TestVerdicts(t *testing.T) {
	otherKey := channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "bound to another VAPID key")
	for _, test := range []struct {
		status int
		body   string
		want   outbox.Result
	}{
		{404, "no /s3cret", channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "404")},
		{410, `{"errno":106}`, channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "410 Gone, errno 106")},
		{400, `{"reason":"BadTtl"}`, channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "BadTtl")},
		{413, `{"reason":"/s3cret"}`, channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "413")},
		{400, `{"reason":"VapidPkHashMismatch"}`, otherKey},
		{401, `{"errno":109,"message":"VAPID public key mismatch"}`, otherKey},
		{403, "the VAPID credentials do not correspond to those of the subscription", otherKey},
		{403, "", otherKey},
		{403, `{"reason":"BadJwtToken"}`, channeltest.Held(outbox.CodeCredentials, "webpush: credential error, status 403, BadJwtToken")},
		{401, `{"errno":109}`, channeltest.Held(outbox.CodeCredentials, "clock")},
		{429, "", channeltest.Failed(outbox.FaultMoment, outbox.CodeRateLimited, "429")},
		{502, "jwt mismatch", channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "502")},
	} {
		channeltest.Expect(t, judge(httppost.Answer{Status: test.status, Body: []byte(test.body)}, false), test.want, "s3cret")
	}
}

func TestA401IsOneSubscriptionsOnceTheTokenHasWorked(t *testing.T) {
	var tokens simserver.Journal[string]
	server := channeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if tokens.Add(r.Header.Get("Authorization"), true); r.URL.Path == "/other" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	c := channeltest.Open(t, Kind, ownSettings, channeltest.Env())
	good, other := outbox.Message{DeviceToken: subscriptionAt(server.URL), Title: "T"}, outbox.Message{DeviceToken: subscriptionAt(server.URL + "/other"), Title: "T"}
	channeltest.Expect(t, channeltest.Send(t, c, other), channeltest.Held(outbox.CodeCredentials, "401"))
	c.Sender.(outbox.Reconnecter).Reconnect(good)
	channeltest.Expect(t, channeltest.Send(t, c, good), outbox.Result{})
	channeltest.Expect(t, channeltest.Send(t, c, other), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "401"))
	if got := tokens.All(); got[0] == got[1] || got[1] != got[2] || server.Connections() != 2 {
		t.Errorf("want a new token and connection for the probe only, got %d connections and %q", server.Connections(), got)
	}
}

func TestATokenIsRenewedWellBeforeItEnds(t *testing.T) {
	key, _ := parseKey([]byte(private))
	v, now := newVAPID(key, "mailto:a@example.com"), time.Now()
	first, _ := v.tokenFor("https://a.example", now)
	same, _ := v.tokenFor("https://a.example", now.Add(5*time.Hour))
	renewed, _ := v.tokenFor("https://a.example", now.Add(7*time.Hour))
	if first != same || first == renewed {
		t.Error("want the token kept after 5 hours, and renewed after 7")
	}
}

func TestTheSimulatorChecksVAPIDAndTheEncryption(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	to, _ := parseSubscription(s.Simulation.Token)
	m := outbox.Message{DeviceToken: s.Simulation.Token, Title: "T"}
	rejected := func(reason string) outbox.Result {
		return channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, reason)
	}
	channeltest.Expect(t, channeltest.Send(t, channeltest.Open(t, Kind, ownSettings, channeltest.Env()), m), rejected("VapidPkHashMismatch"))
	channeltest.Expect(t, channeltest.Send(t, s.Channel, outbox.Message{DeviceToken: subscriptionAt(to.endpoint.String()), Title: "T"}), rejected("CannotDecrypt"))

	v, origin := s.Sender.(*sender).vapid, originOf(to.endpoint)
	for _, claims := range []struct {
		origin string
		clock  time.Duration
	}{{"https://other.example", 0}, {origin, 13 * time.Hour}, {origin, -13 * time.Hour}} {
		v.tokens[origin], _ = v.sign(claims.origin, time.Now().Add(claims.clock))
		v.tokens[origin].renewAt = time.Now().Add(time.Hour)
		channeltest.Expect(t, channeltest.Send(t, s.Channel, m), channeltest.Held(outbox.CodeCredentials, "BadJwtToken"))
	}
}

func TestTheSimulatedSubscriptionOutlivesARestart(t *testing.T) {
	dir := t.TempDir()
	first := channeltest.Simulate(t, Kind, dir, "")
	to, _ := parseSubscription(first.Simulation.Token)
	first.Simulation.Close()
	second := channeltest.Simulate(t, Kind, dir, to.endpoint.Host)
	result := channeltest.Send(t, first.Channel, outbox.Message{DeviceToken: first.Simulation.Token, Title: "T"})
	if result.Fault != outbox.FaultNone || second.Simulation.Token != first.Simulation.Token {
		t.Errorf("got %+v for\n%s\n%s", result, first.Simulation.Token, second.Simulation.Token)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"webpush":{"notification":{"title":[1]},"headers":{"ttl":"1"}}}`, "Body", "key")
	f.Add(`{"aps":{"alert":"a"},"b":1}`, strings.Repeat("\"é", 2000), "a key")
	f.Fuzz(func(t *testing.T, column, body, collapseKey string) {
		r, err := newRequest(outbox.Message{Payload: []byte(column), Body: body, CollapseKey: collapseKey}, false, time.Now())
		if err == nil && (len(r.plaintext) > maxPlaintext || !json.Valid([]byte(r.plaintext))) {
			t.Errorf("got %d bytes: %s", len(r.plaintext), r.plaintext)
		}
	})
}
