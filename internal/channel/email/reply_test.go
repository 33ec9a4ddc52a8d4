package email

import (
	"net/mail"
	"net/textproto"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

func held(code outbox.Code, wait time.Duration) outbox.Result {
	result := channeltest.Held(code, "")
	result.RetryAfter = wait
	return result
}

func TestARefusalIsBlamedByItsWordsAtAnyStage(t *testing.T) {
	s := &sender{from: &mail.Address{Address: "shop@example.org"}}
	for want, replies := range map[outbox.Result][]string{
		held(outbox.CodeRateLimited, time.Second): {
			"454 Throttling failure: Maximum sending rate exceeded",
			"421 4.4.2 Message submission rate for this client has exceeded the configured limit",
			"432 4.3.2 Concurrent connections limit exceeded",
			"450 4.7.1 Error: too much mail from 192.0.2.1",
			"451 4.7.1 Ratelimit exceeded",
			"421 Too many concurrent SMTP connections; please try again later",
			"450 Requested action not taken: too many mails",
			"550 5.7.0 Too many emails per second",
		},
		held(outbox.CodeRateLimited, 10*time.Minute): {
			"454 Throttling failure: Daily message quota exceeded",
			"554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException",
			"452 Too many recipients received this hour",
			"550 Domain example.org has exceeded the max emails per hour (100/100)",
			"550 5.4.5 Daily user sending limit exceeded",
			"451 Authentication failed: Maximum credits exceeded",
			"421 Domain example.org is not allowed to send: recipient limit exceeded, try again after 1 day",
			"550 You have reached your daily email sending quota",
			"550 5.7.233 Your tenant exceeded its limit",
		},
		held(outbox.CodeCredentials, 0): {
			"550 5.7.60 SMTP; Client does not have permissions to send as this sender",
			"554 5.2.252 SendAsDenied; a@example.org not allowed to send as shop@example.org",
			"554 5.7.1 <" + recipient + ">: Relay access denied",
			"454 4.7.1 <" + recipient + ">: Relay access denied",
			"550 relay not permitted",
			"553 5.7.1 <shop@example.org>: Sender address rejected: not owned by user a",
			"553 Relaying disallowed as shop@example.org",
			"553 Sender is not allowed to relay emails",
			"550 5.7.0 From address is not one of your addresses",
			"550 5.7.1 Invalid credentials for relay [192.0.2.1]",
			"550 5.7.0 Mail relay denied [192.0.2.1]",
			"550 5.7.1 Client was not authenticated",
			"550 SMTP AUTH is required for message submission on port 587",
			"554 5.7.1 Domain example.org is not allowed to send: please activate your account",
			"550 5.7.1 Sending from domain example.org is not allowed",
			"501 mail from address must be same as authorization user",
			"550 5.7.1 Sender signature not confirmed",
			"550 5.7.1 Unable to relay",
			"554 Message rejected: Email address is not verified. The following identities failed the check in region EU-WEST-1: shop@example.org, " + recipient,
			"554 Message rejected: Email address is not verified.",
			"550 The from address does not match a verified Sender Identity",
			"550 From header sender domain not verified (example.org)",
			"450 The example.org domain is not verified",
			"554 Message rejected: Sending paused for this account",
			"554 Access denied: User is not authorized to perform ses:SendRawEmail",
		},
		channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, ""): {
			"554 Message rejected: Email address is not verified. The following identities failed the check in region EU-WEST-1: " + recipient,
			"550 5.2.1 The email account that you tried to reach is disabled",
			"552 5.2.2 Quota exceeded",
			"550 Quota exceeded",
			"550 5.7.1 Sender is not allowed to send to this group",
			"554 5.7.1 <" + recipient + ">: Recipient address rejected: Access denied",
			"550 <throttled@daily-limit.example> is unknown, see https://example.com/rate-limit",
			"554 5.7.1 Message from you rejected as spam",
		},
		channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, ""): {
			"450 4.2.1 The user you are trying to contact is receiving mail too quickly",
			"452 4.2.2 Over quota",
			"450 4.1.1 Recipient address rejected: unverified address: Address verification in progress",
			"451 Too many messages for this recipient",
		},
	} {
		for _, reply := range replies {
			for _, at := range []stage{stageRcpt, stageData, stageEnd} {
				t.Run(reply, func(t *testing.T) {
					code, _ := strconv.Atoi(reply[:3])
					channeltest.Expect(t, s.judgeReply(at, &textproto.Error{Code: code, Msg: reply[4:]}, recipient), want, "lovelace")
				})
			}
		}
	}
	lockedOut := s.judgeReply(stageLogin, &textproto.Error{Code: 454, Msg: "4.7.0 Too many login attempts, please try again later"}, "")
	channeltest.Expect(t, lockedOut, held(outbox.CodeCredentials, 5*time.Minute))
}

func TestTheServersOwnIDIsKept(t *testing.T) {
	for reply, want := range map[string]string{
		"Ok 0100018c-7c3b-000000":                        "0100018c-7c3b-000000",
		"2.0.0 Ok: queued as 4Xk2Lm1Qz":                  "4Xk2Lm1Qz",
		"OK id=1tAbCd-0004Xy-2F":                         "1tAbCd-0004Xy-2F",
		"2.0.0 OK  1700000000 d9sm12345.67 - gsmtp":      "d9sm12345.67",
		"2.0.0 OK <a@example.org> [Hostname=mx.example]": "<a@example.org>",
		"2.0.0 4BLA1234 Message accepted for delivery":   "4BLA1234",
		"2.0.0 OK: queued":                               accepted.ProviderMessageID,
		"Great success":                                  accepted.ProviderMessageID,
		"Ok <" + recipient + ">":                         accepted.ProviderMessageID,
	} {
		server := (&scripted{answer: func(at stage, _ *smtp.Conn) error {
			if at != stageEnd {
				return nil
			}
			return &smtp.SMTPError{Code: 250, EnhancedCode: smtp.NoEnhancedCode, Message: reply}
		}}).start(t)
		expect(t, server.open(t), outbox.Result{ProviderMessageID: want})
	}
}

func TestTheSimulatorRefusesAsHostedServicesDo(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	send := func(to string) outbox.Result {
		return channeltest.Send(t, s.Channel, outbox.Message{DeviceToken: to, Title: "T"})
	}
	channeltest.Expect(t, send("norelay@example.com"), held(outbox.CodeCredentials, 0))
	channeltest.Expect(t, send("quota@example.com"), held(outbox.CodeRateLimited, quotaWait))
	var result outbox.Result
	for i := 0; i < 20 && result.Fault == outbox.FaultNone; i++ {
		result = send("throttled@example.com")
	}
	channeltest.Expect(t, result, held(outbox.CodeRateLimited, rateWait))

	settings := map[string]string{urlSetting: s.Simulation.Settings[urlSetting], fromSetting: "unverified@example.com"}
	if got := channeltest.Send(t, channeltest.Open(t, Kind, settings, channeltest.Env()), hello); got.Fault != outbox.FaultLane || !strings.Contains(got.Reason, "5.7.60") {
		t.Errorf("an unverified sender got %+v", got)
	}
}
