package relay

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/report"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/schedule"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/settle"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

// forgetEvery is how often idle lanes and workers are dropped.
const forgetEvery = time.Minute

// dispatcher is the work of a dispatch job. It starts claims and sends, each on a goroutine
// of its own, and decides on what they post to its inbox. It does no I/O itself, so nothing
// slow holds up anything else, and lanes and the schedule need no locks of their own.
type dispatcher struct {
	cfg          Config
	latestRoutes func() *routeTable
	claimer      *claimer
	settler      *settle.Settler
	reporter     *report.Reporter
	senders      *workers
	// background has the claims, and the bookkeeping of digests.
	background sync.WaitGroup

	woken      wake.Signal
	claimsFail atomic.Bool
	inboxMu    sync.Mutex
	inbox      inbox

	// stepMu guards the rest, for the moment when a job and its successor overlap.
	stepMu   sync.Mutex
	stopping bool
	routes   *routeTable
	schedule *schedule.Scheduler
	// underWay counts the rounds being claimed and the attempts without a verdict.
	underWay int
	// deferred are the attempts whose verdict waits for the answers around them, oldest first.
	deferred    []*attempt
	forgottenAt time.Time
	// decided and refunds are what this step has for the settler.
	decided []*push.Push
	refunds map[push.ID]int32
}

// inbox is what has happened since the last step.
type inbox struct {
	due      []store.Due
	claims   []claim
	rounds   []*schedule.Round
	answered []*attempt
}

func newDispatcher(cfg Config, routes func() *routeTable, c *claimer, s *settle.Settler, r *report.Reporter) *dispatcher {
	d := &dispatcher{cfg: cfg, latestRoutes: routes, claimer: c, settler: s, reporter: r, woken: wake.NewSignal(), routes: routes()}
	d.schedule = schedule.New(d.routes.lane)
	d.senders = newWorkers(func(a *attempt) {
		a.send(c.guard)
		d.post(func(in *inbox) { in.answered = append(in.answered, a) })
	})
	return d
}

func (d *dispatcher) post(add func(*inbox)) {
	d.inboxMu.Lock()
	add(&d.inbox)
	d.inboxMu.Unlock()
	d.woken.Raise()
}

func (d *dispatcher) found(due []store.Due) {
	if len(due) == 0 {
		// With work due, only a claim shows that the database takes writes again.
		d.claimsFail.Store(false)
	}
	d.post(func(in *inbox) { in.due = append(in.due, due...) })
}

// run dispatches until ctx ends.
func (d *dispatcher) run(ctx context.Context) {
	// The successor may not know of a timer that this job's last step has set.
	defer d.woken.Raise()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		wait, _ := d.step()
		timer.Reset(wait)
		select {
		case <-d.woken:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}

// finish claims no more, and returns once all that is under way has gone to the settler.
func (d *dispatcher) finish() {
	d.stepMu.Lock()
	d.stopping = true
	d.stepMu.Unlock()
	for wait, underWay := d.step(); underWay > 0; wait, underWay = d.step() {
		select {
		case <-d.woken:
		case <-time.After(wait):
		}
	}
	d.senders.close()
	d.background.Wait()
}

// step takes in what has happened, and starts what can start. It returns how long the next may wait.
func (d *dispatcher) step() (wait time.Duration, underWay int) {
	d.stepMu.Lock()
	defer d.stepMu.Unlock()
	d.inboxMu.Lock()
	in := d.inbox
	d.inbox = inbox{answered: make([]*attempt, 0, len(in.answered))}
	d.inboxMu.Unlock()
	now := time.Now()

	for _, a := range in.answered {
		d.answered(a, now)
	}
	for len(d.deferred) > 0 && !now.Before(d.deferred[0].decideAt) {
		d.conclude(d.deferred[0], now)
		d.deferred[0], d.deferred = nil, d.deferred[1:]
	}
	for _, c := range in.claims {
		d.claimed(c, now)
	}
	for _, round := range in.rounds {
		d.schedule.Done(round)
		d.underWay--
	}
	d.settler.Add(d.decided, d.refunds)
	clear(d.decided)
	d.decided, d.refunds = d.decided[:0], nil

	d.updateQueues(in.due, now)
	wait = forgetEvery
	if d.startClaims(now) && !d.schedule.WakeAt().IsZero() {
		wait = d.schedule.WakeAt().Sub(now)
	}
	if len(d.deferred) > 0 {
		wait = min(wait, d.deferred[0].decideAt.Sub(now))
	}
	return wait, d.underWay
}

func (d *dispatcher) updateQueues(due []store.Due, now time.Time) {
	if routes := d.latestRoutes(); routes != d.routes {
		d.routes = routes
		d.schedule.Reroute(routes.lane)
		d.claimer.poller.Wake()
	}
	for _, q := range due {
		if key, added := d.schedule.Add(q.Queue, q.Size, now); added != nil {
			d.reporter.LaneAdded(key, added.State())
		}
	}
	if now.Sub(d.forgottenAt) >= forgetEvery {
		d.forgottenAt = now
		d.senders.dismissIdle()
		for _, key := range d.schedule.Forget(now) {
			d.reporter.LaneForgotten(key)
		}
	}
}

// startClaims returns false if nothing may be claimed, whatever the schedule says.
func (d *dispatcher) startClaims(now time.Time) bool {
	if d.stopping || !d.settler.HasRoom() {
		return false
	}
	for round := d.schedule.Next(now); round != nil; round = d.schedule.Next(now) {
		d.underWay++
		routes := d.routes
		d.background.Go(func() {
			d.claimer.claimRound(routes, round.Turns, func(claims []claim) {
				d.post(func(in *inbox) { in.claims = append(in.claims, claims...) })
			})
			d.post(func(in *inbox) { in.rounds = append(in.rounds, round) })
		})
	}
	return true
}
