package lane

import (
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// maxAddressGap is the longest that a failing address goes without a request.
	maxAddressGap = time.Minute
	// addressMemory outlasts the longest delay of a retry.
	addressMemory = 2 * time.Hour
)

// addresses are those of a lane whose latest answer was a failure or a request to wait.
type addresses map[push.ID]*address

type address struct {
	failingSince, failedAt time.Time
	// asked says that the wait is the provider's wish.
	asked  bool
	reason string
	// Nothing goes before waitUntil, and then one push at a time: the trial.
	waitUntil, trialAt time.Time
}

// Refusal says why a claimed push may not start.
type Refusal struct {
	// Until is zero if the lane is held, and the push only goes back.
	Until time.Time
	// Asked says that the provider asked for the wait.
	Asked  bool
	Reason string
}

// Admit says whether a claimed push may start now. failingFor is how long it has been
// waiting for a fault: past RetryFor, it gets requests of its own, and so comes to an end.
func (l *Lane) Admit(p Permit, to push.ID, failingFor time.Duration, now time.Time) (Refusal, bool) {
	if p.holds != l.holds || p.Purpose == Probe && l.probesStarted >= l.probeWidth() {
		return Refusal{}, false
	}
	refusal, ok := l.admitAddress(to, failingFor, now)
	if ok && p.Purpose == Probe {
		l.probesStarted++
	}
	return refusal, ok
}

func (l *Lane) admitAddress(to push.ID, failingFor time.Duration, now time.Time) (Refusal, bool) {
	a := l.addresses[to]
	if a == nil || a.waitUntil.IsZero() || !a.asked && (failingFor >= l.cfg.RetryFor || l.held && !l.cfg.PerHost) {
		return Refusal{}, true
	}
	until := a.waitUntil
	if out := now.Sub(a.trialAt); !now.Before(until) && out < l.cfg.TimeLimit {
		until = now.Add(max(out, l.cfg.Backoff))
	}
	if now.Before(until) {
		return Refusal{Until: until, Asked: a.asked, Reason: a.reason}, false
	}
	a.trialAt = now
	return Refusal{}, true
}

func (all *addresses) note(answer Answer, now time.Time) *address {
	a := (*all)[answer.Address]
	if a == nil || now.Sub(later(a.failedAt, a.waitUntil)) > addressMemory {
		if *all == nil || len(*all) >= maxRemembered {
			*all = addresses{}
		}
		a = &address{failingSince: now}
		(*all)[answer.Address] = a
	}
	a.failedAt, a.reason = now, answer.Result.Reason
	return a
}

func (all *addresses) pause(answer Answer, now time.Time) {
	a := all.note(answer, now)
	a.asked, a.waitUntil = true, later(a.waitUntil, now.Add(answer.Result.RetryAfter))
}

// fail returns since when the address has been failing. Its requests are spaced only
// under RetryFor: otherwise each push must spend its attempts, however slowly.
func (all *addresses) fail(answer Answer, cfg Config, now time.Time) time.Time {
	a := all.note(answer, now)
	if cfg.RetryFor > 0 && answer.Result.Fault == outbox.FaultMoment && !answer.Result.Unsent {
		gap := min(max(now.Sub(a.failingSince)/2, cfg.Backoff), maxAddressGap)
		a.asked = a.asked && now.Before(a.waitUntil)
		a.waitUntil = later(a.waitUntil, now.Add(gap))
	}
	return a.failingSince
}

// recover forgets an address, unless it asked for a wait after this send began.
func (all addresses) recover(answer Answer) {
	if a := all[answer.Address]; a != nil && (!a.asked || answer.SentAt.After(a.failedAt)) {
		delete(all, answer.Address)
	}
}

func (all addresses) endTrial(to push.ID) {
	if a := all[to]; a != nil {
		a.trialAt = time.Time{}
	}
}
