package webpush

import (
	"io"
	"log/slog"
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

func TestATopicThatAppleCannotDecodeIsHashed(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	s.Deliver(t, outbox.Message{Title: "T", CollapseKey: "order"})
	stated := outbox.Message{Title: "T", Headers: map[string]string{"Topic": "order"}}
	r, err := newRequest(stated, false, time.Now())
	if err != nil || r.header.Get("Topic") != "Put-luWc5A-csaCJ2roHn9aZ9oZ6MPZj" {
		t.Fatalf("got %v, %v", r.header, err)
	}
	r.header.Set("Topic", "order")
	to, _ := parseSubscription(s.Simulation.Token)
	got, _ := s.Sender.(*sender).post(t.Context(), to, r, time.Now())
	channeltest.Expect(t, got, channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "BadWebPushTopic"))
}

func TestEdgeThrottlesWith406(t *testing.T) {
	want := channeltest.Failed(outbox.FaultMoment, outbox.CodeRateLimited, "406")
	want.RetryAfter = 90 * time.Second
	channeltest.Expect(t, judge(httppost.Answer{Status: 406, Header: http.Header{"Retry-After": {"90"}}}, true), want)
}

func TestOnlyATTLOfZeroTurnsEdgesCacheOff(t *testing.T) {
	now := time.Now()
	for _, test := range []struct {
		m    outbox.Message
		want string
	}{
		{outbox.Message{Title: "T", Headers: map[string]string{"TTL": "0"}}, "no-cache"},
		{outbox.Message{Title: "T", ExpiresAt: now.Add(time.Second / 2)}, "no-cache"},
		{outbox.Message{Title: "T", ExpiresAt: now.Add(time.Second)}, ""},
	} {
		if r, err := newRequest(test.m, false, now); err != nil || r.header.Get("X-WNS-Cache-Policy") != test.want {
			t.Errorf("got %v, %v, want %q", r.header, err, test.want)
		}
	}
}

func TestA413IsCroppedAndSentOnceMore(t *testing.T) {
	const overhead = recordSize - maxPlaintext
	long := strings.Repeat("a", 3950)
	tooLarge := channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "413")
	for name, test := range map[string]struct {
		m               outbox.Message
		limit, requests int
		failOversize    bool
		want            outbox.Result
	}{
		"long text":     {outbox.Message{Body: long}, 4028, 2, false, outbox.Result{Cropped: true}},
		"refused again": {outbox.Message{Body: long}, 100, 2, false, tooLarge},
		"set to fail":   {outbox.Message{Body: long}, 4028, 1, true, tooLarge},
		"already small": {outbox.Message{Body: "B"}, 100, 1, false, tooLarge},
		"custom data":   {outbox.Message{Data: []byte(`{"a":"` + long + `"}`)}, 4028, 1, false, tooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			var sizes simserver.Journal[int]
			server := channeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				if sizes.Add(len(body), true); len(body) > test.limit {
					w.WriteHeader(http.StatusRequestEntityTooLarge)
				}
			})
			env := channeltest.Env()
			env.FailOversize, test.m.DeviceToken = test.failOversize, subscriptionAt(server.URL)
			channeltest.Expect(t, channeltest.Send(t, channeltest.Open(t, Kind, ownSettings, env), test.m), test.want)
			if got := sizes.All(); len(got) != test.requests || len(got) == 2 && got[1] != 2600+overhead {
				t.Errorf("the requests took %v bytes", got)
			}
		})
	}
}

func TestASubjectThatAppleRefusesIsWarnedOf(t *testing.T) {
	simulated := channeltest.Simulate(t, Kind, t.TempDir(), "").Simulation.Settings[subjectSetting]
	for subject, want := range map[string]bool{
		"me@localhost": true, "mailto:me@Shop.INVALID": true, "https://localhost:3000/a": true, "https://app.localhost./@me": true,
		simulated: false, "localhost@example.com": false, "https://invalid.example.com/a@localhost": false, "me@notlocalhost": false,
	} {
		var log strings.Builder
		env := channel.Env{Logger: slog.New(slog.NewTextHandler(&log, nil))}
		finding, err := channeltest.Open(t, Kind, map[string]string{keySetting: private, subjectSetting: subject}, env).Check(t.Context())
		if err != nil || strings.Contains(finding, "BadJwtToken") != want || strings.Contains(log.String(), "BadJwtToken") != want {
			t.Errorf("%s: Check = %q, %v, and the log has %q", subject, finding, err, log.String())
		}
	}
}

func TestEdgesDescriptionIsKeptWithoutTheEndpoint(t *testing.T) {
	header := http.Header{"X-Wns-Error-Description": {"Ttl value conflicts with X-WNS-Cache-Policy for /w/?token=s3cret"}}
	channeltest.Expect(t, judge(httppost.Answer{Status: 400, Header: header}, true),
		channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "Ttl value conflicts with X-WNS-Cache-Policy"), "s3cret")
}

func TestARemovedEndpointIsDead(t *testing.T) {
	// A sender without an HTTP client cannot dial.
	result, err := new(sender).Send(t.Context(), outbox.Message{DeviceToken: subscriptionAt("https://permanently-removed.invalid/fcm/send/a"), Title: "T"})
	if err != nil || result.Fault != outbox.FaultDevice || result.Code != outbox.CodeUnregistered || !result.Unsent {
		t.Errorf("got %+v, %v", result, err)
	}
}
