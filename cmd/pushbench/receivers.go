package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// receivers are webhook hosts, each a port on loopback, that answer after a delay.
type receivers struct {
	hosts  []string
	server *http.Server
	delay  time.Duration
	hurry  chan struct{}
	// open is the requests that wait for their answer.
	open atomic.Int64

	mu       sync.Mutex
	received counts
}

func startReceivers(hosts int, delay time.Duration) (*receivers, error) {
	r := &receivers{delay: delay, hurry: make(chan struct{})}
	r.server = &http.Server{Handler: r}
	for range hosts {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			r.close()
			return nil, err
		}
		r.hosts = append(r.hosts, listener.Addr().String())
		go func() { _ = r.server.Serve(listener) }() // It ends with close.
	}
	return r, nil
}

func (r *receivers) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	row, err := strconv.ParseUint(strings.TrimPrefix(request.URL.Path, "/"), 10, 24)
	if _, readErr := io.Copy(io.Discard, request.Body); err != nil || readErr != nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	r.mu.Lock()
	r.received.add(int(row))
	r.mu.Unlock()

	r.open.Add(1)
	defer r.open.Add(-1)
	select {
	case <-time.After(r.delay):
	case <-r.hurry:
	case <-request.Context().Done():
	}
}

// awaitFull returns once the relay has opened as many requests as it will.
func (r *receivers) awaitFull(ctx context.Context) error {
	var before int64
	for start := time.Now(); time.Since(start) < awaitLimit && ctx.Err() == nil; {
		time.Sleep(time.Second)
		now := r.open.Load()
		if now > 0 && now <= before {
			return nil
		}
		before = now
	}
	return errors.New("the hosts got no steady number of requests")
}

func (r *receivers) answerNow() { close(r.hurry) }

func (r *receivers) verify(want []uint8) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.received.match(want); err != nil {
		return fmt.Errorf("at the hosts, %w", err)
	}
	return nil
}

func (r *receivers) close() { _ = r.server.Close() }
