package relay

import (
	"runtime"
	"sync"
)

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
		if w.closing {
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

// dismissIdle frees the memory that a burst has left.
func (w *workers) dismissIdle() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, worker := range w.idle {
		close(worker)
	}
	w.idle = nil
}

// close waits for the tasks.
func (w *workers) close() {
	w.mu.Lock()
	w.closing = true
	w.mu.Unlock()
	w.dismissIdle()
	w.running.Wait()
}
