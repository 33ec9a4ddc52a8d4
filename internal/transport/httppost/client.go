// Package httppost sends one POST at most once, to any of many hosts, and tells
// a request that never left from one whose outcome is unknown.
package httppost

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
)

// How many requests should be under way at once: to any host, and to a large provider's API.
const (
	PerHost = 32
	PerAPI  = 256
)

const (
	maxHosts       = 512
	maxHeaderBytes = 64 << 10
	connectTimeout = 10 * time.Second
	idleTimeout    = 30 * time.Second
)

// limits suit either any stranger's host or one provider's API.
type limits struct {
	idlePerHost int
	answerBytes int64
	bodyTimeout time.Duration
}

var (
	// A stranger's body is not worth waiting for, since the status is the verdict.
	strangerLimits = limits{idlePerHost: PerHost, answerBytes: 64 << 10, bodyTimeout: 2 * time.Second}
	apiLimits      = limits{idlePerHost: PerAPI, answerBytes: 4 << 20, bodyTimeout: time.Minute}
)

// Client follows no redirect. It is safe for concurrent use.
type Client struct {
	roots  *x509.CertPool
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
	proxy  func(*http.Request) (*url.URL, error)
	limits limits

	mu sync.Mutex
	// hosts has a transport for each, so that one can be reconnected alone.
	hosts map[string]*http.Transport
}

// Guarded returns a client for URLs that users supply. It uses no proxy, since
// the guard would then see only the proxy's address.
func Guarded(roots *x509.CertPool, guard netguard.Guard) *Client {
	return &Client{roots: roots, dial: guard.DialContext, limits: strangerLimits, hosts: map[string]*http.Transport{}}
}

// Trusting returns a client for the operator's own URL, of an API whose verdict is
// in the body. It follows HTTPS_PROXY.
func Trusting(roots *x509.CertPool) *Client {
	return &Client{
		roots: roots, dial: new(net.Dialer).DialContext, proxy: http.ProxyFromEnvironment,
		limits: apiLimits, hosts: map[string]*http.Transport{},
	}
}

// Answer is a server's response. Its body may be cut short.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// Post sends a body, which must not be empty. Its error is for [Failed].
func (c *Client) Post(ctx context.Context, target *url.URL, header http.Header, body []byte) (Answer, error) {
	if verdict.HasEnded(ctx) {
		return Answer{}, errLate
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})

	if header.Get("User-Agent") == "" {
		header.Set("User-Agent", "pushrelay")
	}
	// With GetBody, net/http would send the request again after some failures
	// that leave open whether it was processed.
	request := &http.Request{
		Method: http.MethodPost, URL: target, Header: header,
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	response, err := c.transport(target).RoundTrip(request.WithContext(ctx))
	if err != nil {
		return Answer{}, &failure{cause: err, host: target.Host, connected: connected.Load()}
	}
	defer response.Body.Close()
	// Closing, and not only cancelling, also ends the body of a 101.
	defer time.AfterFunc(c.limits.bodyTimeout, func() { cancel(); _ = response.Body.Close() }).Stop()
	answer := Answer{Status: response.StatusCode, Header: response.Header}
	answer.Body, _ = io.ReadAll(io.LimitReader(response.Body, c.limits.answerBytes))
	return answer, nil
}

func (c *Client) transport(target *url.URL) *http.Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if transport := c.hosts[target.Host]; transport != nil {
		return transport
	}
	for host := range c.hosts {
		if len(c.hosts) < maxHosts {
			break
		}
		c.forget(host)
	}
	c.hosts[target.Host] = &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, connectTimeout)
			defer cancel()
			return c.dial(ctx, network, address)
		},
		Proxy:                  c.proxy,
		TLSClientConfig:        &tls.Config{RootCAs: c.roots},
		TLSHandshakeTimeout:    connectTimeout,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: idleTimeout / 2},
		MaxIdleConnsPerHost:    c.limits.idlePerHost,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		DisableCompression:     true,
	}
	return c.hosts[target.Host]
}

// forget lets requests under way end. Closing can block on a dead peer, which
// must not delay the other hosts.
func (c *Client) forget(host string) {
	if transport := c.hosts[host]; transport != nil {
		delete(c.hosts, host)
		go transport.CloseIdleConnections()
	}
}

// Reconnect makes the next request to the URL's host go on a new connection.
func (c *Client) Reconnect(target *url.URL) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(target.Host)
}

// Close drops the idle connections.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for host := range c.hosts {
		c.forget(host)
	}
}
