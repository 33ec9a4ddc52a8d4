package expo

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

const testToken = "s3cret-access"

func to(device string) outbox.Message {
	return outbox.Message{DeviceToken: "ExponentPushToken[" + device + "]", Platform: outbox.PlatformIOS, Title: "T"}
}

func openAt(t *testing.T, url string) *channel.Channel {
	t.Helper()
	return channeltest.Open(t, Kind, map[string]string{tokenSetting: testToken, endpointSetting: url}, channeltest.Env())
}

func unreached(t *testing.T) string {
	return channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") }).URL
}

func TestVerdicts(t *testing.T) {
	throttled := channeltest.Held(outbox.CodeRateLimited, "rate_limit")
	throttled.RetryAfter = time.Second
	ticket := func(code string) simserver.Answer {
		return success("[" + pushError(code, `"ExponentPushToken[s3cret]" and `+testToken) + "]")
	}
	for _, test := range []struct {
		answer simserver.Answer
		want   outbox.Result
	}{
		{success(`[{"status":"ok","id":"7"}]`), outbox.Result{ProviderMessageID: "7"}},
		{success(`{"status":"ok","id":"7"}`), outbox.Result{ProviderMessageID: "7"}},
		{ticket("DeviceNotRegistered"), channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "DeviceNotRegistered")},
		{ticket("MessageTooBig"), channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "")},
		{ticket("MessageRateExceeded"), channeltest.Failed(outbox.FaultMoment, outbox.CodeRateLimited, "")},
		{ticket("InvalidCredentials"), channeltest.Failed(outbox.FaultMoment, outbox.CodeCredentials, "eas credentials")},
		{ticket("ExpoError"), channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "")},
		{ticket("SomethingNew"), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "SomethingNew")},
		{requestError(429, "TOO_MANY_REQUESTS", "", ""), throttled},
		{simserver.Answer{Status: 429, HTML: true}, throttled},
		{requestError(403, "UNAUTHORIZED", "Not for @a/b", ""), channeltest.Held(outbox.CodeCredentials, "access_token")},
		{requestError(200, "UNAUTHORIZED", "", ""), channeltest.Held(outbox.CodeCredentials, "access_token")},
		{requestError(400, "VALIDATION_ERROR", "[0].x is wrong", ""), channeltest.Failed(outbox.FaultMessage, outbox.CodeInvalidPayload, "[0].x")},
		{requestError(500, "INTERNAL_SERVER_ERROR", "", ""), channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "")},
		{simserver.Answer{Status: 503, HTML: true}, channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "")},
		{simserver.Answer{Status: 404, HTML: true}, channeltest.Failed(outbox.FaultLane, outbox.CodeProviderUnavailable, "endpoint")},
	} {
		c := openAt(t, channeltest.Serve(t, test.answer.Send).URL)
		channeltest.Expect(t, channeltest.Send(t, c, to("s3cret")), test.want, "s3cret")
	}
}

func TestAnAnswerWithoutTheTicketLeavesTheOutcomeUnknown(t *testing.T) {
	for _, answer := range []simserver.Answer{
		{Status: 504, HTML: true}, {Status: 200, HTML: true}, {Drop: true}, success(`[]`), success(`[{"status":"ok"},{"status":"ok"}]`),
		{Status: 200, Body: []byte(`{"data":[{"status":"o`)},
	} {
		if result, err := openAt(t, channeltest.Serve(t, answer.Send).URL).Sender.Send(t.Context(), to("a")); err == nil {
			t.Errorf("%+v gave the verdict %+v", answer, result)
		}
	}
}

func TestABurstOfTwoProjectsArrivesOnceEachWithinTheRate(t *testing.T) {
	t.Parallel()
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	const count = 900
	var sends sync.WaitGroup
	for i := range count {
		sends.Go(func() {
			device, want := fmt.Sprint([]string{"other", "gone", "a", "b", "c", "d", "e", "f", "g", "h"}[i%10], i), outbox.FaultNone
			if i%10 == 1 {
				want = outbox.FaultDevice
			}
			if result, err := s.Sender.Send(t.Context(), to(device)); err != nil || result.Fault != want {
				t.Errorf("%s got %+v, %v", device, result, err)
			}
		})
	}
	sends.Wait()
	reached := map[string]bool{}
	for _, arrival := range s.Arrivals.All() {
		reached[arrival.Address] = true
	}
	if want := count * 9 / 10; len(reached) != want || s.Arrivals.Accepted() != want {
		t.Errorf("%d pushes reached %d devices, want %d", s.Arrivals.Accepted(), len(reached), want)
	}
}

func TestAStrangersProjectDoesNotHoldAWorkingLane(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	s.Deliver(t, to("a"))
	channeltest.Expect(t, channeltest.Send(t, s.Channel, to("foreign")), channeltest.Failed(outbox.FaultMoment, outbox.CodeCredentials, foreignProject))
}

func TestReceipts(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	wants := map[string]outbox.Result{
		"fine":             {},
		"late-gone":        channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "DeviceNotRegistered"),
		"late-credentials": channeltest.Failed(outbox.FaultMessage, outbox.CodeCredentials, "InvalidCredentials"),
		"too-big":          channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, ""),
	}
	ids, tickets := strings.Fields(strings.Repeat("unknown ", 2*maxReceipts-2)), map[string]string{}
	for device := range wants {
		tickets[device] = channeltest.Send(t, s.Channel, to(device)).ProviderMessageID
		ids = append(ids, tickets[device])
	}
	ids = append(ids, channeltest.Send(t, s.Channel, to("no-receipt")).ProviderMessageID)

	confirmer := s.Sender.(outbox.Confirmer)
	got, err := confirmer.Confirm(t.Context(), ids)
	if err != nil || len(got) != len(wants) || confirmer.ConfirmAfter() != 2*time.Second {
		t.Fatalf("got %v, %v after %v", got, err, confirmer.ConfirmAfter())
	}
	for device, want := range wants {
		channeltest.Expect(t, got[tickets[device]], want)
	}
	down := openAt(t, channeltest.Serve(t, simserver.Answer{Status: 503, HTML: true}.Send).URL).Sender.(outbox.Confirmer)
	if got, err := down.Confirm(t.Context(), ids); err == nil || len(got) != 0 || down.ConfirmAfter() != 15*time.Minute {
		t.Errorf("an outage gave %v, %v", got, err)
	}
}

func TestSettingsAndCheck(t *testing.T) {
	for _, settings := range []map[string]string{{}, {endpointSetting: "https://localhost"}, {enabledSetting: "no", tokenSetting: testToken}} {
		if c, err := Kind.Open(channeltest.Values(settings), channel.Env{}); c != nil || err != nil {
			t.Errorf("%v gave %v, %v", settings, c, err)
		}
	}
	for _, bad := range [][2]string{
		{enabledSetting, "maybe"}, {tokenSetting, "ExponentPushToken[s3cret]"}, {delaySetting, "15"}, {delaySetting, "1d"},
		{endpointSetting, "https://localhost/--/api/v2/push/send"},
	} {
		settings := map[string]string{enabledSetting: "true"}
		settings[bad[0]] = bad[1]
		if _, err := Kind.Open(channeltest.Values(settings), channel.Env{}); err == nil || !strings.HasPrefix(err.Error(), bad[0]) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%v gave %v", bad, err)
		}
	}

	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	for token, want := range map[string]string{s.Simulation.Settings[tokenSetting]: "takes the access token", "": "without an access token", "wrong": "invalid_token"} {
		settings := maps.Clone(s.Simulation.Settings)
		settings[enabledSetting], settings[tokenSetting] = "true", token
		finding, err := channeltest.Open(t, Kind, settings, channeltest.Env()).Check(t.Context())
		if !strings.Contains(fmt.Sprint(finding, err), want) || (err != nil) != (token == "wrong") {
			t.Errorf("want %q, got %q, %v", want, finding, err)
		}
	}
}
