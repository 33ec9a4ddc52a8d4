package schedule

import (
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// A round is one trip to the database. Larger ones gain little, and keep an urgent
	// push waiting longer.
	roundRows  = 1000
	roundBytes = 8 << 20
	// A campaign's turn is a transaction of its own, and so counts as this many rows at least.
	campaignTurnRows = roundRows / 4
	// A turn asks for two pushes at least: getting one then shows that the queue is drained.
	leastTurnRows = 2

	maxRounds            = 4
	maxRoundsPerProvider = 2

	// A claim from a queue's start walks over all that has finished since the last
	// vacuum. It is made again after rewindRest times its cost, within these bounds.
	rewindRest    = 50
	rewindMinWait = 500 * time.Millisecond
	rewindMaxWait = 3 * time.Second
)

// Round is the turns that are claimed together. They are one provider's.
type Round struct {
	Turns    []*Turn
	provider *provider
	// rows and bytes are what is left of the round.
	rows, bytes int
}

// Turn is one queue's part of a round. It must end in Claimed, and each of the
// claim's sends then in Ended.
type Turn struct {
	push.Request
	// Lane is nil for pushes that no sender serves.
	Lane   *lane.Lane
	Key    push.Destination
	Permit lane.Permit

	owner    *laneQueues
	app      *app
	queue    *queue
	reserved int
	began    time.Time
}

// Claim is what came of a turn.
type Claim struct {
	push.Yield
	// Sends is how many requests start, and SendBytes is their content together.
	Sends, SendBytes int
	// Failed drops the queue until a scan reports it again, which paces the attempts.
	Failed bool
}

// Next returns a round to claim now, or nil. The round must end in Done.
func (s *Scheduler) Next(now time.Time) *Round {
	for l := s.timers.popDue(now); l != nil; l = s.timers.popDue(now) {
		l.wake()
	}
	if s.rounds == maxRounds {
		return nil
	}
	for i, p := range s.providers {
		// One fan-out at a time: it is the database's heaviest work, and sends must keep up.
		if p.ready.len() == 0 || p.rounds == maxRoundsPerProvider || p.rounds == 1 && p.name == push.Users {
			continue
		}
		if r := s.fill(p, now); len(r.Turns) > 0 {
			s.providers = append(slices.Delete(s.providers, i, i+1), p)
			s.rounds++
			p.rounds++
			return r
		}
	}
	return nil
}

// Done says that a round's turns have all been claimed.
func (s *Scheduler) Done(r *Round) {
	s.rounds--
	r.provider.rounds--
}

func (s *Scheduler) fill(p *provider, now time.Time) *Round {
	r := &Round{provider: p, rows: roundRows, bytes: roundBytes}
	share := max(roundRows/p.ready.len(), leastTurnRows)
	for n := p.ready.len(); n > 0 && r.hasRoom(); n-- {
		l, before := p.ready.pop(), len(r.Turns)
		if l.waiting.len() == 0 {
			continue
		}
		// A lane that gives nothing leaves the ring, until its timer or the end of a send.
		if again := l.take(r, share, now); len(r.Turns) > before {
			l.wake()
		} else if !again.IsZero() {
			s.timers.set(l, again)
		}
	}
	return r
}

func (r *Round) hasRoom() bool { return r.rows > 0 && r.bytes > 0 && !r.provider.exhausted() }

// take adds turns for up to share rows, split evenly between the lane's apps.
func (l *laneQueues) take(r *Round, share int, now time.Time) (again time.Time) {
	urgent := l.waiting.first().urgent()
	permit := lane.Permit{Rows: share}
	if l.lane != nil {
		permit, again = l.lane.Offer(now, urgent)
	}
	left := min(permit.Rows, share)
	each := max(left/l.waiting.len(), leastTurnRows)

	for left > 0 && r.hasRoom() && l.waiting.len() > 0 && (!urgent || l.waiting.first().urgent()) {
		q := l.waiting.first().next(permit.Purpose)
		permit.Rows = min(each, left, r.rows, r.bytes/max(q.size, 1)+1, l.affordable(q.size, urgent))
		if permit.Rows == 0 {
			break
		}
		r.Turns = append(r.Turns, l.begin(l.waiting.pop(), q, permit, now))
		left -= permit.Rows
		r.bytes -= permit.Rows * q.size
		if r.rows -= permit.Rows; q.key.Campaign != (push.ID{}) {
			r.rows -= max(campaignTurnRows-permit.Rows, 0)
		}
	}
	return again
}

func (a *app) urgent() bool { return a.queues[0].key.Priority == push.High }

// next is the most urgent queue. Probes go round, so that a bad urgent push does not take them all.
func (a *app) next(purpose lane.Purpose) *queue {
	if purpose != lane.Probe {
		return a.queues[0]
	}
	a.probes++
	return a.queues[a.probes%len(a.queues)]
}

func (l *laneQueues) begin(a *app, q *queue, permit lane.Permit, now time.Time) *Turn {
	if !now.Before(q.rewindAt) {
		q.from = push.Position{}
	}
	a.claiming, q.reported = true, false
	// The sizes of a queue's pushes vary, so the bytes only guard against a surprise.
	bytes := 2*permit.Rows*q.size + 64<<10
	t := &Turn{
		Request: push.Request{Queue: q.key, From: q.from, Rows: permit.Rows, Bytes: bytes, MinWait: permit.MinWait},
		Lane:    l.lane, Key: l.key, Permit: permit,
		owner: l, app: a, queue: q, reserved: l.weight(permit.Rows, permit.Rows*q.size), began: now,
	}
	l.charge(t.reserved)
	if l.lane != nil {
		l.lane.Reserve(permit, now)
	}
	return t
}

// Claimed ends a turn. What its sends do not need goes back to the lane and the budget.
func (s *Scheduler) Claimed(t *Turn, c Claim, now time.Time) {
	l, a, q := t.owner, t.app, t.queue
	l.charge(l.weight(c.Sends, c.SendBytes) - t.reserved)
	if l.lane != nil {
		l.lane.Unused(t.Permit, t.Rows-c.Sends)
		if c.Sends == 0 && c.Rows == t.Rows {
			l.lane.NothingToSend(t.Permit)
		}
	}
	defer l.wake()
	if s.queues[q.key] != q {
		return // Rerouted meanwhile.
	}

	fromStart := t.From == push.Position{}
	if fromStart {
		q.rewindAt = now.Add(min(max(rewindRest*now.Sub(t.began), rewindMinWait), rewindMaxWait))
	}
	if q.from = c.Last; c.Drained {
		q.from = push.Position{}
	}
	if c.Rows > 0 {
		q.size = max(c.Bytes, c.SendBytes) / c.Rows
	}

	a.claiming, a.queues = false, slices.DeleteFunc(a.queues, func(other *queue) bool { return other == q })
	// A queue is empty only if a claim from its start says so, and no scan has said otherwise since.
	if c.Failed || c.Drained && fromStart && !q.reported {
		delete(s.queues, q.key)
	} else {
		a.insert(q)
	}
	if len(a.queues) == 0 {
		delete(l.apps, a.name)
	} else {
		l.waiting.add(a, a.urgent() && q.key.Priority != push.High)
	}
}

// Ended gives a send's memory back to the budget. Its place in the lane is freed by
// the lane's own Record or Unused.
func (s *Scheduler) Ended(t *Turn, bytes int) {
	t.owner.charge(-t.owner.weight(1, bytes))
	t.owner.wake()
}
