package lane

import (
	"math/bits"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// addressesToHold different addresses failing in a row hold a lane.
	addressesToHold = 5
	// maxRemembered bounds the failing addresses, and the rows in a run of failures.
	maxRemembered = 10_000
	recentAnswers = 20

	firstProbeGap = 250 * time.Millisecond
	// maxProbeGap leaves room for the claim within the promised five seconds.
	maxProbeGap = 4500 * time.Millisecond
	// Hosts can be dead by the thousand, so past deadHostAfter their probes slow down to this gap.
	deadHostAfter = 5 * time.Minute
	// hostProbes go at once to a host that answers, to find a sound address among broken ones.
	hostProbes = 20
	// maxProbeReach is the most that is claimed to find one probe.
	maxProbeReach = 1000
)

// Answer is the end of one send.
type Answer struct {
	Address push.ID
	Result  outbox.Result
	SentAt  time.Time
	Latency time.Duration
}

// asksToWait is true if the provider or the sender only wants the push later.
func (a Answer) asksToWait() bool {
	r := &a.Result
	return r.Fault == outbox.FaultMoment && r.Code == outbox.CodeRateLimited && (r.RetryAfter > 0 || r.Unsent)
}

// Judgement is what a lane adds to an answer.
type Judgement struct {
	// Counts says that a failure is the push's own, and so costs an attempt.
	Counts bool
	// AskedToWait says that it is no failure, but a request to come back later.
	AskedToWait bool
	// Overdue says that the lane has been held for longer than pushes wait.
	Overdue bool
	// Trusted says that most of the lane's recent answers are successes.
	Trusted bool
	// Wait is the least time before the push is tried again.
	Wait time.Duration
}

// State is a lane as people see it.
type State struct {
	Held   bool
	Code   outbox.Code
	Reason string
	// Since is when the lane opened or was held.
	Since time.Time
	// RampEnd is when a lane that was held is back at full rate.
	RampEnd time.Time
}

// health is what a lane has learnt from its answers.
type health struct {
	held  bool
	holds int
	since time.Time
	// refused says that the hold's cause would meet any address.
	refused bool
	code    outbox.Code
	reason  string

	// probes counts the places reserved for probes, and probesStarted those admitted of the latest claim.
	probes, probesStarted int
	probeReach            int
	probeAt               time.Time
	probeGap              time.Duration

	// The present run of failures: its addresses, and the attempts that its rows spent.
	failing map[push.ID]struct{}
	spent   map[push.ID]int32

	// provenAt is the start of the latest send that showed the provider working.
	provenAt time.Time
	// successes has a bit for each of the latest answers.
	successes uint32
	answers   int
}

// State returns the lane's present state.
func (l *Lane) State() State {
	return State{Held: l.held, Code: l.code, Reason: l.reason, Since: l.since, RampEnd: l.rampEnd()}
}

func (l *Lane) rampEnd() time.Time {
	if l.held || l.holds == 0 {
		return time.Time{}
	}
	return l.since.Add(l.cfg.Ramp)
}

func (l *Lane) overdueAt() time.Time { return l.since.Add(max(l.cfg.HoldMax, l.cfg.RetryFor)) }

func (l *Lane) probeWidth() int {
	if l.cfg.PerHost && !l.refused {
		return min(hostProbes, l.cfg.MaxInFlight)
	}
	return 1
}

// Record learns from an answer, and frees its place. If a hold begins, refunds are the
// attempts, by row, that the failures before it have spent.
func (l *Lane) Record(p Permit, a Answer, now time.Time) (refunds map[push.ID]int32) {
	l.count(p, -1)
	l.addresses.endTrial(a.Address)
	switch result := &a.Result; {
	case a.asksToWait() && result.RetryAfter > 0:
		l.addresses.pause(a, now)
		l.reopen(p, now)
	case a.asksToWait():
		l.slowDown(now)
	case result.Fault == outbox.FaultMoment || result.Fault == outbox.FaultLane:
		refunds = l.failure(p, a, now)
	case result.Unsent:
		l.allowance++
	default:
		l.success(p, a, now)
	}
	return refunds
}

func (l *Lane) slowDown(now time.Time) {
	l.window.size = max(1, l.window.size-1)
	if !now.Before(l.busyUntil) {
		l.busyPause = min(max(2*l.busyPause, gatherFor), maxProbeGap)
		l.busyUntil = now.Add(l.busyPause)
		l.probeAt = later(l.probeAt, l.busyUntil)
	}
}

// success takes in any answer that shows the provider working, a rejection too.
func (l *Lane) success(p Permit, a Answer, now time.Time) {
	l.successes = l.successes << 1 & (1<<recentAnswers - 1)
	if a.Result.Fault == outbox.FaultNone {
		l.successes |= 1
	}
	l.answers = min(l.answers+1, recentAnswers)
	l.provenAt = later(l.provenAt, a.SentAt)
	l.failing, l.spent, l.busyPause = nil, nil, 0
	l.addresses.recover(a)

	l.window.resize(now, a.Latency, l.cfg.TimeLimit)
	l.window.size = min(l.window.size, l.cfg.MaxInFlight)
	l.reopen(p, now)
}

// reopen ends a hold, unless the answer is to a send from before it.
func (l *Lane) reopen(p Permit, now time.Time) {
	if l.held && p.holds == l.holds {
		l.held, l.since, l.code, l.reason = false, now, "", ""
		l.window.size, l.allowance, l.allowanceAt = firstWindow, 1, now
	}
}

func (l *Lane) failure(p Permit, a Answer, now time.Time) (refunds map[push.ID]int32) {
	if p.credentials != l.credentials {
		return nil
	}
	// An address that fails again after others have got through has a fault of its own.
	// That does not go for a quota, which lets some through, or for what was never sent.
	own := l.provenAt.After(l.addresses.fail(a, l.cfg, now))
	if a.Result.Fault == outbox.FaultLane {
		own = own && a.Result.Code != outbox.CodeRateLimited
	} else {
		own = own && !a.Result.Unsent
	}

	switch {
	case l.held && p.Purpose == Probe && p.holds == l.holds:
		l.blame(a, now)
	case l.held && a.Result.Fault == outbox.FaultLane:
		l.probeAt = later(l.probeAt, now.Add(a.Result.RetryAfter))
	case l.excuses(p) || own:
	case a.Result.Fault == outbox.FaultLane || l.addToRun(a) >= addressesToHold:
		l.held, l.since, l.probeGap = true, now, 0
		l.holds++
		l.blame(a, now)
		refunds, l.failing, l.spent = l.spent, nil, nil
	}
	return refunds
}

// addToRun returns the number of addresses in the run of failures.
func (l *Lane) addToRun(a Answer) int {
	if l.failing == nil {
		l.failing, l.spent = map[push.ID]struct{}{}, map[push.ID]int32{}
	}
	if a.Result.Unsent {
		// It cost no attempt, so only a hold can bring its push to an end: each one counts.
		a.Address = push.ID{0: byte(len(l.failing))}
	}
	l.failing[a.Address] = struct{}{}
	return len(l.failing)
}

// blame records why the lane is held, and sets the next probe.
func (l *Lane) blame(a Answer, now time.Time) {
	l.refused, l.code, l.reason = a.Result.Fault == outbox.FaultLane, a.Result.Code, a.Result.Reason
	if l.probes > 0 {
		return // The last answer of a round of probes sets the next.
	}
	l.probeGap = min(max(2*l.probeGap, firstProbeGap), maxProbeGap)
	gap, asked := l.probeGap, a.Result.RetryAfter
	if l.cfg.PerHost && l.refused {
		gap = max(gap, min((now.Sub(l.since)-deadHostAfter)/10, deadHostAfter))
	} else if l.cfg.PerHost {
		asked = 0 // One address does not speak for its host.
	}
	l.probeAt = later(a.SentAt.Add(gap), now.Add(max(asked, l.cfg.RetryFloor)))
}

// excuses says that a failure belongs to a hold, or to credentials that have been replaced.
func (l *Lane) excuses(p Permit) bool {
	return l.held || p.Purpose != Send || p.holds != l.holds || p.credentials != l.credentials
}

// Judge says what an answer that has been recorded means now. Answers that came in
// between can have shown that a failure was the lane's.
func (l *Lane) Judge(p Permit, a Answer, now time.Time) Judgement {
	result := &a.Result
	j := Judgement{
		AskedToWait: a.asksToWait(),
		Overdue:     l.held && !now.Before(l.overdueAt()),
		Trusted:     2*bits.OnesCount32(l.successes) > l.answers,
		Wait:        max(result.RetryAfter, l.cfg.RetryFloor),
	}
	j.Counts = !j.AskedToWait && !l.excuses(p) && (result.Fault == outbox.FaultLane || !result.Unsent)
	switch {
	case l.held && l.cfg.PerHost:
		j.Wait = max(j.Wait, l.probeAt.Sub(now))
	case l.excuses(p) && result.Fault == outbox.FaultLane:
		// The lane does the waiting, and new credentials need a push that is due.
		j.Wait = min(j.Wait, maxProbeGap)
	}
	return j
}

// Spent notes that a row has spent an attempt, to be given back if a hold begins.
func (l *Lane) Spent(row, address push.ID) {
	if _, inRun := l.failing[address]; inRun && len(l.spent) < maxRemembered {
		l.spent[row]++
	}
}
