package verdict

import (
	"context"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// Patience bounds a send's wait in a queue to half of its time limit. A request
// that began later could be cut off, and its message would then be sent twice.
func Patience(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithTimeout(ctx, time.Until(deadline)/2)
	}
	return context.WithCancel(ctx)
}

// HasEnded goes by the clock too: after a freeze, a context's timer may not have fired yet.
func HasEnded(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || ok && !time.Now().Before(deadline)
}

// Busy gives back a message whose turn did not come. It spends no attempt, and
// the relay then sends fewer at once.
func Busy(provider outbox.Provider) outbox.Result {
	return outbox.Result{
		Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, Unsent: true,
		Reason: fmt.Sprintf("%s: not sent yet: earlier messages took up the time for it", provider),
	}
}

// Throttled holds a lane whose account is sending too much, for at least the given time.
func Throttled(provider outbox.Provider, reason string, wait time.Duration) outbox.Result {
	return outbox.Result{
		Fault: outbox.FaultLane, Code: outbox.CodeRateLimited, Unsent: true, RetryAfter: wait,
		Reason: fmt.Sprintf("%s: %s", provider, reason),
	}
}
