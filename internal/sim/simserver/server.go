// Package simserver is what the APNs and FCM simulators share: a TLS server that
// can misbehave, and a journal of requests.
package simserver

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

// Config is optional in every field but Handler.
type Config struct {
	Addr        string
	Certificate tls.Certificate
	MaxStreams  int
	// HTTP1 turns HTTP/2 off.
	HTTP1      bool
	ClientAuth tls.ClientAuthType
	Handler    http.HandlerFunc
}

// Server is a running server.
type Server struct {
	URL         string
	Certificate tls.Certificate

	http        *http.Server
	served      chan struct{}
	connections atomic.Int64
}

// Conn is a client's connection.
type Conn struct {
	// Number counts from 1.
	Number int
	// State is for the simulator, under the mutex.
	State any
	sync.Mutex

	socket net.Conn
}

type connKey struct{}

// ConnOf returns the connection that r came on.
func ConnOf(r *http.Request) *Conn { return r.Context().Value(connKey{}).(*Conn) }

// Start listens, by default on a free loopback port with a new certificate.
func Start(cfg Config) (*Server, error) {
	s := &Server{Certificate: cfg.Certificate, served: make(chan struct{})}
	if len(s.Certificate.Certificate) == 0 {
		var err error
		if s.Certificate, err = simtls.New(); err != nil {
			return nil, err
		}
	}
	listener, err := net.Listen("tcp", cmp.Or(cfg.Addr, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("%w: choose another address", err)
	}
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	s.URL = "https://" + address.String()

	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(!cfg.HTTP1)
	s.http = &http.Server{
		Handler:           cfg.Handler,
		Protocols:         &protocols,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: cfg.MaxStreams},
		TLSConfig:         &tls.Config{Certificates: []tls.Certificate{s.Certificate}, ClientAuth: cfg.ClientAuth},
		ReadHeaderTimeout: 10 * time.Second,
		ErrorLog:          log.New(io.Discard, "", 0),
		ConnContext: func(ctx context.Context, socket net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, &Conn{Number: int(s.connections.Add(1)), socket: socket})
		},
	}
	go func() {
		defer close(s.served)
		_ = s.http.ServeTLS(listener, "", "")
		_ = listener.Close()
	}()
	return s, nil
}

// Connections counts those accepted so far.
func (s *Server) Connections() int { return int(s.connections.Load()) }

// Close drops every connection, which ends stalled answers too.
func (s *Server) Close() {
	_ = s.http.Close()
	<-s.served
}

// ReadBody reads up to 64 KiB, which is far over any provider's limit.
func ReadBody(r *http.Request) ([]byte, error) {
	const limit = 64 << 10
	if r.ContentLength < 0 || r.ContentLength > limit {
		return io.ReadAll(io.LimitReader(r.Body, limit))
	}
	body := make([]byte, r.ContentLength)
	_, err := io.ReadFull(r.Body, body)
	return body, err
}

// Answer is what to send, and how.
type Answer struct {
	Status     int
	Body       []byte
	RetryAfter time.Duration
	// HTML replaces the body with a proxy's page.
	HTML bool

	Delay     time.Duration
	Stall     <-chan struct{}
	StallBody <-chan struct{}
	Drop      bool
	GoAway    bool
}

// Send answers r.
func (a Answer) Send(w http.ResponseWriter, r *http.Request) {
	if a.Delay > 0 {
		select {
		case <-time.After(a.Delay):
		case <-r.Context().Done():
		}
	}
	await(r, a.Stall)
	if a.Drop && a.StallBody == nil {
		a.drop(r)
		return
	}

	header := w.Header()
	if a.HTML {
		a.Body = fmt.Appendf(nil, "<html><body><h1>%d %s</h1></body></html>\n", a.Status, http.StatusText(a.Status))
		header.Set("Content-Type", "text/html")
	} else if len(a.Body) > 0 {
		header.Set("Content-Type", "application/json")
	}
	if a.RetryAfter > 0 {
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(a.RetryAfter.Seconds()))))
	}
	if a.GoAway && !a.Drop {
		header.Set("Connection", "close") // net/http turns this into a GOAWAY.
	}
	w.WriteHeader(a.Status)
	rest := a.Body
	if a.StallBody != nil {
		_, _ = w.Write(rest[:len(rest)/2])
		rest = rest[len(rest)/2:]
		_ = http.NewResponseController(w).Flush()
		await(r, a.StallBody)
	}
	if a.Drop {
		a.drop(r)
	} else if len(rest) > 0 {
		_, _ = w.Write(rest)
	}
}

func await(r *http.Request, release <-chan struct{}) {
	if release != nil {
		select {
		case <-release:
		case <-r.Context().Done():
		}
	}
}

// drop closes the connection. A GOAWAY before it has the body as its debug data,
// and leaves open whether any request was processed.
func (a Answer) drop(r *http.Request) {
	socket := ConnOf(r).socket
	if a.GoAway && r.ProtoMajor == 2 {
		var frame bytes.Buffer
		_ = http2.NewFramer(&frame, nil).WriteGoAway(math.MaxInt32, http2.ErrCodeNo, a.Body)
		_, _ = socket.Write(frame.Bytes())
	}
	_ = socket.Close()
}
