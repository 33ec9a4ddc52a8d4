package simserver

import (
	"context"
	"slices"
	"sync"
)

// Journal keeps the latest requests. The zero value keeps all of them.
type Journal[Request any] struct {
	// Limit is how many to keep, if it is positive. A negative one keeps none.
	Limit int

	mu       sync.Mutex
	kept     []Request
	read     int // how many of kept Wait has returned
	accepted int
	grown    chan struct{} // nil unless someone waits
}

// Add records a request.
func (j *Journal[Request]) Add(r Request, accepted bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if accepted {
		j.accepted++
	}
	if j.Limit < 0 {
		return
	}
	if j.Limit > 0 && len(j.kept) == j.Limit {
		j.kept, j.read = j.kept[1:], max(j.read-1, 0)
	}
	j.kept = append(j.kept, r)
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

// Wait returns the oldest request that it has not yet returned.
func (j *Journal[Request]) Wait(ctx context.Context) (r Request, err error) {
	j.mu.Lock()
	for j.read == len(j.kept) {
		if j.grown == nil {
			j.grown = make(chan struct{})
		}
		grown := j.grown
		j.mu.Unlock()
		select {
		case <-grown:
		case <-ctx.Done():
			return r, ctx.Err()
		}
		j.mu.Lock()
	}
	defer j.mu.Unlock()
	j.read++
	return j.kept[j.read-1], nil
}

// All returns what is kept, oldest first.
func (j *Journal[Request]) All() []Request {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.kept)
}

// Accepted counts the accepted requests, kept or not.
func (j *Journal[Request]) Accepted() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.accepted
}

// Script chooses replies: first the queued ones, then a function's.
type Script[Request, Reply any] struct {
	mu     sync.Mutex
	queued []Reply
	choose func(Request) Reply
}

// Queue adds replies for the next requests.
func (s *Script[Request, Reply]) Queue(replies ...Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queued = append(s.queued, replies...)
}

// Set replaces the function, which may be nil.
func (s *Script[Request, Reply]) Set(choose func(Request) Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.choose = choose
}

// Reply returns the zero value if nothing is scripted.
func (s *Script[Request, Reply]) Reply(r Request) (reply Reply) {
	s.mu.Lock()
	choose := s.choose
	if len(s.queued) > 0 {
		reply, s.queued, choose = s.queued[0], s.queued[1:], nil
	}
	s.mu.Unlock()
	if choose != nil {
		return choose(r)
	}
	return reply
}
