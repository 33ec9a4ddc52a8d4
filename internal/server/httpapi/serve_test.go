package httpapi

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"
)

const patience = 20 * time.Second

type server struct {
	address string
	stop    context.CancelFunc
	ended   chan error
	closed  chan struct{} // the listener
}

type signallingListener struct {
	net.Listener
	closed chan struct{}
}

func (l signallingListener) Close() error {
	defer close(l.closed)
	return l.Listener.Close()
}

func start(t *testing.T, handler http.Handler, limit timeouts) server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(stop)
	s := server{listener.Addr().String(), stop, make(chan error, 1), make(chan struct{})}
	go func() {
		s.ended <- serve(ctx, signallingListener{listener, s.closed}, handler, slog.New(slog.DiscardHandler), limit)
	}()
	return s
}

// write sends raw text, and returns a function that reads until the server closes.
func (s server) write(t *testing.T, text string) func() string {
	conn, err := net.Dial("tcp", s.address)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	must(t, err)
	return func() string {
		answer, err := io.ReadAll(conn)
		must(t, err)
		return string(answer)
	}
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("no signal")
		panic("unreachable")
	}
}

const get = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"

func TestStopLetsARequestFinish(t *testing.T) {
	t.Parallel()
	entered, release := make(chan struct{}), make(chan struct{})
	s := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		close(entered)
		<-release
		if r.Context().Err() == nil {
			w.WriteHeader(http.StatusAccepted)
		}
	}), timeouts{stop: patience})
	answer := s.write(t, get)
	receive(t, entered)
	s.stop()
	receive(t, s.closed)
	close(release)
	contains(t, answer(), "HTTP/1.1 202")
	must(t, receive(t, s.ended))
}

func TestStopEndsARequestThatHangs(t *testing.T) {
	t.Parallel()
	entered := make(chan struct{})
	s := start(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(entered)
		<-r.Context().Done()
	}), timeouts{stop: time.Millisecond})
	answer := s.write(t, get)
	receive(t, entered)
	s.stop()
	must(t, receive(t, s.ended))
	equal(t, "answer", answer(), "")
}

func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	equal(t, "answer to silence", start(t, New(Config{}), timeouts{header: time.Millisecond}).write(t, "")(), "")
	s := start(t, New(Config{}), timeouts{header: patience, request: 50 * time.Millisecond})
	contains(t, s.write(t, "POST /push/send HTTP/1.1\r\nHost: localhost\r\nContent-Length: 20\r\n\r\n{")(), "HTTP/1.1 408")
}

func TestServeReportsABrokenListener(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, listener.Close())
	equal(t, "failed", Serve(t.Context(), listener, New(Config{}), nil) != nil, true)
}
