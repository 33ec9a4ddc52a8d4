package relay

import (
	"context"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/digest"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/schedule"
)

// decisionDelay is how long a verdict that cannot be taken back waits for the answers
// around it, which show whether the fault was the lane's.
const decisionDelay = 250 * time.Millisecond

// attempt is one request to a provider. It stands for several pushes in a digest.
type attempt struct {
	pushes  []*push.Push
	message *outbox.Message
	letter  *digest.Letter
	size    int
	// lease is the first of the pushes' leases to end.
	lease *push.Lease
	route *route

	turn     *schedule.Turn
	deadline *deadline

	answer lane.Answer
	// stalled says that this process stood still, so the answer says nothing of the push or the provider.
	stalled        bool
	mayHaveArrived bool
	decideAt       time.Time
}

// deadline ends the sends that started together.
type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc
	lease  *push.Lease
	sends  int
}

// newDeadline counts the time-out from now, and leaves the end of the lease for storing the result.
func (d *dispatcher) newDeadline(lease *push.Lease, now time.Time) *deadline {
	left := lease.Start.Add(d.cfg.Lease - min(d.cfg.Lease/10, 2*time.Second)).Sub(now)
	dl := &deadline{lease: lease}
	dl.ctx, dl.cancel = context.WithDeadline(context.Background(), now.Add(min(left, d.cfg.SendTimeout)))
	return dl
}

// claimed starts the attempts of a claim that their lane still admits.
func (d *dispatcher) claimed(c claim, now time.Time) {
	d.claimsFail.Store(c.Failed)
	d.decided = append(d.decided, c.ended...)
	var dl *deadline
	for _, a := range c.attempts {
		first := a.pushes[0]
		a.turn, a.answer.Address = c.turn, first.Address()
		d.underWay++
		if refusal, ok := c.turn.Lane.Admit(c.turn.Permit, a.answer.Address, first.FailingFor(), now); !ok {
			d.hand(a, func(p *push.Push) push.Verdict { return d.cfg.decideRefused(p, a, refusal) })
			continue
		}
		if dl == nil || dl.lease != a.lease {
			dl = d.newDeadline(a.lease, now)
		}
		a.deadline = dl
		dl.sends++
		c.Sends, c.SendBytes = c.Sends+1, c.SendBytes+a.size
		d.senders.start(a)
	}
	d.schedule.Claimed(c.turn, c.Claim, now)
}

// answered tells the lane of an attempt's end.
func (d *dispatcher) answered(a *attempt, now time.Time) {
	if a.deadline.sends--; a.deadline.sends == 0 {
		a.deadline.cancel()
	}
	l, permit := a.turn.Lane, a.turn.Permit
	d.schedule.Ended(a.turn, a.size)
	if a.stalled {
		l.Unused(permit, 1)
		d.hand(a, func(p *push.Push) push.Verdict { return push.PutOff(p.Due, "") })
		return
	}

	before := l.State()
	refunds := l.Record(permit, a.answer, now)
	if after := l.State(); after.Held != before.Held || after.Code != before.Code {
		d.reporter.LaneChanged(a.turn.Key, before, after)
	}
	for id, attempts := range refunds {
		if d.refunds == nil {
			d.refunds = map[push.ID]int32{}
		}
		d.refunds[id] += attempts
	}

	if a.answer.Result.Fault != outbox.FaultNone && d.cfg.isIrreversible(a, l.Judge(permit, a.answer, now)) {
		for _, p := range a.pushes {
			p.DropContent()
		}
		a.decideAt, d.deferred = now.Add(decisionDelay), append(d.deferred, a)
		return
	}
	d.conclude(a, now)
}

func (d *dispatcher) conclude(a *attempt, now time.Time) {
	l := a.turn.Lane
	judgement := l.Judge(a.turn.Permit, a.answer, now)
	// One time for all the pushes of a digest, which are found by it.
	retryAt := d.cfg.retryAt(a, judgement)
	d.hand(a, func(p *push.Push) push.Verdict {
		v := d.cfg.decide(p, a, judgement, retryAt)
		if v.Change = d.routes.deviceChange(p, a, judgement); v.Spent && v.Status == outbox.StatusRetrying {
			l.Spent(p.ID, a.answer.Address)
		}
		return v
	})
}

// hand gives each of an attempt's pushes its verdict, and passes them to the settler.
func (d *dispatcher) hand(a *attempt, verdict func(*push.Push) push.Verdict) {
	d.underWay--
	for _, p := range a.pushes {
		p.Verdict = verdict(p)
	}
	if a.letter == nil {
		d.decided = append(d.decided, a.pushes...)
		return
	}
	d.background.Go(func() {
		a.letter.Close(a.mayHaveArrived)
		d.settler.Add(a.pushes, nil)
	})
}
