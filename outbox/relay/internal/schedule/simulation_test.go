package schedule

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// simulation plays the database, the providers and the dispatcher around a real scheduler
// and real lanes, on a clock of its own.
type simulation struct {
	*Scheduler
	random *rand.Rand
	now    time.Time
	events []event
	// answer is the providers: it gives a send's result and how long that takes.
	answer func(*row) (outbox.Result, time.Duration)

	queues map[push.Queue][]*row
	rows   []*row

	rounds, turns, sends int
	// inFlight counts sends by lane, and content their bytes by provider. Each has its peak.
	inFlight, peakInFlight map[push.Destination]int
	content, peakContent   map[outbox.Provider]int
}

type event struct {
	at time.Time
	do func()
}

type row struct {
	queue   push.Queue
	to      push.Destination
	address push.ID
	size    int

	added, due, failingSince, deliveredAt time.Time
	attempts, accepted                    int
}

func newSimulation(seed uint64, cfg lane.Config) *simulation {
	cfg.MaxInFlight, cfg.HoldMax = cmp.Or(cfg.MaxInFlight, 6000), 24*time.Hour
	cfg.Backoff, cfg.TimeLimit = 500*time.Millisecond, 20*time.Second
	s := &simulation{
		random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), queues: map[push.Queue][]*row{},
		inFlight: map[push.Destination]int{}, peakInFlight: map[push.Destination]int{},
		content: map[outbox.Provider]int{}, peakContent: map[outbox.Provider]int{},
		answer: func(*row) (outbox.Result, time.Duration) { return outbox.Result{}, 30 * time.Millisecond },
	}
	s.Scheduler = New(func(to push.Destination) (push.Destination, lane.Config, bool) {
		cfg.PerHost, to.App = to.Host != "", "default"
		return to, cfg, true
	})
	return s
}

func (s *simulation) after(d time.Duration, do func()) {
	e := event{s.now.Add(d), do}
	// The latest comes first, so that the next is taken off the end.
	i, _ := slices.BinarySearchFunc(s.events, e, func(a, b event) int { return cmp.Or(b.at.Compare(a.at), 1) })
	s.events = slices.Insert(s.events, i, e)
}

// add commits n rows, each with an address of its own.
func (s *simulation) add(column string, priority push.Priority, n, size int) (added []*row) {
	for range n {
		r := &row{queue: push.Queue{Lane: column, Priority: priority}, to: push.ParseDestination(column), size: size, added: s.now, due: s.now}
		r.address = push.ID{0: byte(len(s.rows)), 1: byte(len(s.rows) >> 8), 2: byte(len(s.rows) >> 16), 15: 1}
		s.rows, added = append(s.rows, r), append(added, r)
		s.becomeDue(r)
	}
	return added
}

func (s *simulation) becomeDue(r *row) {
	s.queues[r.queue] = append(s.queues[r.queue], r)
	s.Add(r.queue, r.size, s.now)
}

// run ends early once nothing is left to happen.
func (s *simulation) run(d time.Duration) {
	for end := s.now.Add(d); ; {
		for round := s.Next(s.now); round != nil; round = s.Next(s.now) {
			s.claim(round)
		}
		next := s.WakeAt()
		if last := len(s.events) - 1; last >= 0 && (next.IsZero() || s.events[last].at.Before(next)) {
			next = s.events[last].at
		}
		if next.IsZero() || next.After(end) {
			s.now = end
			return
		}
		s.now = next
		for last := len(s.events) - 1; last >= 0 && !s.events[last].at.After(s.now); last = len(s.events) - 1 {
			e := s.events[last]
			s.events = s.events[:last]
			e.do()
		}
	}
}

// claim takes its rows now, as a snapshot does, and hands them over a little later.
func (s *simulation) claim(round *Round) {
	s.rounds, s.turns = s.rounds+1, s.turns+len(round.Turns)
	taken := make([][]*row, len(round.Turns))
	yields := make([]push.Yield, len(round.Turns))
	for i, t := range round.Turns {
		y, waiting := &yields[i], s.queues[t.Queue]
		for ; y.Rows < min(t.Rows, len(waiting)) && y.Bytes < t.Bytes; y.Rows++ {
			y.Bytes += waiting[y.Rows].size
		}
		y.Drained = y.Rows < t.Rows && y.Bytes < t.Bytes
		taken[i], s.queues[t.Queue] = waiting[:y.Rows], waiting[y.Rows:]
	}
	s.after(time.Duration(2+s.random.IntN(8))*time.Millisecond, func() {
		for i, t := range round.Turns {
			c := Claim{Yield: yields[i]}
			for _, r := range taken[i] {
				if s.send(t, r) {
					c.Sends, c.SendBytes = c.Sends+1, c.SendBytes+r.size
				}
			}
			s.Claimed(t, c, s.now)
		}
		s.Done(round)
	})
}

func (s *simulation) send(t *Turn, r *row) (started bool) {
	var failingFor time.Duration
	if !r.failingSince.IsZero() {
		failingFor = s.now.Sub(r.failingSince)
	}
	if refusal, ok := t.Lane.Admit(t.Permit, r.address, failingFor, s.now); !ok {
		s.after(max(refusal.Until.Sub(s.now), time.Millisecond), func() { s.becomeDue(r) })
		return false
	}

	s.sends++
	s.inFlight[t.Key]++
	s.content[t.Key.Provider] += r.size
	s.peakInFlight[t.Key] = max(s.peakInFlight[t.Key], s.inFlight[t.Key])
	s.peakContent[t.Key.Provider] = max(s.peakContent[t.Key.Provider], s.content[t.Key.Provider])
	answer := lane.Answer{Address: r.address, SentAt: s.now}
	answer.Result, answer.Latency = s.answer(r)
	s.after(answer.Latency, func() {
		s.inFlight[t.Key]--
		s.content[t.Key.Provider] -= r.size
		s.Ended(t, r.size)
		t.Lane.Record(t.Permit, answer, s.now)
		if answer.Result.Fault == outbox.FaultNone {
			r.accepted, r.deliveredAt = r.accepted+1, s.now
			return
		}
		j := t.Lane.Judge(t.Permit, answer, s.now)
		if r.failingSince = cmp.Or(r.failingSince, s.now); j.Counts {
			r.attempts++
		}
		s.after(max(j.Wait, 500*time.Millisecond), func() { s.becomeDue(r) })
	})
	return true
}

// slowest is the longest time from commit to delivery, or a year if a row still waits.
func slowest(rows []*row) (longest time.Duration) {
	for _, r := range rows {
		if r.accepted == 0 {
			return 365 * 24 * time.Hour
		}
		longest = max(longest, r.deliveredAt.Sub(r.added))
	}
	return longest
}
