package email

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/outbox"
)

// quotaWait spaces the probes of a daily limit, which frees up as old messages leave its count.
const quotaWait = 10 * time.Minute

var (
	enhancedCode = regexp.MustCompile(`^#?([245]\.[0-9]{1,3}\.[0-9]{1,3})\b`)
	anyAddress   = regexp.MustCompile(`[^\s<>"]+@`)
	// loginCodes say that the server wants a login or TLS, at whichever stage.
	loginCodes = []int{530, 534, 535, 538}
)

// judge classifies a [stageError] after which the message is known not to have gone.
func (s *sender) judge(ctx context.Context, err error) outbox.Result {
	failed, _ := errors.AsType[*stageError](err)
	if reply := replyIn(err); reply != nil {
		return s.judgeReply(failed.stage, reply)
	}
	if errors.Is(err, errNoLogin) {
		return refusedLane(errNoLogin.Error(), "check the port and TLS, or take the login out of the URL")
	}

	cause := s.quote(failed.cause.Error())
	if ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
		cause = "no answer in time"
	}
	result := outbox.Result{
		Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable,
		Reason: fmt.Sprintf("%s: not sent, broken off at %s: %s", provider, failed.stage, cause),
	}
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		result.Unsent = true
	case failed.stage == stageRcpt, failed.stage == stageData:
		// This spends an attempt, so that a recipient who stalls the server comes to an end.
	default:
		remedy := ": check the host, the port, and whether it takes smtp:// or smtps://"
		if untrusted := new(tls.CertificateVerificationError); errors.As(err, &untrusted) {
			remedy = ": use the name on its certificate, or add its root to PUSH_CA_FILE"
		} else if errors.Is(err, errNoStartTLS) {
			remedy = ""
		}
		result.Fault, result.Unsent = outbox.FaultLane, true
		result.Reason = fmt.Sprintf("%s: cannot reach %s: %s%s", provider, s.server.address(), cause, remedy)
	}
	return result
}

func (s *sender) judgeReply(stage stage, reply *textproto.Error) outbox.Result {
	said := fmt.Sprintf("%d %s (at %s)", reply.Code, s.quote(reply.Msg), stage)
	result := outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: fmt.Sprintf("%s: %s", provider, said)}
	var status string
	if found := enhancedCode.FindStringSubmatch(reply.Msg); found != nil {
		status = found[1]
	}
	// Postfix and others hold their refusal of a sender back until RCPT TO.
	ofSender := stage == stageSender || status == "5.1.7" || status == "5.1.8" ||
		stage == stageRcpt && strings.Contains(strings.ToLower(reply.Msg), "sender address rejected")
	temporary := reply.Code < 500

	switch {
	case status == "5.4.5":
		// Gmail's daily limit, at whichever stage.
		result.Fault, result.Code, result.Unsent, result.RetryAfter = outbox.FaultLane, outbox.CodeRateLimited, true, quotaWait
	case stage == stageConnect, temporary && (stage == stageLogin || ofSender):
		result.Fault, result.Code, result.Unsent = outbox.FaultLane, outbox.CodeProviderUnavailable, true
	case temporary:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeProviderUnavailable
	case stage == stageLogin, slices.Contains(loginCodes, reply.Code):
		return refusedLane(said, "check the user and the password in the URL")
	case ofSender:
		return refusedLane(said, "check that this login may send from the from address")
	case stage == stageRcpt && (status == "5.1.1" || status == "5.1.10"):
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
	case status == "5.3.4", status == "5.2.3", reply.Code == 552 && status == "" && stage == stageEnd:
		result.Code = outbox.CodePayloadTooLarge
	}
	return result
}

func refusedLane(reason, remedy string) outbox.Result {
	result := verdict.Credentials(provider, reason, remedy)
	result.Unsent = true
	return result
}

// quote hides the password, also as AUTH sends it, and what is before any @.
func (s *sender) quote(text string) string {
	if password := s.server.password; password != "" {
		encode := func(plain string) string { return base64.RawStdEncoding.EncodeToString([]byte(plain)) }
		const hidden = "[hidden]"
		text = strings.NewReplacer(encode("\x00"+s.server.user+"\x00"+password), hidden, encode(password), hidden, password, hidden).Replace(text)
	}
	return verdict.Quote(anyAddress.ReplaceAllString(text, "…@"))
}
