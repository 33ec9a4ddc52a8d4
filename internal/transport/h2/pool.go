package h2

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// maxRefusals and maxBarrenConns apply only while no request is answered.
	maxRefusals    = 5
	maxBarrenConns = 3

	minDialBackoff = 25 * time.Millisecond
	maxDialBackoff = time.Second
)

// dispatch finds a writer for the waiting calls, or else grows the pool. It
// prefers old connections, so that young ones fall idle when demand drops.
func (c *Client) dispatch() {
	if c.waiting.empty() {
		return
	}
	open, grow := 0, true
	for _, cn := range c.conns {
		if cn.retired {
			continue
		}
		open++
		switch room := cn.hasRoom(); {
		case room && !cn.writing:
			cn.wakeWriter()
			return
		case room, cn.expectsRoom():
			grow = false
		}
	}
	if grow && open < c.maxConns && c.cancelDial == nil {
		ctx, cancel := context.WithCancel(context.Background())
		c.cancelDial = cancel
		backoff := time.Until(c.nextDial)
		c.running.Go(func() { c.dial(ctx, backoff) })
	}
}

// dial adds one connection. Every waiting call shares its failure.
func (c *Client) dial(ctx context.Context, backoff time.Duration) {
	if backoff > 0 {
		select {
		case <-time.After(backoff):
		case <-ctx.Done():
			return
		}
	}
	socket, settings, err := c.dialer.dialHTTP2(ctx, c.limits.dial)

	c.mu.Lock()
	defer c.unlock()
	if ctx.Err() != nil {
		if err == nil {
			closeNow(socket)
		}
		return
	}
	c.stopDial()
	c.dialErr = err
	switch {
	case err == nil:
		if c.dialFailures = 0; !c.connected() {
			c.connectedAt = time.Now()
		}
		c.conns = append(c.conns, startConn(c, socket, settings))
		c.scheduleUpkeep()
	case errors.Is(err, errNoHTTP2) && c.fallback != nil && !c.connected():
		c.useHTTP1 = true
		c.failWaiting(errNeedsHTTP1)
	default:
		c.dialFailures++
		c.backOff(c.dialFailures)
		if !c.connected() {
			c.failWaiting(unreachable(c.dialer.address, err))
		}
	}
	c.dispatch()
}

func (c *Client) stopDial() {
	if c.cancelDial != nil {
		c.cancelDial()
		c.cancelDial = nil
	}
}

func (c *Client) backOff(failures int) {
	c.nextDial = time.Now().Add(min(minDialBackoff<<min(failures-1, 10), maxDialBackoff))
}

// connected reports whether a connection may yet take the waiting calls.
func (c *Client) connected() bool {
	return slices.ContainsFunc(c.conns, func(cn *conn) bool { return !cn.retired })
}

func (c *Client) failWaiting(err error) {
	for !c.waiting.empty() {
		c.finish(c.waiting.popFront(), err)
	}
}

// giveBackStale finishes the calls that have waited too long in a queue that stands
// still. Without a connection they wait on, to learn how the dial ends.
func (c *Client) giveBackStale(now time.Time) {
	if !c.connected() {
		return
	}
	for k := c.waiting.head; k != nil; {
		next := k.next
		if k.waitedTooLong(now, c.connectedAt) {
			c.waiting.remove(k)
			c.finish(k, ErrBusy)
		}
		k = next
	}
}

// requeue gives a call that the server did not process its place back.
func (c *Client) requeue(k *call, cause error) {
	if k.answersSeen != c.answers {
		k.answersSeen, k.refusals = c.answers, 0
	}
	k.refusals++
	switch {
	case c.closed:
		c.finish(k, unsent(errClosed))
	case k.tooLate(time.Now()):
		c.finish(k, unsent(fmt.Errorf("%w: %w", context.DeadlineExceeded, cause)))
	case c.useHTTP1:
		c.finish(k, errNeedsHTTP1)
	case k.refusals >= maxRefusals:
		c.finish(k, unsent(fmt.Errorf("%d times in a row: %w", k.refusals, cause)))
	default:
		c.waiting.pushFront(k)
	}
}

// remove takes an ended connection out of the pool. A server that accepts
// connections only to end them must not be dialled once for every waiting call.
func (c *Client) remove(cn *conn, cause error) {
	c.conns = slices.DeleteFunc(c.conns, func(other *conn) bool { return other == cn })
	if !cn.dismissed && cn.answersBefore == c.answers {
		c.barrenConns++
		c.backOff(c.barrenConns)
		if c.barrenConns >= maxBarrenConns && !c.connected() {
			if cn.goAway != nil {
				c.failWaiting(unsent(cause))
			} else {
				c.failWaiting(unreachable(c.dialer.address, cause))
			}
		}
	}
	c.dispatch()
}
