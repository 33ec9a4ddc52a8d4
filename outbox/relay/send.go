package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// maxRetryAfter bounds the wait that a provider can ask for.
	maxRetryAfter     = 24 * time.Hour
	maxMessageIDBytes = 500

	panicReason = "this row made the relay panic, which is a bug: the log has the stack to report"
)

// send makes the request, and fills in the attempt's answer.
func (a *attempt) send(g guard) {
	ctx, answer := a.deadline.ctx, &a.answer
	answer.SentAt = time.Now()
	// By the clock: after a freeze, the context's timer may not have fired yet.
	if end, _ := ctx.Deadline(); !answer.SentAt.Before(end) {
		a.stalled = true
		return
	}

	var err error
	survived := g.run(a.message.ID, func() {
		if a.turn.Permit.Purpose == lane.Probe {
			a.reconnect()
		}
		answer.Result, err = a.route.Sender.Send(ctx, *a.message)
	})
	answer.Latency = time.Since(answer.SentAt)
	if !survived {
		answer.Result = outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Unsent: true, Reason: panicReason}
	} else if err != nil {
		answer.Result = noAnswer(a.message.Provider, err, answer.Latency)
	}
	tidy(&answer.Result, a.message.DeviceToken)

	a.mayHaveArrived = err != nil || answer.Result.Fault == outbox.FaultNone
	a.stalled = answer.Result.Fault == outbox.FaultMoment && !a.lease.ServerTime(time.Now()).Before(a.lease.Until)
}

// reconnect is apart from send so that its copy of the message is not on every send's stack.
//
//go:noinline
func (a *attempt) reconnect() {
	if fresh, ok := a.route.Sender.(outbox.Reconnecter); ok {
		fresh.Reconnect(*a.message)
	}
}

func noAnswer(provider outbox.Provider, err error, waited time.Duration) outbox.Result {
	reason := fmt.Sprintf("%s: no answer, so the outcome is unknown: %v", provider, err)
	if errors.Is(err, context.DeadlineExceeded) {
		reason = fmt.Sprintf("%s: no answer within %s, so the outcome is unknown", provider, waited.Round(100*time.Millisecond))
	}
	return outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable, Reason: reason}
}

// tidy makes a sender's result safe to store and to log.
func tidy(result *outbox.Result, token string) {
	if result.Fault == outbox.FaultNone {
		result.ProviderMessageID = push.CleanText(result.ProviderMessageID, maxMessageIDBytes)
		return
	}
	if result.Fault == outbox.FaultMoment || result.Fault == outbox.FaultLane {
		result.Code = cmp.Or(result.Code, outbox.CodeProviderUnavailable)
	}
	result.Code = push.CleanCode(result.Code)
	// A shorter token could be any word of the sentence.
	if len(token) >= 8 {
		result.Reason = strings.ReplaceAll(result.Reason, token, token[:4]+"…")
	}
	result.Reason = push.CleanReason(result.Reason)
	result.RetryAfter = min(result.RetryAfter, maxRetryAfter)
}

// guard keeps a panic to the push that caused it.
type guard struct{ log *slog.Logger }

// run logs only the type of a panic's cause, whose text could hold anything.
func (g guard) run(id string, work func()) (survived bool) {
	defer func() {
		if cause := recover(); cause != nil {
			g.log.Error("a row made the relay panic, and fails alone", "id", id, "panic", fmt.Sprintf("%T", cause), "stack", string(debug.Stack()))
		}
	}()
	work()
	return true
}
