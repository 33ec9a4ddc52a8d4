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

// The least waits between the probes of a held lane.
const (
	// quotaWait is for a daily limit, which frees up as old messages leave its count.
	quotaWait = 10 * time.Minute
	// loginWait is long because servers lock an account, or ban an address, after a few wrong passwords.
	loginWait = 5 * time.Minute
	rateWait  = time.Second
)

var (
	anyAddress = regexp.MustCompile(`[^\s<>"]+@`)
	// loginCodes say that the server wants a login or TLS, at whichever stage.
	loginCodes = []int{530, 534, 535, 538}
)

// judge classifies a [stageError] after which the message is known not to have gone.
func (s *sender) judge(ctx context.Context, err error, to string) outbox.Result {
	failed, _ := errors.AsType[*stageError](err)
	if reply := replyIn(err); reply != nil {
		return s.judgeReply(failed.stage, reply, to)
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

func (s *sender) judgeReply(stage stage, reply *textproto.Error, to string) outbox.Result {
	said := fmt.Sprintf("%d %s (at %s)", reply.Code, s.quote(reply.Msg), stage)
	result := outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: fmt.Sprintf("%s: %s", provider, said)}

	switch r := readRefusal(reply); {
	case stage != stageConnect && r.ofQuota():
		return verdict.Throttled(provider, said, quotaWait)
	case stage == stageLogin && (!r.temporary() || r.says(lockoutWords)):
		result = refusedLane(said, "check the user and the password in the URL")
		result.RetryAfter = loginWait
	case stage != stageConnect && r.says(rateWords):
		return verdict.Throttled(provider, said+": if it recurs, set the email channel's rate_limit", rateWait)
	case stage == stageConnect, r.temporary() && (stage == stageLogin || stage == stageSender):
		result.Fault, result.Code, result.Unsent = outbox.FaultLane, outbox.CodeProviderUnavailable, true
	case slices.Contains(loginCodes, r.code):
		return refusedLane(said, "check the user and the password in the URL")
	case stage == stageSender, r.ofAccount(s.from.Address, to):
		// Many servers hold their refusal of a sender back until RCPT TO, or until they have read its From.
		return refusedLane(said, "check that the account is active, and that this login may send from the from address")
	case r.temporary():
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeProviderUnavailable
	case stage == stageRcpt && (r.status == "5.1.1" || r.status == "5.1.10"):
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
	case r.status == "5.3.4", r.status == "5.2.3", r.code == 552 && r.status == "" && stage == stageEnd:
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
