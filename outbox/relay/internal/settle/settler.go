// Package settle stores verdicts as they arrive, in batches. When a write fails it
// repeats the write, never the send.
package settle

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	maxBatch = 2000
	// After a write, verdicts gather for this long unless there are many. So a busy
	// relay makes few transactions, and an idle one stores at once.
	gatherFor   = 5 * time.Millisecond
	gatherUntil = maxBatch / 2

	// Claims pause at maxWaiting verdicts that are not stored yet, since a crash would
	// repeat them all, and at maxBlocked that cannot be stored.
	maxWaiting = 4000
	maxBlocked = 20_000
)

// Settler is the one writer of verdicts. Its methods are safe for concurrent use.
type Settler struct {
	store  *store.Store
	lease  time.Duration
	stored func([]*push.Push)

	arrived wake.Signal
	waiting atomic.Int64
	failing atomic.Bool
	// oldest is when the longest waiting verdict came, blocked ones aside.
	oldest atomic.Pointer[time.Time]

	mu      sync.Mutex
	firstAt *time.Time
	pushes  []*push.Push
	refunds map[push.ID]int32

	// blocked are the pushes that were locked, or whose write was refused.
	blocked []*push.Push
	retryAt time.Time
	pause   wake.Backoff
	// batch shrinks while writes time out, in case its size is what takes too long.
	batch int
}

// New returns a settler that calls stored after each write, with what it has stored,
// and with nothing when it may have caught up.
func New(s *store.Store, lease time.Duration, stored func([]*push.Push)) *Settler {
	return &Settler{store: s, lease: lease, stored: stored, arrived: wake.NewSignal(), refunds: map[push.ID]int32{}, batch: maxBatch}
}

// Add takes pushes that have their verdict, and then attempts to give back, by row.
func (s *Settler) Add(pushes []*push.Push, refunds map[push.ID]int32) {
	if len(pushes)+len(refunds) == 0 {
		return
	}
	for _, p := range pushes {
		p.DropContent()
	}
	s.waiting.Add(int64(len(pushes)))
	s.mu.Lock()
	before := len(s.pushes)
	if s.firstAt == nil {
		s.firstAt = new(time.Now())
		s.oldest.CompareAndSwap(nil, s.firstAt)
	}
	s.pushes = append(s.pushes, pushes...)
	for id, attempts := range refunds {
		s.refunds[id] += attempts
	}
	s.mu.Unlock()
	if before == 0 || before+len(pushes) >= gatherUntil {
		s.arrived.Raise()
	}
}

// Failing says that verdicts cannot be stored.
func (s *Settler) Failing() bool { return s.failing.Load() }

// Behind says that verdicts may be waiting past their lease. Their pushes must not be claimed again meanwhile.
func (s *Settler) Behind() bool {
	since := s.oldest.Load()
	return s.Failing() || since != nil && time.Since(*since) > s.lease/4
}

// HasRoom says that more may be claimed.
func (s *Settler) HasRoom() bool { return s.waiting.Load() < maxWaiting && !s.Behind() }

// Run works until done is closed and all is stored. It tries for one more lease
// then, and returns how many verdicts it gave up on.
func (s *Settler) Run(done <-chan struct{}) (unsaved int) {
	var giveUp time.Time
	for {
		var retry <-chan time.Time
		switch all := s.storeWaiting(); {
		case all && done == nil:
			return 0
		case done == nil && time.Now().After(giveUp):
			return int(s.waiting.Load()) + len(s.blocked)
		case !all:
			retry = time.After(time.Until(s.retryAt))
		}

		arrived := s.arrived
		if s.Failing() {
			arrived = nil
		}
		written := time.Now()
		select {
		case <-arrived:
			s.gather(written)
		case <-retry:
		case <-done:
			done, giveUp = nil, time.Now().Add(s.lease)
		}
	}
}

func (s *Settler) gather(written time.Time) {
	if rest := gatherFor - time.Since(written); rest > 0 && s.waiting.Load() < gatherUntil {
		select {
		case <-s.arrived:
		case <-time.After(rest):
		}
	}
}

// storeWaiting stores what has arrived, and says whether that was all.
func (s *Settler) storeWaiting() bool {
	s.mu.Lock()
	pushes, refunds := s.pushes, s.refunds
	s.pushes, s.refunds, s.firstAt = make([]*push.Push, 0, len(pushes)), map[push.ID]int32{}, nil
	s.mu.Unlock()
	var again []*push.Push
	retrying := !time.Now().Before(s.retryAt)
	if retrying {
		again, s.blocked = s.blocked, nil
		s.waiting.Add(int64(len(again)))
	}

	// Apart, so that those which were blocked cannot take the others with them.
	pushes, err := s.write(pushes)
	if err == nil {
		again, err = s.write(again)
	}
	if err == nil {
		err = s.store.Refund(refunds)
	}
	if err == nil {
		s.renewBlocked()
	}

	behind := s.Behind()
	s.mu.Lock()
	if s.oldest.Store(s.firstAt); err != nil {
		s.pushes = slices.Concat(again, pushes, s.pushes)
		maps.Copy(s.refunds, refunds)
	}
	s.failing.Store(err != nil || len(s.blocked) >= maxBlocked)
	s.mu.Unlock()
	if behind {
		s.stored(nil)
	}

	all := err == nil && len(s.blocked) == 0
	if all {
		s.pause = wake.Backoff{}
	} else if retrying {
		s.retryAt = time.Now().Add(s.pause.Next())
	}
	return all
}

// write returns the pushes that an error kept it from.
func (s *Settler) write(pushes []*push.Push) (rest []*push.Push, err error) {
	for len(pushes) > 0 {
		n := min(len(pushes), s.batch)
		stored, blocked, err := s.store.Settle(pushes[:n])
		if err != nil {
			if store.IsTimeout(err) {
				s.batch = max(1, n/4)
			}
			return pushes, err
		}
		pushes, s.blocked, s.batch = pushes[n:], append(s.blocked, blocked...), min(2*s.batch, maxBatch)
		s.waiting.Add(int64(-n))
		s.stored(stored)
	}
	return nil, nil
}

func (s *Settler) renewBlocked() {
	due := slices.DeleteFunc(slices.Clone(s.blocked), func(p *push.Push) bool { return time.Since(p.Lease.Start) < s.lease/3 })
	if len(due) > 0 {
		_ = s.store.Renew(due) // It is logged, and the next round tries again.
	}
}
