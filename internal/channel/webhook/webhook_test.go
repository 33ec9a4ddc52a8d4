package webhook

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	oldSecret = "whsec_b2xkLW9sZC1vbGQtb2xkLW9sZC1vbGQtb2xkLW9sZA=="
	newSecret = "whsec_bmV3LW5ldy1uZXctbmV3LW5ldy1uZXct"
)

func opened(t *testing.T) *channel.Channel {
	return channeltest.Open(t, Kind, map[string]string{"secret": newSecret + ", " + oldSecret}, channeltest.Env())
}

func TestTheBodyIsThePayloadWithTheColumnsOverIt(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	for want, m := range map[string]outbox.Message{
		`{"type":"paid","data":[12345678901234567890],"note":"<ü>"}`: {Payload: []byte(`{"type": "paid", "data": [12345678901234567890], "note": "<ü>"}`)},
		`{"message":{"notification":"mine"}}`:                        {Payload: []byte(`"{\"message\": {\"notification\": \"mine\"}}"`)},
		`{"data":{"a":1,"push_receipt":"r"}}`:                        {Data: []byte(`{"a": 1}`), Receipt: "r"},
		`[1,2]`:                                                      {Payload: []byte(`[1, 2]`)},
		`{"notification":{"title":"T","body":"B"},"data":{"a":1}}`:   {Title: "T", Body: "B", Data: []byte(`{"a": 1}`)},
		`{"notification":{"title":"T","body":"kept"},"data":{"a":2,"b":1}}`: {
			Title: "T", Data: []byte(`{"a": 2}`), Payload: []byte(`{"notification": {"title": "lost", "body": "kept"}, "data": {"a": 1, "b": 1}}`),
		},
	} {
		if got, _ := s.Deliver(t, m); got.Content != want || got.ID != channeltest.ID {
			t.Errorf("got %s with the id %s, want %s", got.Content, got.ID, want)
		}
	}
}

func TestHeadersAndSignatures(t *testing.T) {
	var got *http.Request
	var body []byte
	server := channeltest.Serve(t, func(_ http.ResponseWriter, r *http.Request) { got = r; body, _ = io.ReadAll(r.Body) })
	m := outbox.Message{
		DeviceToken: strings.Replace(server.URL, "://", "://shop:p%40ss@", 1) + "/a%2Fb?c=d", Title: "Hello",
		Headers: map[string]string{"x-shop": " 7 ", "content-type": "application/cloudevents+json"},
	}
	ignored := strings.Fields("apns-topic ttl urgency topic traceparent host content-length connection te transfer-encoding upgrade proxy-authorization webhook-id webhook-other")
	for _, name := range ignored {
		m.Headers[name] = "unwanted"
	}
	channeltest.Expect(t, channeltest.Send(t, opened(t), m), outbox.Result{})

	for _, name := range ignored {
		if got.Header.Get(name) == "unwanted" || got.Host == "unwanted" {
			t.Errorf("the row's %s was passed on", name)
		}
	}
	if user, password, _ := got.BasicAuth(); user != "shop" || password != "p@ss" || got.RequestURI != "/a%2Fb?c=d" ||
		got.Header.Get("X-Shop") != "7" || got.Header.Get("Content-Type") != "application/cloudevents+json" {
		t.Errorf("got %s with %v", got.RequestURI, got.Header)
	}
	for _, secret := range []string{oldSecret, newSecret} {
		verifier, _ := standardwebhooks.NewWebhook(secret)
		if err := verifier.Verify(body, got.Header); err != nil {
			t.Error(err)
		}
	}
}

func TestVerdicts(t *testing.T) {
	server := channeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		status, err := strconv.Atoi(r.URL.Query().Get("status"))
		if err != nil {
			t.Error("a redirect was followed")
			return
		}
		w.Header().Set("Location", "/elsewhere")
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "Cannot POST "+r.RequestURI)
	})
	later := func(code outbox.Code) outbox.Result {
		return outbox.Result{Fault: outbox.FaultMoment, Code: code, RetryAfter: 7 * time.Second}
	}
	rejected := func(reason string) outbox.Result {
		return channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, reason)
	}
	c := opened(t)
	for status, want := range map[int]outbox.Result{
		202: {},
		302: rejected("redirects are not followed"), 307: rejected("redirects are not followed"),
		400: rejected("400 Bad Request"), 401: rejected("signing secret"), 403: rejected("403"), 404: rejected("check the URL"),
		410: channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "410 Gone"),
		413: channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "413"),
		408: later(outbox.CodeProviderUnavailable), 429: later(outbox.CodeRateLimited), 503: later(outbox.CodeProviderUnavailable),
	} {
		m := outbox.Message{DeviceToken: server.URL + "/s3cret?status=" + strconv.Itoa(status), Title: "Hello"}
		channeltest.Expect(t, channeltest.Send(t, c, m), want, "s3cret", "status=")
	}
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	server := channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") })
	c := opened(t)
	for reason, m := range map[string]outbox.Message{
		"nothing to send":      {},
		"payload is a number":  {Payload: []byte("1")},
		"payload is an array":  {Payload: []byte("[]"), Title: "T"},
		"data is an array":     {Data: []byte("[1]")},
		"has a line break":     {Title: "T", Headers: map[string]string{"x-a": "s3cret\r\nx-b: 2"}},
		"HTTP does not allow":  {Title: "T", Headers: map[string]string{"authorization: s3cret": ""}},
		"more than 16384 byte": {Title: "T", Headers: map[string]string{"x-a": strings.Repeat("a", maxHeaderBytes)}},
	} {
		m.DeviceToken = server.URL
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, reason), "s3cret")
	}
	m := outbox.Message{DeviceToken: server.URL + "/s3cret%zz", Title: "T"}
	channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidToken, "not a valid URL"), "s3cret")
	for _, host := range []string{"a..example", strings.Repeat("a", 64) + ".example", "a\u2028b.example"} {
		m.DeviceToken = "https://" + host + "/s3cret"
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidToken, "no host can have"), "s3cret")
	}
	m.DeviceToken = "https://Removed.INVALID./s3cret"
	channeltest.Expect(t, channeltest.Send(t, c, m), outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Unsent: true, Reason: ".invalid"})

	guarded := channeltest.Open(t, Kind, map[string]string{"secret": newSecret}, channel.Env{})
	m.DeviceToken = server.URL
	channeltest.Expect(t, channeltest.Send(t, guarded, m), channeltest.Refused(outbox.CodeRejected, "PUSH_ALLOW_NETWORKS"))
}

func TestTheSimulatorKeepsItsSecretAndRefusesAnother(t *testing.T) {
	dir := t.TempDir()
	first, second := channeltest.Simulate(t, Kind, dir, ""), channeltest.Simulate(t, Kind, dir, "")
	m := outbox.Message{DeviceToken: second.Simulation.Token, Title: "Hello"}
	channeltest.Expect(t, channeltest.Send(t, first.Channel, m), outbox.Result{})
	channeltest.Expect(t, channeltest.Send(t, opened(t), m), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "401"))
}

func TestSecrets(t *testing.T) {
	if c, err := open(channeltest.Values(nil), channel.Env{}); c != nil || err != nil {
		t.Errorf("with no secret: %v, %v", c, err)
	}
	for _, text := range []string{oldSecret, strings.TrimRight(oldSecret, "="), oldSecret[len(secretPrefix):], `"` + oldSecret + "\"\r\n"} {
		if keys, err := parseSecrets(text); err != nil || len(keys) != 1 || string(keys[0]) != "old-old-old-old-old-old-old-old" {
			t.Errorf("%q gave %q, %v", text, keys, err)
		}
	}
	for text, want := range map[string]string{"whsec_hunter2!": "base64", "whsec_aHVudGVyMg==": "holds 7 bytes", ",": "0 secrets"} {
		_, err := open(channeltest.Values(map[string]string{"secret": text}), channel.Env{})
		if err == nil || !strings.Contains(err.Error(), want) || len(text) > 1 && strings.Contains(err.Error(), text) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"notification":{"title":"a"},"data":[1]}`, `{"a":1}`, "Title", "x-a", "1", oldSecret)
	f.Add(`"[1]"`, "", "", "Host", "a\r\nb", "whsec_, x")
	f.Fuzz(func(t *testing.T, column, data, title, name, value, secrets string) {
		m := outbox.Message{Payload: []byte(column), Data: []byte(data), Title: title, Headers: map[string]string{name: value}}
		if body, err := bodyOf(m); err == nil {
			if _, err := payload.Compact(string(body)); err != nil && !strings.Contains(err.Error(), "nested") {
				t.Errorf("the body %q %v", body, err)
			}
		}
		header, _ := headersOf(m, nil)
		for name, values := range header {
			if strings.ContainsAny(name+values[0], "\r\n\x00") || name == "Host" {
				t.Errorf("the header %q: %q passed", name, values)
			}
		}
		if keys, err := parseSecrets(secrets); err == nil && len(keys[0]) < minKeyBytes {
			t.Errorf("%q gave a short key", secrets)
		}
	})
}
