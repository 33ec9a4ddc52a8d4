package email

import (
	"context"
	"encoding/base64"
	"errors"
	"net/textproto"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

var accepted = outbox.Result{ProviderMessageID: "<" + channeltest.ID + "@example.org>"}

func expect(t *testing.T, c *channel.Channel, want outbox.Result) {
	t.Helper()
	channeltest.Expect(t, channeltest.Send(t, c, hello), want, "lovelace", "s3cret")
}

func TestVerdicts(t *testing.T) {
	rejected := channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "…@example.com")
	later := channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "")
	down := channeltest.Held(outbox.CodeProviderUnavailable, "")
	wrongLogin, wrongSender := channeltest.Held(outbox.CodeCredentials, "email: credential error, 53"), channeltest.Held(outbox.CodeCredentials, "from address")
	wrongPassword := wrongLogin
	wrongPassword.RetryAfter = 5 * time.Minute
	quota := channeltest.Held(outbox.CodeRateLimited, "550 5.4.5 Daily")
	quota.RetryAfter = 10 * time.Minute
	for _, test := range []struct {
		stage stage
		code  int
		text  string
		want  outbox.Result
	}{
		{stageConnect, 421, "4.3.2 Too many connections", down},
		{stageConnect, 554, "5.7.1 Go away", down},
		{stageLogin, 454, "4.7.0 Try later", down},
		{stageLogin, 535, "5.7.8 Wrong: " + testPassword, wrongPassword},
		{stageSender, 451, "4.3.0 Try later", down},
		{stageSender, 550, "5.1.1 No such sender", wrongSender},
		{stageRcpt, 553, "5.7.1 Sender address rejected: not owned by user", wrongSender},
		{stageRcpt, 530, "5.7.0 Authentication required", wrongLogin},
		{stageRcpt, 550, "5.1.1 No such user", channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "550 5.1.1 No such user")},
		{stageRcpt, 550, "5.7.1 Policy, see 5.1.1", rejected},
		{stageRcpt, 550, "Mailbox unavailable", rejected},
		{stageRcpt, 552, "5.2.2 Mailbox full", rejected},
		{stageRcpt, 450, "4.1.1 Greylisted", later},
		{stageSender, 550, "5.4.5 Daily user sending limit exceeded", quota},
		{stageRcpt, 550, "5.4.5 Daily SMTP relay limit exceeded", quota},
		{stageEnd, 550, "5.4.5 Daily user sending limit exceeded", quota},
		{stageEnd, 550, "5.1.1 Spam", rejected},
		{stageEnd, 451, "4.3.0 Try later", later},
		{stageEnd, 552, "5.3.4 Too big", channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "Too big")},
	} {
		t.Run(string(test.stage)+" "+test.text, func(t *testing.T) {
			var fixed atomic.Bool
			server := (&scripted{answer: func(at stage, _ *smtp.Conn) error {
				if at != test.stage || fixed.Load() {
					return nil
				}
				return &smtp.SMTPError{Code: test.code, EnhancedCode: smtp.NoEnhancedCode, Message: test.text + " <" + recipient + ">"}
			}}).start(t)
			c := server.open(t)
			expect(t, c, test.want)
			fixed.Store(true)
			expect(t, c, accepted)
			if kept := test.stage == stageRcpt || test.stage == stageEnd; kept != (server.connections.Load() == 1) {
				t.Errorf("it took %d connections", server.connections.Load())
			}
		})
	}
}

func TestAnEchoOfTheLoginIsHidden(t *testing.T) {
	s := &sender{server: server{user: "u", password: "p w"}}
	plain := base64.StdEncoding.EncodeToString([]byte("\x00u\x00p w"))
	got := s.judgeReply(stageLogin, &textproto.Error{Code: 500, Msg: "What is AUTH PLAIN " + plain + " or cCB3?"}, "")
	want := channeltest.Held(outbox.CodeCredentials, "AUTH PLAIN [hidden] or [hidden]?")
	want.RetryAfter = loginWait
	channeltest.Expect(t, got, want)
}

func TestOnlyABreakAfterTheMessageLeavesTheOutcomeUnknown(t *testing.T) {
	for broken, want := range map[stage]outbox.Result{
		stageLogin:  channeltest.Held(outbox.CodeProviderUnavailable, "cannot reach"),
		stageSender: channeltest.Held(outbox.CodeProviderUnavailable, "cannot reach"),
		stageRcpt:   channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "not sent"),
		stageEnd:    {},
	} {
		server := (&scripted{answer: func(at stage, conn *smtp.Conn) error {
			if at == broken {
				conn.Conn().Close()
			}
			return nil
		}}).start(t)
		got, err := server.open(t).Sender.Send(t.Context(), hello)
		if (err != nil) != (broken == stageEnd) || server.connections.Load() != 1 {
			t.Errorf("broken at %s: %v, after %d connections", broken, err, server.connections.Load())
		}
		channeltest.Expect(t, got, want)
	}
}

func TestTheContextEndsAStallAtAnyStage(t *testing.T) {
	for _, stalled := range []stage{stageConnect, stageLogin, stageSender, stageRcpt, stageEnd} {
		ctx, cancel := context.WithCancel(t.Context())
		release := make(chan struct{})
		server := (&scripted{answer: func(at stage, _ *smtp.Conn) error {
			if at == stalled {
				cancel()
				<-release
			}
			return nil
		}}).start(t)
		got, err := server.open(t).Sender.Send(ctx, hello)
		close(release)
		if stalled == stageEnd && !errors.Is(err, context.Canceled) || stalled != stageEnd && (err != nil || !got.Unsent || got.Fault != outbox.FaultMoment) {
			t.Errorf("stalled at %s: %+v, %v", stalled, got, err)
		}
		if got, _ := server.open(t).Sender.Send(ctx, hello); !got.Unsent || server.connections.Load() != 1 {
			t.Errorf("a send began after the context ended: %+v", got)
		}
	}
}

func TestConnectionsAreReusedAndReplaced(t *testing.T) {
	var last atomic.Pointer[smtp.Conn]
	server := (&scripted{answer: func(_ stage, conn *smtp.Conn) error { last.Store(conn); return nil }}).start(t)
	c := server.open(t)
	sendThrice := func(wantConnections int32) {
		t.Helper()
		for range 3 {
			expect(t, c, accepted)
		}
		if got := server.connections.Load(); got != wantConnections || server.delivered.Load() != 3*wantConnections {
			t.Errorf("%d messages on %d connections, want %d connections", server.delivered.Load(), got, wantConnections)
		}
	}
	sendThrice(1)
	last.Load().Conn().Close()
	sendThrice(2)
	c.Sender.(outbox.Reconnecter).Reconnect(hello)
	sendThrice(3)
}

func TestSendsBeyondThePoolWait(t *testing.T) {
	for options, size := range map[string]int32{"": 3, "?connections=1": 1, "?connections=8": 8} {
		var begun atomic.Int32
		full, release := make(chan struct{}), make(chan struct{})
		server := (&scripted{answer: func(at stage, _ *smtp.Conn) error {
			if at == stageRcpt {
				if begun.Add(1) == size {
					close(full)
				}
				<-release
			}
			return nil
		}}).start(t)
		c := openURL(t, server.url("smtp", options))
		var senders sync.WaitGroup
		for range Kind.MaxInFlight {
			senders.Go(func() {
				for range 5 {
					if got, err := c.Sender.Send(t.Context(), hello); err != nil || got != accepted {
						t.Errorf("got %+v, %v", got, err)
					}
				}
			})
		}
		<-full
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		if got, err := c.Sender.Send(ctx, hello); err != nil || got != verdict.Busy(provider) || c.MaxInFlight != int(size) {
			t.Errorf("a wait that ran out gave %+v, %v", got, err)
		}
		cancel()
		close(release)
		senders.Wait()
		if int(server.delivered.Load()) != 5*Kind.MaxInFlight || server.connections.Load() != size {
			t.Errorf("%q: %d messages on %d connections", options, server.delivered.Load(), server.connections.Load())
		}
	}
}

func TestTLSAndLogins(t *testing.T) {
	expect(t, openURL(t, (&scripted{implicitTLS: true}).start(t).url("smtps", "")), accepted)
	expect(t, (&scripted{onlyLogin: true}).start(t).open(t), accepted)

	unencrypted := (&scripted{adjust: func(s *smtp.Server) { s.TLSConfig, s.AllowInsecureAuth = nil, true }}).start(t)
	expect(t, unencrypted.open(t), accepted)
	expect(t, openURL(t, unencrypted.url("smtp", "?starttls=required")), channeltest.Held(outbox.CodeProviderUnavailable, "does not offer STARTTLS"))
	expect(t, openURL(t, unencrypted.url("smtps", "")), channeltest.Held(outbox.CodeProviderUnavailable, "smtp:// or smtps://"))

	server := new(scripted).start(t)
	expect(t, openURL(t, server.url("smtp", "?starttls=off")), channeltest.Held(outbox.CodeCredentials, "none of the logins"))
	expect(t, openURL(t, "smtp://"+server.address), channeltest.Held(outbox.CodeCredentials, "530"))
	untrusting := channeltest.Open(t, Kind, map[string]string{urlSetting: server.url("smtp", ""), fromSetting: "a@example.org"}, channel.Env{})
	expect(t, untrusting, channeltest.Held(outbox.CodeProviderUnavailable, "PUSH_CA_FILE"))
	server.stop()
	expect(t, server.open(t), channeltest.Held(outbox.CodeProviderUnavailable, "cannot reach "+server.address))
}

func TestWhatTheServerCannotCarryIsRefusedUnsent(t *testing.T) {
	c := (&scripted{adjust: func(s *smtp.Server) { s.MaxMessageBytes, s.EnableSMTPUTF8 = 8000, false }}).start(t).open(t)
	large := outbox.Message{DeviceToken: recipient, Body: strings.Repeat("é", 300)}
	tooLarge := outbox.Message{DeviceToken: recipient, Body: strings.Repeat(large.Body, 5)}
	channeltest.Expect(t, channeltest.Send(t, c, tooLarge), channeltest.Refused(outbox.CodePayloadTooLarge, "limit of 8000"))
	if _, n := c.Sender.(outbox.Digester).Digest([]outbox.Message{large, large}); n != 1 {
		t.Errorf("%d messages were merged, past the limit that the server named", n)
	}
	channeltest.Expect(t, channeltest.Send(t, c, outbox.Message{DeviceToken: "jürgen@example.com", Title: "T"}), channeltest.Refused(outbox.CodeRejected, "SMTPUTF8"))
	expect(t, c, accepted)
}

func TestCheck(t *testing.T) {
	dir := t.TempDir()
	s := channeltest.Simulate(t, Kind, dir, "")
	if finding, err := s.Check(t.Context()); err != nil || !strings.HasSuffix(finding, "over TLS and after the login") || s.Arrivals.Accepted() != 0 {
		t.Errorf("Check = %q, %v", finding, err)
	}
	url := s.Simulation.Settings[urlSetting]
	if _, err := openURL(t, strings.Replace(url, "@", "x@", 1)).Check(t.Context()); err == nil || !strings.Contains(err.Error(), "credential error, 535") {
		t.Errorf("with a wrong password: %v", err)
	}
	s.Simulation.Close()
	server, _ := parseServer(url)
	if again := channeltest.Simulate(t, Kind, dir, server.address()); again.Simulation.Settings[urlSetting] != url {
		t.Error("the simulator's URL changed with a restart")
	}
}
