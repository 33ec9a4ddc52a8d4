// Package schedule decides which queues are claimed from next, and for how much.
//
// Providers take turns, then a provider's lanes, then the apps that share a lane. An
// app gives its most urgent queue. Only queues with due work are known here, and a lane
// that must wait is off the ring, so the cost follows the work that can be done. The
// package does no I/O, reads no clock, and is for one goroutine at a time.
package schedule

import (
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// laneMemory is how long an idle lane is remembered. Hosts come and go, and a hold
// that old says nothing of the provider.
const laneMemory = 10 * time.Minute

// Router gives the lane that serves a destination, or false if there is none.
type Router func(push.Destination) (key push.Destination, cfg lane.Config, ok bool)

// Scheduler holds the queues that have due work.
type Scheduler struct {
	route     Router
	providers []*provider
	lanes     map[push.Destination]*laneQueues
	queues    map[push.Queue]*queue
	timers    timers
	// rounds counts those that are being claimed.
	rounds int
}

type provider struct {
	name   outbox.Provider
	ready  ring[*laneQueues]
	used   int
	rounds int
}

// laneQueues is the work for one lane.
type laneQueues struct {
	key push.Destination
	// lane is nil for work that needs no sender: a fan-out, or only a verdict.
	lane     *lane.Lane
	provider *provider
	used     int

	apps map[string]*app
	// waiting has the apps that are not being claimed from.
	waiting ring[*app]

	wakeAt     time.Time
	timerIndex int
}

// app is one app's queues in one lane, the most urgent first.
type app struct {
	name     string
	queues   []*queue
	claiming bool
	probes   int
}

type queue struct {
	key push.Queue
	// size is the content bytes to expect of a push.
	size int
	// from is only a short cut. At rewindAt it goes back to the start, for the rows
	// that committed late, were put back, or whose lease ended.
	from     push.Position
	rewindAt time.Time
	// reported says that a scan has found work here since the last claim began.
	reported bool
}

// New returns a scheduler without work.
func New(route Router) *Scheduler {
	return &Scheduler{route: route, lanes: map[push.Destination]*laneQueues{}, queues: map[push.Queue]*queue{}}
}

// Reroute forgets the queues, which the next scan finds again. Lanes keep their health.
func (s *Scheduler) Reroute(route Router) {
	s.route, s.queues = route, map[push.Queue]*queue{}
	for _, l := range s.lanes {
		l.apps, l.waiting = map[string]*app{}, ring[*app]{}
		if _, cfg, ok := route(l.key); ok && l.lane != nil {
			l.lane.Configure(cfg)
		}
	}
}

// Add says that a queue has due pushes, of about size bytes each. It returns the key of
// the queue's lane, and the lane if that is new.
func (s *Scheduler) Add(key push.Queue, size int, now time.Time) (push.Destination, *lane.Lane) {
	if q := s.queues[key]; q != nil {
		q.reported = true
		return push.Destination{}, nil
	}
	q := &queue{key: key, size: min(size, push.MaxContentBytes)}
	s.queues[key] = q

	destination := push.ParseDestination(key.Lane)
	l, opened := s.laneFor(key, destination, now)
	a := l.apps[destination.App]
	if a == nil {
		a = &app{name: destination.App}
		l.apps[a.name] = a
	}
	a.insert(q)
	if !a.claiming {
		l.waiting.add(a, key.Priority == push.High)
		l.provider.ready.add(l, key.Priority == push.High)
	}
	return l.key, opened
}

// insert puts q after the app's other queues of its priority.
func (a *app) insert(q *queue) {
	after := slices.IndexFunc(a.queues, func(other *queue) bool { return other.key.Priority > q.key.Priority })
	if after < 0 {
		after = len(a.queues)
	}
	a.queues = slices.Insert(a.queues, after, q)
}

func (s *Scheduler) laneFor(q push.Queue, destination push.Destination, now time.Time) (l *laneQueues, opened *lane.Lane) {
	key, cfg, routed := s.route(destination)
	switch {
	case q.NeedsFanOut():
		key, routed = push.Destination{Provider: push.Users}, false
	case !routed:
		key = push.Destination{}
	}
	if l = s.lanes[key]; l != nil {
		return l, nil
	}

	i := slices.IndexFunc(s.providers, func(p *provider) bool { return p.name == key.Provider })
	if i < 0 {
		i, s.providers = len(s.providers), append(s.providers, &provider{name: key.Provider})
	}
	l = &laneQueues{key: key, provider: s.providers[i], apps: map[string]*app{}}
	if routed {
		l.lane = lane.New(cfg, now)
	}
	s.lanes[key] = l
	return l, l.lane
}

// wake has the lane asked again, if it has work.
func (l *laneQueues) wake() {
	if l.waiting.len() > 0 {
		l.provider.ready.add(l, false)
	}
}

// WakeAt is when Next may have more to give with no other event, or zero.
func (s *Scheduler) WakeAt() time.Time {
	if len(s.timers) == 0 {
		return time.Time{}
	}
	return s.timers[0].wakeAt
}

// Forget drops the lanes that have long been idle, and returns their keys.
func (s *Scheduler) Forget(now time.Time) (forgotten []push.Destination) {
	for key, l := range s.lanes {
		if l.lane != nil && len(l.apps) == 0 && now.Sub(l.lane.IdleSince(now)) > laneMemory {
			delete(s.lanes, key)
			forgotten = append(forgotten, key)
		}
	}
	return forgotten
}
