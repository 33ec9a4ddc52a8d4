// Package lane is the state machine of one lane: one app's credentials at one
// provider, environment and host. It says what may be sent now, and what an answer
// means. It does no I/O, reads no clock, and is for one goroutine at a time.
package lane

import (
	"math"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// gatherFor is how long a nearly full lane waits for room for a larger claim.
	gatherFor = 10 * time.Millisecond
	// fullRate is where the ramp of a lane without a rate limit ends.
	fullRate = 40_000
)

// Config is a lane's settings. Those that a relay's Route has mean the same here.
type Config struct {
	// Credentials is only compared: when it changes, a held lane is probed at once.
	Credentials outbox.Sender
	// PerHost says that the lane is one host's, whose addresses can fail apart from it.
	PerHost bool

	MaxInFlight int
	RateLimit   float64
	Ramp        time.Duration
	RetryFloor  time.Duration
	RetryFor    time.Duration
	HoldMax     time.Duration
	// Backoff is the first delay after a failure.
	Backoff time.Duration
	// TimeLimit is how long a send may take.
	TimeLimit time.Duration
}

// Purpose says what a permit's pushes are claimed for.
type Purpose int

const (
	// Send is an open lane's purpose.
	Send Purpose = iota
	// Probe finds out whether a held lane works again.
	Probe
	// LastTry is for a lane that failing addresses have held too long. Each push gets
	// a request of its own, so that none fails for another address's answer.
	LastTry
	// Fail is for a lane that has refused everything for too long. Nothing is sent.
	Fail
)

// Permit is a lane's leave to claim pushes.
type Permit struct {
	Rows    int
	Purpose Purpose
	// MinWait leaves out the pushes that have been due for a shorter time.
	MinWait time.Duration
	// Code and Reason are the hold's, for Fail.
	Code   outbox.Code
	Reason string

	// holds and credentials count the lane's changes up to the permit.
	holds, credentials int
}

// Lane paces sends and keeps the lane's health.
type Lane struct {
	cfg         Config
	credentials int

	inFlight   int
	reservedAt time.Time
	window     window
	// allowance is the token bucket of the rate limit and the ramp.
	allowance   float64
	allowanceAt time.Time
	// A sender that is busy gets a pause, which doubles until it takes a push.
	busyPause time.Duration
	busyUntil time.Time

	health
	addresses addresses
}

// New returns an open lane.
func New(cfg Config, now time.Time) *Lane {
	return &Lane{cfg: cfg, window: window{size: firstWindow}, health: health{since: now}}
}

// Configure takes up reloaded settings.
func (l *Lane) Configure(cfg Config) {
	if cfg.Credentials != l.cfg.Credentials {
		l.credentials++
		l.probeAt, l.probeGap, l.successes, l.answers, l.addresses = time.Time{}, 0, 0, 0, nil
	}
	l.cfg = cfg
}

// Offer says what may be claimed now. If that is nothing, again is when to ask next,
// or zero if only the end of a send can change it. An urgent claim may use the last
// twentieth of the window, which is kept for it should the other sends hang.
func (l *Lane) Offer(now time.Time, urgent bool) (p Permit, again time.Time) {
	p = Permit{holds: l.holds, credentials: l.credentials}
	if !l.held {
		p.Rows, again = l.room(now, urgent)
		return p, again
	}

	probeAt, overdueAt := l.probeAt, l.overdueAt()
	switch {
	case l.probes > 0:
		// The probe may be about to show that nothing needs to fail.
		probeAt, overdueAt = time.Time{}, later(overdueAt, l.reservedAt.Add(maxProbeGap))
	case !now.Before(probeAt):
		p.Rows, p.Purpose = max(l.probeWidth(), l.probeReach), Probe
		return p, again
	}
	if now.Before(overdueAt) {
		return p, sooner(probeAt, overdueAt)
	}
	if p.MinWait = l.cfg.RetryFor; l.refused {
		p.Rows, p.Purpose, p.Code, p.Reason = math.MaxInt32, Fail, l.code, l.reason
		return p, again
	}
	p.Purpose = LastTry
	p.Rows, again = l.room(now, urgent)
	return p, sooner(probeAt, again)
}

func (l *Lane) room(now time.Time, urgent bool) (rows int, again time.Time) {
	if now.Before(l.busyUntil) {
		return 0, l.busyUntil
	}
	if l.inFlight == 0 && now.Sub(l.reservedAt) > windowMemory {
		l.window.size = firstWindow
	}
	l.window.size = min(l.window.size, l.cfg.MaxInFlight)
	size := l.window.size
	if rows = size - l.inFlight; !urgent && size >= firstWindow {
		rows -= size / 20
	}
	if rows <= 0 {
		return 0, time.Time{}
	}
	if gathered := l.reservedAt.Add(gatherFor); !urgent && rows < size/4 && now.Before(gathered) {
		return 0, gathered
	}

	rate := l.refill(now)
	if math.IsInf(rate, 1) {
		return rows, time.Time{}
	}
	// A hundredth of a second's worth at a time keeps the claims few.
	if least := max(1, rate/100); l.allowance < least {
		return 0, now.Add(time.Duration(min((least-l.allowance)/rate, 1)*float64(time.Second)) + time.Millisecond)
	}
	return min(rows, int(l.allowance)), time.Time{}
}

// refill tops up the allowance, and returns the present rate.
func (l *Lane) refill(now time.Time) float64 {
	rate := math.Inf(1)
	if l.cfg.RateLimit > 0 {
		rate = l.cfg.RateLimit
	}
	if now.Before(l.rampEnd()) {
		top, progress := min(rate, fullRate), float64(now.Sub(l.since))/float64(l.cfg.Ramp)
		rate = max(min(top/10, 100), top*progress*progress)
	}
	if !math.IsInf(rate, 1) {
		l.allowance = min(max(1, rate/10), l.allowance+rate*max(0, now.Sub(l.allowanceAt).Seconds()))
		l.allowanceAt = now
	}
	return rate
}

// Reserve takes up a permit's rows. Each must end in Unused or Record.
func (l *Lane) Reserve(p Permit, now time.Time) {
	l.count(p, p.Rows)
	l.allowance = max(0, l.allowance-float64(p.Rows))
	if l.reservedAt = now; p.Purpose == Probe {
		l.probesStarted, l.probeReach = 0, 0
	}
}

// Unused gives back the places of pushes that were not sent. A probe that was not
// sent can be made again at once.
func (l *Lane) Unused(p Permit, rows int) {
	l.count(p, -rows)
	l.allowance += float64(rows)
}

// NothingToSend says that a full claim had only pushes that needed no request. The next
// claim for a probe then reaches further, so that many of them do not delay a recovery.
func (l *Lane) NothingToSend(p Permit) {
	if p.Purpose == Probe {
		l.probeReach = min(4*p.Rows, maxProbeReach)
	}
}

func (l *Lane) count(p Permit, rows int) {
	l.inFlight += rows
	if p.Purpose == Probe {
		l.probes += rows
	}
}

// IdleSince is when the lane was last needed. It is not before now while sends are under way.
func (l *Lane) IdleSince(now time.Time) time.Time {
	if l.inFlight > 0 {
		return now
	}
	return later(l.since, later(l.reservedAt, l.probeAt))
}

// sooner takes the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
