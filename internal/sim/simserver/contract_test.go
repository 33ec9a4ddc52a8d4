package simserver_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

func (p provider) message() outbox.Message {
	return outbox.Message{DeviceToken: p.token, Title: "Hello"}
}

func (p provider) want(t *testing.T, m outbox.Message, fault outbox.Fault, code outbox.Code) outbox.Result {
	t.Helper()
	result, err := p.Send(t.Context(), m)
	if err != nil || result.Fault != fault || result.Code != code {
		t.Errorf("got %+v, %v, want fault %d with %q", result, err, fault, code)
	}
	if len(m.DeviceToken) > 8 && strings.Contains(result.Reason, m.DeviceToken) {
		t.Errorf("the reason has the token: %s", result.Reason)
	}
	return result
}

func (p provider) wave(t *testing.T, fault outbox.Fault, code outbox.Code) {
	var sends sync.WaitGroup
	for range 300 {
		sends.Go(func() { p.want(t, p.message(), fault, code) })
	}
	sends.Wait()
}

func (p provider) bearerTokens() int {
	seen := map[string]bool{}
	for _, a := range p.all() {
		seen[a.authorization] = true
	}
	return len(seen)
}

func TestMagicTokens(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		to := func(token string) outbox.Message { return outbox.Message{DeviceToken: token, Body: "B"} }
		if result := p.want(t, to(p.token), outbox.FaultNone, ""); result.ProviderMessageID == "" {
			t.Error("no message id")
		}
		p.want(t, to(p.unregistered), outbox.FaultDevice, outbox.CodeUnregistered)
		p.want(t, to(p.bad), outbox.FaultDevice, outbox.CodeInvalidToken)
		p.want(t, to(p.throttled), outbox.FaultMoment, outbox.CodeRateLimited)
		p.want(t, to(p.unavailable), outbox.FaultMoment, outbox.CodeProviderUnavailable)
		if n := p.simulator.Accepted(); n != 1 {
			t.Errorf("%d accepted, want 1", n)
		}
	})
}

func TestBadMessagesOpenNoConnection(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		for code, messages := range map[outbox.Code][]outbox.Message{
			outbox.CodeInvalidToken:    {{Body: "B"}, {Body: "B", DeviceToken: "ab/../cd?x"}, {Body: "B", DeviceToken: `ab"cd`}},
			outbox.CodeInvalidPayload:  {{DeviceToken: p.token}, {DeviceToken: p.token, Payload: []byte("[]")}, {DeviceToken: p.token, Body: "B", Topic: "t"}},
			outbox.CodePayloadTooLarge: {{DeviceToken: p.token, Body: "B", Data: []byte(`{"k":"` + strings.Repeat("x", 4096) + `"}`)}},
			outbox.CodeExpired:         {{DeviceToken: p.token, Body: "B", ExpiresAt: time.Now()}},
		} {
			for _, m := range messages {
				if result := p.want(t, m, outbox.FaultMessage, code); !result.Unsent {
					t.Errorf("%s: not marked unsent", result.Reason)
				}
			}
		}
		if n := p.simulator.Connections(); n != 0 {
			t.Errorf("%d connections", n)
		}
	})
}

func TestAProxysPageNeverDeactivates(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		for status, fault := range map[int]outbox.Fault{200: outbox.FaultMoment, 502: outbox.FaultMoment, 403: outbox.FaultLane, 404: outbox.FaultLane, 410: outbox.FaultLane} {
			p.script(reply{status: status, html: true, retryAfter: 7 * time.Second})
			if result := p.want(t, p.message(), fault, outbox.CodeProviderUnavailable); result.RetryAfter != 7*time.Second {
				t.Errorf("%d: Retry-After is %v", status, result.RetryAfter)
			}
		}
	})
}

func TestNoAnswerIsAnError(t *testing.T) {
	never := make(chan struct{})
	eachProvider(t, func(t *testing.T, p provider) {
		for _, r := range []reply{{drop: true}, {drop: true, goAway: true, status: 503}, {stall: never}, {stallBody: never, status: 503}} {
			p.script(r)
			ctx, cancel := context.WithCancel(t.Context())
			var send sync.WaitGroup
			send.Go(func() {
				if result, err := p.Send(ctx, p.message()); err == nil {
					t.Errorf("%+v: got %+v", r, result)
				}
			})
			if p.next(); !r.drop {
				cancel()
			}
			send.Wait()
			cancel()
		}
		p.script(reply{})
		p.want(t, p.message(), outbox.FaultNone, "")
		if n := len(p.all()); n != 5 {
			t.Errorf("%d requests, want each of the 5 once", n)
		}
	})
}

func TestGoAwayAndReconnectGiveAFreshConnection(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		connection := func(r reply) int {
			p.script(r)
			p.want(t, p.message(), outbox.FaultNone, "")
			return p.next().connection
		}
		first, same, afterGoAway := connection(reply{}), connection(reply{goAway: true}), connection(reply{})
		p.Reconnect(p.message())
		if afterReconnect := connection(reply{}); first != same || afterGoAway == same || afterReconnect == afterGoAway {
			t.Errorf("connections %d, %d, %d, %d", first, same, afterGoAway, afterReconnect)
		}
	})
}

func TestUnreachableHoldsTheLaneAndCancelledDoesNot(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if result, err := p.Send(ctx, p.message()); err != nil || result.Fault != outbox.FaultMoment || !result.Unsent {
			t.Errorf("cancelled: got %+v, %v", result, err)
		}
		p.simulator.Close()
		if result := p.want(t, p.message(), outbox.FaultLane, outbox.CodeProviderUnavailable); !result.Unsent {
			t.Error("not marked unsent")
		}
	})
}

func TestAnExpiredTokenIsReplacedOnce(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		p.wave(t, outbox.FaultNone, "")
		p.simulator.ExpireTokens()
		p.wave(t, outbox.FaultNone, "")
		if tokens, accepted := p.bearerTokens(), p.simulator.Accepted(); tokens != 2 || accepted != 600 {
			t.Errorf("%d tokens for %d pushes, want 2 for 600", tokens, accepted)
		}
	})
}

func TestARefusedReplacementHoldsTheLaneUntilAProbe(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		p.script(reply{expired: true})
		p.wave(t, outbox.FaultLane, outbox.CodeCredentials)
		result := p.want(t, p.message(), outbox.FaultLane, outbox.CodeCredentials)
		start := map[string]string{"apns": "apns: credential error, ExpiredProviderToken", "fcm": "fcm: credential error, UNAUTHENTICATED"}[p.name]
		if n := p.bearerTokens(); n != 2 || !strings.HasPrefix(result.Reason, start) {
			t.Errorf("%d tokens, and the reason %q", n, result.Reason)
		}
		p.script(reply{})
		p.Reconnect(p.message())
		p.want(t, p.message(), outbox.FaultNone, "")
		if n := p.bearerTokens(); n != 3 {
			t.Errorf("%d tokens, want a third for the probe", n)
		}
	})
}

func TestARevokedKeyHoldsTheLane(t *testing.T) {
	eachProvider(t, func(t *testing.T, p provider) {
		p.want(t, p.message(), outbox.FaultNone, "")
		p.revoke()
		p.want(t, p.message(), outbox.FaultLane, outbox.CodeCredentials)
	})
}

func TestJournalKeepsOnlyTheLatest(t *testing.T) {
	latest, none := simserver.Journal[int]{Limit: 2}, simserver.Journal[int]{Limit: -1}
	for i := range 10 {
		latest.Add(i, true)
		none.Add(i, i%2 == 0)
	}
	if first, _ := latest.Wait(t.Context()); first != 8 || len(latest.All()) != 2 || len(none.All()) != 0 || none.Accepted() != 5 {
		t.Errorf("got %d first of %v, and %v with %d accepted", first, latest.All(), none.All(), none.Accepted())
	}
}
