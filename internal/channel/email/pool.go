package email

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
)

const (
	// defaultConnections is what Microsoft 365 allows.
	defaultConnections = 3
	maxConnections     = 8
	idleTimeout        = 30 * time.Second
)

// pool keeps idle connections. A send dials only during its turn, and only if
// none is idle, so there are no more connections than turns.
type pool struct {
	turns chan struct{}

	mu     sync.Mutex
	idle   []*conn
	closed bool
}

func newPool(size int) *pool { return &pool{turns: make(chan struct{}, size)} }

// awaitTurn returns false if none comes while most of the time limit is left.
// Otherwise endTurn must follow.
func (p *pool) awaitTurn(ctx context.Context) bool {
	ctx, cancel := verdict.Patience(ctx)
	defer cancel()
	select {
	case p.turns <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	if verdict.HasEnded(ctx) {
		p.endTurn()
		return false
	}
	return true
}

func (p *pool) endTurn() { <-p.turns }

// take returns the connection that was used last, so that spare ones expire, or nil.
func (p *pool) take() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return nil
	}
	c := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	c.expiry.Stop()
	return c
}

func (p *pool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		go c.quit()
		return
	}
	p.idle = append(p.idle, c)
	c.expiry = time.AfterFunc(idleTimeout, func() { p.expire(c) })
}

func (p *pool) expire(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.idle, c); i >= 0 {
		p.idle = slices.Delete(p.idle, i, i+1)
		go c.quit()
	}
}

func (p *pool) drain() {
	var quitting sync.WaitGroup
	for c := p.take(); c != nil; c = p.take() {
		quitting.Go(c.quit)
	}
	quitting.Wait()
}

func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.drain()
}
