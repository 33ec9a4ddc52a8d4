package wake

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const (
	// deafPoll is the poll without notifications, and fastPoll the one while the
	// relay has paused them.
	deafPoll = 200 * time.Millisecond
	fastPoll = 50 * time.Millisecond

	// After a scan the poller lets scanRest times its cost pass, so that scans never crowd out claims.
	scanRest = 2
	// A scan that takes over slowScan is tried the other way.
	slowScan = 2 * time.Millisecond
	// silentScan is how long a scan may take before the database counts as gone.
	silentScan = 5 * time.Second
)

var errReadOnly = errors.New("the database is read-only: connect to the primary")

// Poller scans for work. Its methods are safe for concurrent use.
type Poller struct {
	store    *store.Store
	interval time.Duration
	woken    Signal

	hearing, retry atomic.Bool
	fastUntil      atomic.Pointer[time.Time]

	scanningSince atomic.Pointer[time.Time]
	problem       atomic.Pointer[error]
}

// NewPoller returns a poller that scans at least once in every interval.
func NewPoller(s *store.Store, interval time.Duration) *Poller {
	return &Poller{store: s, interval: interval, woken: NewSignal()}
}

// Wake asks for a scan. It never blocks.
func (p *Poller) Wake() { p.woken.Raise() }

// Retry asks for a scan after a pause, which grows for as long as each scan leads to another Retry.
func (p *Poller) Retry() {
	p.retry.Store(true)
	p.Wake()
}

// Problem says what the latest scan showed to be wrong with the database, if anything.
func (p *Poller) Problem() error {
	if since := p.scanningSince.Load(); since != nil && time.Since(*since) > silentScan {
		return errors.New("the database does not answer")
	}
	if problem := p.problem.Load(); problem != nil {
		return *problem
	}
	return nil
}

// Interval is the longest time between two scans, as things stand.
func (p *Poller) Interval() time.Duration {
	if end := p.fastUntil.Load(); end != nil && time.Now().Before(*end) {
		return min(p.interval, fastPoll)
	}
	if !p.hearing.Load() {
		return min(p.interval, deafPoll)
	}
	return p.interval
}

// Run hands each scan's work to found, until ctx ends.
func (p *Poller) Run(ctx context.Context, found func(store.Work)) {
	var pause Backoff
	// Each way is slow for one kind of backlog: very many queues, or very many rows that are not due yet.
	current, other := &scanWay{byQueue: true}, &scanWay{}
	for ctx.Err() == nil {
		if !p.retry.Swap(false) {
			pause = Backoff{}
		} else if !Sleep(ctx, pause.Next()) {
			return
		}
		if current.cost > slowScan && (other.cost < current.cost || time.Since(other.at) > max(50*other.cost, 5*time.Second)) {
			current, other = other, current
		}

		work, err := p.scan(current)
		if err != nil {
			p.retry.Store(true)
			continue
		}
		found(work)
		next := time.After(min(work.Next, p.Interval()))
		Sleep(ctx, min(scanRest*current.cost, time.Second))
		select {
		case <-p.woken:
		case <-next:
		case <-ctx.Done():
		}
	}
}

// scanWay is one of the two ways of [store.Store.Scan], and what it cost last.
type scanWay struct {
	byQueue bool
	cost    time.Duration
	at      time.Time
}

func (p *Poller) scan(way *scanWay) (store.Work, error) {
	start := time.Now()
	p.scanningSince.Store(&start)
	work, err := p.store.Scan(p.interval+time.Second, way.byQueue)
	p.scanningSince.Store(nil)
	way.at, way.cost = start, time.Since(start)

	var problem error
	if err != nil {
		problem = fmt.Errorf("the database does not answer: %w", err)
	}
	if work.ReadOnly {
		problem = errReadOnly
	}
	p.problem.Store(&problem)
	return work, err
}
