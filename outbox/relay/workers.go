package relay

import (
	"sync"
	"time"
)

const (
	// maxIdleWorkers is about what one lane has on the wire under load.
	maxIdleWorkers = 4000

	// A claim's sends start in steps, on the workers that are idle by then. Up to newPerStep
	// new ones are added at the first step, and at each step once reuseFor has passed.
	startStep  = time.Millisecond
	reuseFor   = 20 * time.Millisecond
	newPerStep = 128
)

// workers runs attempts on goroutines that have run one before, if it can: growing a new
// one's stack costs more than encoding a push, and stacks are most of the relay's memory.
type workers struct {
	do      func(*attempt)
	running sync.WaitGroup

	mu sync.Mutex
	// idle is a stack, since the last to finish is likeliest still in the cache.
	idle    []chan *attempt
	closing bool
}

func newWorkers(do func(*attempt)) *workers { return &workers{do: do} }

// start takes the slice over.
func (w *workers) start(attempts []*attempt) { w.step(attempts, newPerStep, time.Now()) }

func (w *workers) step(attempts []*attempt, mayAdd int, began time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ; len(attempts) > 0 && len(w.idle)+mayAdd > 0; attempts[0], attempts = nil, attempts[1:] {
		if last := len(w.idle) - 1; last >= 0 {
			w.idle[last] <- attempts[0]
			w.idle = w.idle[:last]
			continue
		}
		mayAdd--
		w.running.Add(1)
		go w.work(attempts[0])
	}
	if len(attempts) == 0 {
		return
	}
	time.AfterFunc(startStep, func() {
		if time.Since(began) < reuseFor {
			w.step(attempts, 0, began)
		} else {
			w.step(attempts, newPerStep, began)
		}
	})
}

func (w *workers) work(a *attempt) {
	defer w.running.Done()
	next := make(chan *attempt, 1)
	for ; a != nil; a = <-next {
		w.do(a)
		w.mu.Lock()
		if w.closing || len(w.idle) >= maxIdleWorkers {
			w.mu.Unlock()
			return
		}
		w.idle = append(w.idle, next)
		w.mu.Unlock()
	}
}

// close waits for the attempts that have started.
func (w *workers) close() {
	w.mu.Lock()
	for _, worker := range w.idle {
		close(worker)
	}
	w.idle, w.closing = nil, true
	w.mu.Unlock()
	w.running.Wait()
}
