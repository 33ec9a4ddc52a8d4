package relay

import (
	"runtime"
	"sync"
)

// maxIdleWorkers is about what one lane has on the wire under load.
const maxIdleWorkers = 4000

// workers runs each attempt at once, on a goroutine that has run one before if it
// can: growing a new one's stack costs more than encoding a push.
type workers struct {
	do      func(*attempt)
	running sync.WaitGroup

	mu sync.Mutex
	// idle is a stack, since the last to finish is likeliest still in the cache.
	idle    []chan *attempt
	closing bool
}

func newWorkers(do func(*attempt)) *workers { return &workers{do: do} }

func (w *workers) start(task *attempt) {
	w.mu.Lock()
	last := len(w.idle) - 1
	if last < 0 {
		w.mu.Unlock()
		w.running.Add(1)
		go w.work(task)
		return
	}
	worker := w.idle[last]
	w.idle = w.idle[:last]
	w.mu.Unlock()
	worker <- task
}

func (w *workers) work(task *attempt) {
	defer w.running.Done()
	next := make(chan *attempt, 1)
	for ; task != nil; task = await(next) {
		w.do(task)
		w.mu.Lock()
		if w.closing || len(w.idle) >= maxIdleWorkers {
			w.mu.Unlock()
			return
		}
		w.idle = append(w.idle, next)
		w.mu.Unlock()
	}
}

// await keeps a quarter of the stack in use. Otherwise each collection would shrink the
// idle workers' stacks, and their next sends would grow them again.
//
//go:noinline
func await(next chan *attempt) *attempt {
	var inUse [1536]byte
	task := <-next
	runtime.KeepAlive(&inUse)
	return task
}

// close waits for the tasks.
func (w *workers) close() {
	w.mu.Lock()
	for _, worker := range w.idle {
		close(worker)
	}
	w.idle, w.closing = nil, true
	w.mu.Unlock()
	w.running.Wait()
}
