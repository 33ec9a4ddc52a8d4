package h2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"
)

const maxHTTP1Conns = 256

// fallback keeps Post's promises over HTTP/1.1.
type fallback struct {
	client    *Client
	transport atomic.Pointer[http.Transport]
	// connsGiven tells a busy pool from one that cannot connect.
	connsGiven atomic.Uint64
	// slots has a place for each connection, so that requests queue here and not in net/http.
	slots    chan struct{}
	lifetime context.Context
	end      context.CancelFunc
}

func newFallback(c *Client) *fallback {
	f := &fallback{client: c, slots: make(chan struct{}, maxHTTP1Conns)}
	f.lifetime, f.end = context.WithCancel(context.Background())
	f.transport.Store(f.newTransport())
	return f
}

func (f *fallback) newTransport() *http.Transport {
	return &http.Transport{
		DialTLSContext:         f.dial,
		DisableCompression:     true,
		MaxConnsPerHost:        maxHTTP1Conns,
		MaxIdleConnsPerHost:    maxHTTP1Conns,
		IdleConnTimeout:        f.client.limits.closeSpare,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

func (f *fallback) dial(context.Context, string, string) (net.Conn, error) {
	d := f.client.dialer
	ctx, cancel := context.WithTimeout(f.lifetime, f.client.limits.dial)
	defer cancel()
	config := d.tls.Clone()
	config.NextProtos = []string{"http/1.1"}
	socket, err := d.dialTLS(ctx, config)
	if err != nil {
		return nil, unreachable(d.address, err)
	}
	return socket, nil
}

func (f *fallback) reconnect() {
	f.transport.Swap(f.newTransport()).CloseIdleConnections()
}

func (f *fallback) close() {
	f.end()
	f.transport.Load().CloseIdleConnections()
}

func (f *fallback) post(ctx context.Context, r Request) (Response, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.lifetime, cancel)()

	var connected atomic.Bool
	deadline, _ := ctx.Deadline()
	if !deadline.IsZero() && time.Until(deadline) <= 0 {
		return Response{}, unsent(context.DeadlineExceeded)
	}
	if err := f.takeSlot(ctx, deadline); err != nil {
		return Response{}, err
	}
	defer func() { <-f.slots }()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		connected.Store(true)
		f.connsGiven.Add(1)
		_ = info.Conn.SetWriteDeadline(deadline)
	}})
	// net/http may still read the body after an early answer, so it gets a copy.
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+f.client.authority+r.Path, bytes.NewReader(bytes.Clone(r.Body)))
	if err != nil {
		return Response{}, fmt.Errorf("%w: the path is not part of a valid URL", ErrInvalidRequest)
	}
	for _, h := range r.Headers {
		// Names stay in lower case: net/http repeats a POST that has an
		// "Idempotency-Key".
		request.Header[h.Name] = append(request.Header[h.Name], h.Value)
		if h.Name == "user-agent" {
			request.Header["User-Agent"] = nil
		}
	}

	givenBefore := f.connsGiven.Load()
	transport := f.transport.Load()
	response, err := roundTrip(transport, request)
	if transport != f.transport.Load() || f.lifetime.Err() != nil {
		transport.CloseIdleConnections()
	}
	switch {
	case err == nil, errors.Is(err, ErrUnreachable):
		return response, err
	case connected.Load():
		return Response{}, unanswered(withoutQuotes(err))
	case errors.Is(err, context.DeadlineExceeded) && f.connsGiven.Load() == givenBefore:
		return Response{}, unreachable(f.client.dialer.address, err)
	}
	return Response{}, unsent(err)
}

func (f *fallback) takeSlot(ctx context.Context, deadline time.Time) error {
	var impatient <-chan time.Time
	if !deadline.IsZero() {
		impatient = time.After(patienceFor(time.Until(deadline)))
	}
	select {
	case f.slots <- struct{}{}:
		return nil
	case <-impatient:
		return ErrBusy
	case <-ctx.Done():
		return unsent(ctx.Err())
	}
}

func roundTrip(transport *http.Transport, request *http.Request) (Response, error) {
	answer, err := transport.RoundTrip(request)
	if err != nil {
		return Response{}, err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxAnswerBytes))
	if err != nil {
		return Response{}, err
	}
	response := Response{Status: answer.StatusCode, Body: body}
	for name, values := range answer.Header {
		response.fields = append(response.fields, field{strings.ToLower(name), values[0]})
	}
	return response, nil
}

// withoutQuotes replaces an error in which net/http quotes a malformed answer,
// since that may be an echo of the request.
func withoutQuotes(err error) error {
	if text := err.Error(); strings.Contains(text, "malformed") || strings.Contains(text, `"`) {
		return errors.New("the answer is not valid HTTP")
	}
	return err
}
