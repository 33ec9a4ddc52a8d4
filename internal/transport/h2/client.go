// Package h2 is an HTTP/2 client for one job: very many small POSTs with small
// answers, to one server.
//
// Requests wait in one queue. Each connection has a writer, which frames as many
// of them as the server allows and sends them in one write, and a reader. One
// mutex guards the queue and every connection; it is never held during I/O.
//
// The client sends a request again only if the server cannot have processed it.
package h2

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"
)

// defaultMaxConns allows 4,000 streams at FCM's 100 per connection.
const defaultMaxConns = 40

// Config is optional in every field.
type Config struct {
	// TLS holds the roots and any client certificate.
	TLS *tls.Config
	// FallbackHTTP1 uses net/http where the server does not offer HTTP/2.
	FallbackHTTP1 bool
	// MaxConns bounds the HTTP/2 connections that take new requests.
	MaxConns int
	// Proxy is an http, https or socks5 URL. Nil follows HTTPS_PROXY and NO_PROXY.
	Proxy *url.URL
}

// Client is a pool of connections to one server. It is safe for concurrent use.
type Client struct {
	authority string
	prefix    string
	maxConns  int
	limits    limits
	dialer    *dialer
	fallback  *fallback // nil unless allowed
	running   sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	useHTTP1 bool
	waiting  queue
	finished queue   // woken by unlock
	conns    []*conn // oldest first
	answers  uint64  // the measure of progress
	upkeep   *time.Timer
	// connectedAt is when the pool last went from no connection to one.
	connectedAt time.Time

	cancelDial   context.CancelFunc // set during a dial and the back-off before it
	dialErr      error              // of the last dial
	dialFailures int                // in a row
	barrenConns  int                // ended by the server since the last answer
	nextDial     time.Time
}

// New returns a client without dialling. A path in baseURL is put before the
// path of every request.
func New(baseURL string, cfg Config) (*Client, error) {
	base, err := url.Parse(baseURL)
	switch {
	case err != nil || base.Scheme != "https" || base.Hostname() == "":
		return nil, errors.New("the endpoint must be a URL such as https://host or https://host:port")
	case base.User != nil || base.RawQuery != "" || base.Fragment != "":
		return nil, errors.New("the endpoint must have no user, query or fragment")
	case cfg.MaxConns < 0:
		return nil, fmt.Errorf("the connection limit is %d: it must not be negative", cfg.MaxConns)
	}
	d, err := newDialer(base, cfg)
	if err != nil {
		return nil, err
	}
	c := &Client{
		authority: base.Host,
		prefix:    strings.TrimRight(base.EscapedPath(), "/"),
		maxConns:  cmp.Or(cfg.MaxConns, defaultMaxConns),
		limits:    defaultLimits(),
		dialer:    d,
	}
	if cfg.FallbackHTTP1 {
		c.fallback = newFallback(c)
	}
	return c, nil
}

// Post sends a request and waits for the whole answer. It writes nothing after
// the context's deadline, and keeps none of r's slices once it has returned. A
// request that waits a tenth of its time for a stream ends with [ErrBusy].
func (c *Client) Post(ctx context.Context, r Request) (Response, error) {
	headerBytes, err := r.validate()
	if err != nil {
		return Response{}, err
	}
	if err := ctx.Err(); err != nil {
		return Response{}, unsent(err)
	}
	r.Path = c.prefix + r.Path

	k := calls.Get().(*call)
	defer k.release()
	k.request, k.headerBytes = r, headerBytes+len(c.prefix)
	if deadline, ok := ctx.Deadline(); ok {
		now := time.Now()
		if k.setDeadline(deadline, now); k.tooLate(now) {
			return Response{}, unsent(context.DeadlineExceeded)
		}
	}
	c.enqueue(k)
	select {
	case <-k.done:
	case <-ctx.Done():
		c.abandon(k, ctx.Err())
		<-k.done
	}
	switch {
	case k.err == nil:
		return k.response, nil
	case errors.Is(k.err, errNeedsHTTP1):
		return c.fallback.post(ctx, r)
	}
	return Response{}, k.err
}

// Reconnect makes later requests use fresh connections, dialled without any
// back-off. Requests in flight finish where they are.
func (c *Client) Reconnect() {
	c.mu.Lock()
	c.stopDial()
	c.useHTTP1 = false
	c.dialErr, c.dialFailures, c.barrenConns, c.nextDial = nil, 0, 0, time.Time{}
	for _, cn := range c.conns {
		cn.retire()
	}
	c.dispatch()
	c.unlock()
	if c.fallback != nil {
		c.fallback.reconnect()
	}
}

// Close fails every request and returns once the connections are closed.
func (c *Client) Close() {
	c.mu.Lock()
	c.closed = true
	c.stopDial()
	c.failWaiting(unsent(errClosed))
	for _, cn := range c.conns {
		cn.drop(errClosed)
	}
	if c.upkeep != nil {
		c.upkeep.Stop()
	}
	c.unlock()
	if c.fallback != nil {
		c.fallback.close()
	}
	c.running.Wait()
}

func (c *Client) enqueue(k *call) {
	c.mu.Lock()
	defer c.unlock()
	switch {
	case c.closed:
		c.finish(k, unsent(errClosed))
	case c.useHTTP1:
		c.finish(k, errNeedsHTTP1)
	default:
		// Whatever will serve the calls ahead will serve this one too.
		first := c.waiting.empty()
		c.waiting.pushBack(k)
		if first {
			c.dispatch()
		}
	}
}

// abandon finishes a call whose context has ended, unless it just finished.
func (c *Client) abandon(k *call, cause error) {
	c.mu.Lock()
	defer c.unlock()
	switch cn := k.conn; {
	case cn != nil:
		cn.reset(k, unanswered(cause))
		cn.doubt()
		c.dispatch()
	case k.queued:
		c.waiting.remove(k)
		switch {
		case c.connected() && errors.Is(cause, context.DeadlineExceeded):
			c.finish(k, fmt.Errorf("%w: %w", ErrBusy, cause))
		case !errors.Is(cause, context.DeadlineExceeded):
			c.finish(k, unsent(cause))
		case c.dialErr != nil:
			c.finish(k, unreachable(c.dialer.address, fmt.Errorf("%w: %w", cause, c.dialErr)))
		default:
			c.finish(k, unreachable(c.dialer.address, cause))
		}
	}
}

// finish takes a call that is neither queued nor on a connection.
func (c *Client) finish(k *call, err error) {
	k.err = err
	c.finished.pushBack(k)
	k.queued = false
}

// unlock wakes the finished calls only once the mutex is free, since their
// goroutines come straight back for it with the next request.
func (c *Client) unlock() {
	k := c.finished.head
	c.finished = queue{}
	c.mu.Unlock()
	for k != nil {
		next := k.next
		k.done <- struct{}{}
		k = next
	}
}
