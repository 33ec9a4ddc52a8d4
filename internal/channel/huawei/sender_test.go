package huawei

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

var hello = outbox.Message{DeviceToken: "s3cret-device", Title: "T", Body: "B"}

func openAt(t *testing.T, url string) *channel.Channel {
	t.Helper()
	settings := map[string]string{idSetting: "1", secretSetting: "s3cret-client", endpointSetting: url, tokenURLSetting: url + tokenPath}
	return channeltest.Open(t, Kind, settings, channeltest.Env())
}

// scripted grants every login, and counts them.
func scripted(t *testing.T, answer simserver.Answer) (*channel.Channel, *atomic.Int32) {
	var logins atomic.Int32
	return openAt(t, channeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == tokenPath {
			fmt.Fprintf(w, `{"access_token":"s3cret-access%d","expires_in":3600}`, logins.Add(1))
		} else {
			answer.Send(w, r)
		}
	}).URL), &logins
}

func coded(status int, code, text string) simserver.Answer {
	return simserver.Answer{Status: status, Body: fmt.Appendf(nil, `{"code":%q,"msg":%q,"requestId":"7"}`, code, text)}
}

func TestVerdicts(t *testing.T) {
	doubtful := outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Doubtful: true, Reason: "another app"}
	throttled := channeltest.Held(outbox.CodeRateLimited, "rate_limit")
	throttled.RetryAfter = time.Second
	later := channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "")
	for _, test := range []struct {
		answer simserver.Answer
		want   outbox.Result
	}{
		{coded(200, "80000000", "Success"), outbox.Result{ProviderMessageID: "7"}},
		{coded(200, "80300007", "All the tokens are invalid"), doubtful},
		{coded(400, "80300007", ""), doubtful},
		{coded(200, "80100000", `{"success":0,"failure":1,"illegal_tokens":["s3cret-device"]}`), doubtful},
		{coded(200, "80300002", "No permission to send message to these tmIDs"), doubtful},
		{coded(200, "80300002", "The app may not send"), channeltest.Held(outbox.CodeCredentials, "turn Push Kit on")},
		{coded(200, "80200003", "s3cret-access2 has expired"), channeltest.Held(outbox.CodeCredentials, "80200003")},
		{simserver.Answer{Status: 401}, channeltest.Held(outbox.CodeCredentials, "401")},
		{coded(200, "80100003", "Illegal payload"), channeltest.Failed(outbox.FaultMessage, outbox.CodeInvalidPayload, "Illegal payload")},
		{coded(200, "80300008", ""), channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "")},
		{coded(200, "80300011", ""), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "urgency")},
		{coded(200, "80100016", "Sensitive"), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "80100016 Sensitive")},
		{coded(200, "81000001", ""), later},
		{simserver.Answer{Status: 502, HTML: true}, later},
		{simserver.Answer{Status: 503}, throttled},
		{simserver.Answer{Status: 404, HTML: true}, channeltest.Failed(outbox.FaultLane, outbox.CodeProviderUnavailable, "endpoint")},
	} {
		c, _ := scripted(t, test.answer)
		channeltest.Expect(t, channeltest.Send(t, c, hello), test.want, "s3cret")
	}
	c, _ := scripted(t, simserver.Answer{Status: 200, HTML: true})
	if result, err := c.Sender.Send(t.Context(), hello); err == nil {
		t.Errorf("a stranger's 200 gave the verdict %+v", result)
	}
}

func TestSendsShareALoginAndItsOneReplacement(t *testing.T) {
	for code, want := range map[string]int32{codeAccepted: 1, codeLoginExpired: 2} {
		c, logins := scripted(t, coded(200, code, ""))
		var sends sync.WaitGroup
		for range 50 {
			sends.Go(func() { _, _ = c.Sender.Send(t.Context(), hello) })
		}
		if sends.Wait(); logins.Load() != want {
			t.Errorf("the code %s caused %d logins, want %d", code, logins.Load(), want)
		}
	}
}

func TestAnEndedSessionIsReplacedWithinTheSend(t *testing.T) {
	dir := t.TempDir()
	before := channeltest.Simulate(t, Kind, dir, "")
	before.Deliver(t, outbox.Message{Title: "T"})
	before.Simulation.Close()
	after := channeltest.Simulate(t, Kind, dir, strings.TrimPrefix(before.Simulation.Settings[endpointSetting], "https://"))
	before.Sender.(outbox.Reconnecter).Reconnect(hello)
	after.Channel = before.Channel
	after.Deliver(t, outbox.Message{Title: "T"})
}

func TestSettingsAndCheck(t *testing.T) {
	if c, err := Kind.Open(channeltest.Values(map[string]string{endpointSetting: "https://localhost"}), channel.Env{}); c != nil || err != nil {
		t.Errorf("no credentials gave %v, %v", c, err)
	}
	for _, bad := range [][2]string{{idSetting, ""}, {idSetting, "com.example.shop"}, {secretSetting, ""}, {endpointSetting, "x"}, {tokenURLSetting, "x"}} {
		settings := map[string]string{idSetting: "1", secretSetting: "s3cret"}
		settings[bad[0]] = bad[1]
		if _, err := Kind.Open(channeltest.Values(settings), channel.Env{}); err == nil || !strings.HasPrefix(err.Error(), bad[0]) {
			t.Errorf("%v gave %v", bad, err)
		}
	}

	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	if finding, err := s.Check(t.Context()); err != nil || finding == "" || s.Arrivals.Accepted() != 0 {
		t.Errorf("Check = %q, %v", finding, err)
	}
	url := s.Simulation.Settings[endpointSetting]
	for _, test := range []struct {
		key, value string
		want       outbox.Result
	}{
		{secretSetting, "s3cret", channeltest.Held(outbox.CodeCredentials, "1101/12304")},
		{idSetting, "2", channeltest.Held(outbox.CodeCredentials, "1101/20003")},
		{tokenURLSetting, url + "/wrong", channeltest.Held(outbox.CodeProviderUnavailable, "status 404 from the token URL")},
	} {
		settings := maps.Clone(s.Simulation.Settings)
		settings[test.key] = test.value
		c := channeltest.Open(t, Kind, settings, channeltest.Env())
		channeltest.Expect(t, channeltest.Send(t, c, hello), test.want, "s3cret")
		if _, err := c.Check(t.Context()); err == nil || !strings.Contains(err.Error(), test.want.Reason) {
			t.Errorf("a wrong %s gave %v", test.key, err)
		}
	}
}
