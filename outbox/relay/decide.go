package relay

import (
	"math/rand/v2"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// Delays double with the attempts up to maxBackoff. Under RetryFor they also grow
	// with the time that a push has been failing, up to maxLongBackoff.
	maxBackoff     = 30 * time.Second
	maxLongBackoff = time.Hour
	// leastAskedWait is how long a push keeps coming back when it is asked to, at least.
	leastAskedWait = 24 * time.Hour
)

// decide is the one place that turns a provider's answer into a push's state.
func (c *Config) decide(p *push.Push, a *attempt, j lane.Judgement, retryAt time.Time) push.Verdict {
	result := &a.answer.Result
	v := push.Verdict{Status: outbox.StatusFailed, Code: result.Code, Reason: result.Reason,
		Spent: true, SentAt: a.answer.SentAt, Latency: a.answer.Latency}
	switch {
	case result.Fault == outbox.FaultNone:
		v.Status, v.Code, v.Reason = outbox.StatusDelivered, "", ""
		v.MessageID, v.Cropped = result.ProviderMessageID, result.Cropped
		if a.route.confirmer != nil && v.MessageID != "" {
			v.NeedsRow, v.ConfirmAfter = true, max(a.route.confirmer.ConfirmAfter(), time.Millisecond)
		}
	case result.Fault == outbox.FaultMoment || result.Fault == outbox.FaultLane:
		if v.Spent = j.Counts; !c.givesUp(p, a.route, j) {
			v.Status, v.Due, v.Failing = outbox.StatusRetrying, retryAt, true
		}
	case result.Unsent:
		if v.Spent, v.SentAt = false, (time.Time{}); result.Code == outbox.CodeUnsupported {
			v.Status = outbox.StatusSkipped
		}
	}
	return v
}

func (c *Config) givesUp(p *push.Push, r *route, j lane.Judgement) bool {
	failingFor := p.FailingFor()
	switch {
	case j.AskedToWait:
		return failingFor >= max(r.RetryFor, c.HoldMax, leastAskedWait)
	case j.Overdue:
		return max(failingFor, p.Lease.At.Sub(p.Due)) >= r.RetryFor
	}
	return j.Counts && p.Attempts+1 >= c.MaxAttempts && failingFor >= r.RetryFor
}

// isIrreversible says that a failure would take a last attempt or a device, though the
// answers around it may yet show that the fault was the lane's.
func (c *Config) isIrreversible(a *attempt, j lane.Judgement) bool {
	result, first := &a.answer.Result, a.pushes[0]
	if result.Fault == outbox.FaultMoment || result.Fault == outbox.FaultLane {
		return j.Counts && c.givesUp(first, a.route, j)
	}
	return result.Doubtful && first.Device.Found()
}

// decideRefused is for a push that its lane did not admit.
func (c *Config) decideRefused(p *push.Push, a *attempt, refusal lane.Refusal) push.Verdict {
	switch {
	case refusal.Until.IsZero():
		return push.PutOff(p.Due, "")
	case refusal.Asked && c.givesUp(p, a.route, lane.Judgement{AskedToWait: true}):
		return push.Failed(outbox.CodeRateLimited, refusal.Reason)
	}
	v := push.PutOff(a.lease.ServerTime(refusal.Until), "waiting, since another push to this address met: "+refusal.Reason)
	v.Failing = true
	return v
}

// retryAt is on the server's clock, and zero unless the fault is worth another attempt.
func (c *Config) retryAt(a *attempt, j lane.Judgement) time.Time {
	if fault := a.answer.Result.Fault; fault != outbox.FaultMoment && fault != outbox.FaultLane {
		return time.Time{}
	}
	first := a.pushes[0]
	wait := retryDelay(c.BackoffBase, first.Attempts)
	if failingFor := first.FailingFor(); j.Counts {
		wait = max(wait, min(failingFor/2, maxLongBackoff, a.route.RetryFor-failingFor))
	}
	return a.lease.ServerTime(a.answer.SentAt.Add(a.answer.Latency + max(wait, j.Wait)))
}

// retryDelay doubles with each attempt spent. The jitter only adds, so that the
// base is a floor.
func retryDelay(base time.Duration, spent int) time.Duration {
	delay := base
	for range min(spent, 64) {
		delay = min(2*delay, maxBackoff)
	}
	return min(delay+rand.N(delay/4+1), max(maxBackoff, base))
}

// deviceChange returns nil if the answer leaves the registry as it is.
func (t *routeTable) deviceChange(p *push.Push, a *attempt, j lane.Judgement) *push.DeviceChange {
	result := &a.answer.Result
	dead := result.Fault == outbox.FaultDevice && (!result.Doubtful || j.Trusted)
	if !dead && result.NewToken == "" || !p.Device.Found() ||
		// A row that names the wrong environment is no evidence against the device.
		p.Message.Environment != a.route.environment(p.Device.Environment) {
		return nil
	}
	change := &push.DeviceChange{
		NewToken: push.CleanText(result.NewToken, 4096),
		AsOf:     p.Lease.At,
		Apps:     t.peers(push.Destination{Provider: p.Message.Provider, App: p.Message.AppID}),
	}
	if !result.DeadSince.IsZero() && result.DeadSince.Before(change.AsOf) {
		change.AsOf = result.DeadSince
	}
	return change
}
