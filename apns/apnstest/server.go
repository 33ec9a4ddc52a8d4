// Package apnstest is a strict stand-in for APNs, over real TLS and HTTP/2. It
// checks credentials, headers, topics, sizes and data types, records what it
// gets, and can be scripted to fail.
//
//	server := apnstest.New(t)
//	client, err := apns.New(server.ClientConfig())
//	…
//	got := server.Next(t)
//
// It follows Apple's documentation, and is stricter in one way: it refuses a
// payload that APNs would accept and the device would drop.
package apnstest

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/outbox"
)

// The team and app of [Server.ClientConfig].
const (
	TeamID   = "SIMULATED1"
	BundleID = "com.example.app"
)

// Device tokens. Any other with an even number of hex digits is accepted too.
const (
	Token = "a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4"
	// TokenUnregistered gets 410 Unregistered.
	TokenUnregistered = "deaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddead"
	// TokenBad gets 400 BadDeviceToken.
	TokenBad = "bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0"
	// TokenThrottled gets 429 TooManyRequests.
	TokenThrottled = "0429042904290429042904290429042904290429042904290429042904290429"
	// TokenUnavailable gets 503 ServiceUnavailable.
	TokenUnavailable = "0503050305030503050305030503050305030503050305030503050305030503"
)

// Config is optional in every field.
type Config struct {
	// Addr defaults to a free loopback port, and Certificate to a new one.
	Addr        string
	Certificate tls.Certificate
	// MaxStreams is a connection's limit of concurrent requests, 1,000 by default.
	MaxStreams int
	// MaxRecords keeps only that many of the latest requests. Zero keeps all, and
	// a negative number none.
	MaxRecords int
	// OnRequest is called for each push before it is answered, possibly concurrently.
	OnRequest func(Request)
}

// Request is a push or a broadcast as it arrived.
type Request struct {
	Environment outbox.Environment
	// Token is empty for a broadcast, and ChannelID for anything else.
	Token     string
	ChannelID string
	// ID is the apns-id or apns-request-id, made up if none came.
	ID       string
	Topic    string
	PushType string
	Header   http.Header
	Payload  []byte
	// TeamID and KeyID are the verified credentials'. A certificate has no KeyID.
	TeamID string
	KeyID  string
	// Connection counts from 1.
	Connection int
	Time       time.Time

	// Status and Reason are the verdict, even if a [Reply] keeps it from the client.
	Status int
	Reason string
}

// Accepted reports whether the push would go on to the device.
func (r Request) Accepted() bool { return r.Status == http.StatusOK }

// Reply scripts the answer to one push. The zero value leaves it as it is.
type Reply struct {
	// Status and Reason replace the verdict. Timestamp is that of a 410, by default now.
	Status     int
	Reason     string
	Timestamp  time.Time
	RetryAfter time.Duration
	// HTML sends a proxy's error page as the body.
	HTML bool

	// Delay, and Stall until it is closed, hold back the whole answer. StallBody
	// holds back its end. All give way when the client gives up.
	Delay     time.Duration
	Stall     <-chan struct{}
	StallBody <-chan struct{}
	// Drop closes the connection in place of the answer, or of its end.
	Drop bool
	// GoAway ends the connection gracefully after the answer. With Drop there is
	// no answer, and the GOAWAY frame carries the Reason.
	GoAway bool
}

// TB is the part of [testing.TB] that this package uses.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// Server is a running simulator of both environments.
type Server struct {
	server    *simserver.Server
	roots     *x509.CertPool
	key       Key
	onRequest func(Request)
	journal   simserver.Journal[Request]
	script    simserver.Script[Request, Reply]

	mu           sync.RWMutex
	keys         map[string]*Key
	certificates map[string]*Key // by their DER bytes
	verified     map[string]*providerToken
	channels     map[channelName]channel
}

// New starts a simulator that is closed when the test ends.
func New(t TB) *Server {
	t.Helper()
	s, err := Start(Config{})
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(s.Close)
	return s
}

// Start starts a simulator.
func Start(cfg Config) (*Server, error) {
	s := &Server{
		onRequest: cfg.OnRequest, keys: map[string]*Key{}, certificates: map[string]*Key{},
		verified: map[string]*providerToken{}, channels: map[channelName]channel{},
	}
	s.journal.Limit = cfg.MaxRecords
	s.key = s.NewKey(TeamID, BundleID)
	var err error
	s.server, err = simserver.Start(simserver.Config{
		Addr: cfg.Addr, Certificate: cfg.Certificate, MaxStreams: cmp.Or(cfg.MaxStreams, 1000),
		ClientAuth: tls.RequestClientCert, Handler: s.serve,
	})
	if err != nil {
		return nil, fmt.Errorf("start the APNs simulator: %w", err)
	}
	s.roots = x509.NewCertPool()
	s.roots.AppendCertsFromPEM(s.CertificatePEM())
	return s, nil
}

// Close stops the simulator and drops its connections.
func (s *Server) Close() { s.server.Close() }

// URL returns the endpoint for production.
func (s *Server) URL() string { return s.server.URL }

// SandboxURL returns the endpoint for the sandbox.
func (s *Server) SandboxURL() string { return s.server.URL + sandboxPrefix }

// CertificatePEM returns the server's certificate, for a client to trust.
func (s *Server) CertificatePEM() []byte { return simtls.PEM(s.server.Certificate) }

// Key returns the key that the simulator accepts from the start.
func (s *Server) Key() Key { return s.key }

// ClientConfig returns all that a client needs to send here with [Server.Key].
func (s *Server) ClientConfig() apns.Config {
	return apns.Config{
		TeamID: TeamID, KeyID: s.key.ID, Key: s.key.Private, BundleID: BundleID,
		Endpoint: s.URL(), SandboxEndpoint: s.SandboxURL(), RootCAs: s.roots,
	}
}

// Queue scripts the next pushes, one reply each, ahead of [Server.Script].
func (s *Server) Queue(replies ...Reply) { s.script.Queue(replies...) }

// Script has choose pick each reply, possibly concurrently. It sees the verdict
// that the push would get. Nil ends the script.
func (s *Server) Script(choose func(Request) Reply) { s.script.Set(choose) }

// Wait returns the oldest push, accepted or not, that it has not yet returned.
func (s *Server) Wait(ctx context.Context) (Request, error) { return s.journal.Wait(ctx) }

// Next is [Server.Wait] that fails the test after ten seconds.
func (s *Server) Next(t TB) Request {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	r, err := s.Wait(ctx)
	if err != nil {
		t.Fatalf("no push reached the APNs simulator: %v", err)
	}
	return r
}

// Requests returns the recorded pushes, accepted or not, oldest first.
func (s *Server) Requests() []Request { return s.journal.All() }

// Accepted counts the accepted pushes, recorded or not.
func (s *Server) Accepted() int { return s.journal.Accepted() }

// Connections counts the connections made so far.
func (s *Server) Connections() int { return s.server.Connections() }
