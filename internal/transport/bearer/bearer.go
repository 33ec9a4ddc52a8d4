// Package bearer keeps one short-lived access token for many concurrent
// requests. However many ask, one fetch runs at a time.
package bearer

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	fetchTimeout = 10 * time.Second
	// renewalPause follows a failed renewal of a token that still works.
	renewalPause = 10 * time.Second
	// refusalPause is how long a replacement that is refused too stays in use.
	refusalPause = time.Minute
)

// Grant is a new token.
type Grant struct {
	// Header is the value of the authorization header.
	Header string
	// From the age RenewAfter it is renewed in the background, and from Lifetime
	// it is not used.
	RenewAfter, Lifetime time.Duration
}

// Token is a grant in use.
type Token struct {
	Grant
	// issued has no monotonic reading, which would stand still while a machine sleeps.
	issued time.Time
	// onTrial marks the replacement of a refused token, until it is accepted.
	onTrial atomic.Bool
	refused atomic.Bool
}

// Accepted records that the server took the token.
func (t *Token) Accepted() {
	if t.onTrial.Load() || t.refused.Load() {
		t.onTrial.Store(false)
		t.refused.Store(false)
	}
}

// Refused records that the server did not take the token.
func (t *Token) Refused() { t.refused.Store(true) }

// Source hands out the current token.
type Source struct {
	fetch    func(context.Context) (Grant, error)
	lifetime context.Context
	end      context.CancelFunc
	current  atomic.Pointer[Token]

	mu          sync.Mutex
	flight      *flight
	nextOnTrial bool
	nextRenewal time.Time
}

type flight struct {
	done  chan struct{}
	token *Token
	err   error
}

// New returns a source that has fetched nothing yet.
func New(fetch func(context.Context) (Grant, error)) *Source {
	s := &Source{fetch: fetch}
	s.lifetime, s.end = context.WithCancel(context.Background())
	return s
}

// Fork returns a source that starts with the current grant, and from then on
// keeps a token of its own.
func (s *Source) Fork() *Source {
	fork := New(s.fetch)
	if t := s.current.Load(); t != nil {
		fork.current.Store(&Token{Grant: t.Grant, issued: t.issued})
	}
	return fork
}

// Close cancels any fetch.
func (s *Source) Close() { s.end() }

// Get returns a token. The context bounds the wait and not the fetch, which
// others may be waiting for too.
func (s *Source) Get(ctx context.Context) (*Token, error) {
	if t := s.current.Load(); t != nil && t.youngerThan(t.RenewAfter) {
		return t, nil
	}
	s.mu.Lock()
	if t := s.current.Load(); t != nil && t.youngerThan(t.Lifetime) {
		if !t.youngerThan(t.RenewAfter) && time.Now().After(s.nextRenewal) {
			s.start()
		}
		s.mu.Unlock()
		return t, nil
	}
	if err := ctx.Err(); err != nil {
		s.mu.Unlock()
		return nil, err
	}
	f := s.start()
	s.mu.Unlock()

	select {
	case <-f.done:
		return f.token, f.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// youngerThan is false too if the clock has been set far back since the issue.
func (t *Token) youngerThan(limit time.Duration) bool {
	age := time.Since(t.issued)
	return -time.Minute < age && age < limit
}

// start needs mu held.
func (s *Source) start() *flight {
	if s.flight != nil {
		return s.flight
	}
	ctx, cancel := context.WithTimeout(s.lifetime, fetchTimeout)
	f := &flight{done: make(chan struct{})}
	s.flight = f
	// A crypto.Signer takes no context, so the wait for one has to end without it.
	context.AfterFunc(ctx, func() { s.land(f, nil, ctx.Err()) })
	go func() {
		defer cancel()
		issued := time.Now().Round(0)
		grant, err := s.fetch(ctx)
		s.land(f, &Token{Grant: grant, issued: issued}, err)
	}()
	return f
}

func (s *Source) land(f *flight, token *Token, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.flight != f {
		return
	}
	s.flight = nil
	if f.err = err; err != nil {
		s.nextRenewal = time.Now().Add(renewalPause)
	} else {
		token.onTrial.Store(s.nextOnTrial)
		s.nextOnTrial = false
		s.current.Store(token)
		f.token = token
	}
	close(f.done)
}

// Replace reports whether Get will now give another token than t, which the
// server refused. All the requests that it refused share one replacement, and a
// replacement that never worked gets none for a while.
func (s *Source) Replace(t *Token) bool {
	t.Refused()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current.Load() != t {
		return true
	}
	if t.onTrial.Load() && t.youngerThan(refusalPause) {
		return false
	}
	s.discard()
	return true
}

// DiscardRefused lets a probe try a new token, if the current one was refused.
func (s *Source) DiscardRefused() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t := s.current.Load(); t != nil && t.refused.Load() {
		s.discard()
	}
}

func (s *Source) discard() {
	s.current.Store(nil)
	s.nextOnTrial = true
}
