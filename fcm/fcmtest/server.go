// Package fcmtest is a strict stand-in for FCM's HTTP v1 API and for Google's
// token service, over real TLS and HTTP/2. It checks credentials, targets,
// fields, data types and sizes, records what it gets, and can be scripted to fail.
//
//	server := fcmtest.New(t)
//	client, err := fcm.New(server.ClientConfig())
//	…
//	got := server.Next(t)
package fcmtest

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/fcm"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

// ProjectID is the project of [Server.ClientConfig].
const ProjectID = "simulated-project"

// Registration tokens. Any other of letters, digits and _ : . - is accepted too.
const (
	Token = "simulated:APA91b-a-device-that-takes-every-message"
	// TokenUnregistered gets 404 UNREGISTERED.
	TokenUnregistered = "simulated:unregistered"
	// TokenBad gets 400 INVALID_ARGUMENT about the token.
	TokenBad = "simulated:invalid"
	// TokenBadAtAPNs gets 400 INVALID_ARGUMENT with an ApnsError of BadDeviceToken.
	TokenBadAtAPNs = "simulated:apns-invalid"
	// TokenMismatch gets 403 SENDER_ID_MISMATCH.
	TokenMismatch = "simulated:mismatch"
	// TokenThrottled gets 429 QUOTA_EXCEEDED for the device, and a Retry-After of 1 s.
	TokenThrottled = "simulated:throttled"
	// TokenUnavailable gets 503 UNAVAILABLE.
	TokenUnavailable = "simulated:unavailable"
)

// Config is optional in every field.
type Config struct {
	// Addr defaults to a free loopback port, and Certificate to a new one.
	Addr        string
	Certificate tls.Certificate
	// MaxStreams is a connection's limit of concurrent requests, 100 by default.
	MaxStreams int
	// HTTP1 turns HTTP/2 off, as some proxies do.
	HTTP1 bool
	// MaxRecords keeps only that many of the latest requests. Zero keeps all, and
	// a negative number none.
	MaxRecords int
	// OnRequest is called for each message before it is answered, possibly concurrently.
	OnRequest func(Request)
}

// Request is a message as it arrived.
type Request struct {
	ProjectID string
	// Email is the verified service account's.
	Email string
	// One of these is the target.
	Token, FID, Topic, Condition string
	// Title, Body and Data are the message's own, outside any platform's block.
	Title, Body string
	Data        map[string]string
	// Message is the whole message object.
	Message      json.RawMessage
	ValidateOnly bool
	Header       http.Header
	// Connection counts from 1.
	Connection int
	Time       time.Time

	// Status, ErrorCode and Error are the verdict, even if a [Reply] keeps it from
	// the client. Name is the id of a message that passed.
	Status    int
	ErrorCode string
	Error     string
	Name      string
}

// Accepted reports whether the message would go on to a device.
func (r Request) Accepted() bool { return r.Status == http.StatusOK && !r.ValidateOnly }

// Reply scripts the answer to one request. The zero value leaves it as it is.
type Reply struct {
	// Status replaces the verdict. ErrorCode, unless empty, goes in an FcmError
	// detail, and Error is the message. For a login they are OAuth's error and
	// its description.
	Status     int
	ErrorCode  string
	Error      string
	RetryAfter time.Duration
	// APNsReason answers 400 INVALID_ARGUMENT with an ApnsError of that reason and
	// of APNsStatus, by default 400.
	APNsReason string
	APNsStatus int
	// ProjectQuota answers 429 QUOTA_EXCEEDED for the whole project.
	ProjectQuota bool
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
	// no answer.
	GoAway bool
}

func (r Reply) answer(status int, body []byte) simserver.Answer {
	return simserver.Answer{
		Status: status, Body: body, RetryAfter: r.RetryAfter, HTML: r.HTML,
		Delay: r.Delay, Stall: r.Stall, StallBody: r.StallBody, Drop: r.Drop, GoAway: r.GoAway,
	}
}

// TB is the part of [testing.TB] that this package uses.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// Server is a running simulator.
type Server struct {
	server      *simserver.Server
	account     func() Account
	onRequest   func(Request)
	journal     simserver.Journal[Request]
	script      simserver.Script[Request, Reply]
	loginScript simserver.Script[struct{}, Reply]
	logins      atomic.Int64
	names       atomic.Int64

	mu       sync.RWMutex
	accounts map[string]*Account // by KeyID
	grants   map[string]grant    // by access token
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
	s := &Server{onRequest: cfg.OnRequest, accounts: map[string]*Account{}, grants: map[string]grant{}}
	s.journal.Limit = cfg.MaxRecords
	s.names.Store(time.Now().UnixMicro())
	s.account = sync.OnceValue(func() Account { return s.newAccount(ProjectID, sharedKey()) })
	var err error
	s.server, err = simserver.Start(simserver.Config{
		Addr: cfg.Addr, Certificate: cfg.Certificate, MaxStreams: cmp.Or(cfg.MaxStreams, 100), HTTP1: cfg.HTTP1, Handler: s.serve,
	})
	if err != nil {
		return nil, fmt.Errorf("start the FCM simulator: %w", err)
	}
	return s, nil
}

// Close stops the simulator and drops its connections.
func (s *Server) Close() { s.server.Close() }

// URL returns the endpoint.
func (s *Server) URL() string { return s.server.URL }

// CertificatePEM returns the server's certificate, for a client to trust.
func (s *Server) CertificatePEM() []byte { return simtls.PEM(s.server.Certificate) }

// Account returns the simulator's own service account, in [ProjectID].
func (s *Server) Account() Account { return s.account() }

// ClientConfig returns all that a client needs to send here with [Server.Account].
func (s *Server) ClientConfig() fcm.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.CertificatePEM())
	return fcm.Config{ServiceAccount: s.Account().JSON(), Endpoint: s.URL(), RootCAs: roots}
}

// Queue scripts the next messages, one reply each, ahead of [Server.Script].
func (s *Server) Queue(replies ...Reply) { s.script.Queue(replies...) }

// QueueLogin scripts the next requests for an access token, one reply each.
func (s *Server) QueueLogin(replies ...Reply) { s.loginScript.Queue(replies...) }

// Script has choose pick each reply, possibly concurrently. It sees the verdict
// that the message would get. Nil ends the script.
func (s *Server) Script(choose func(Request) Reply) { s.script.Set(choose) }

// Wait returns the oldest message, accepted or not, that it has not yet returned.
func (s *Server) Wait(ctx context.Context) (Request, error) { return s.journal.Wait(ctx) }

// Next is [Server.Wait] that fails the test after ten seconds.
func (s *Server) Next(t TB) Request {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	r, err := s.Wait(ctx)
	if err != nil {
		t.Fatalf("no message reached the FCM simulator: %v", err)
	}
	return r
}

// Requests returns the recorded messages, accepted or not, oldest first.
func (s *Server) Requests() []Request { return s.journal.All() }

// Accepted counts the accepted messages, recorded or not.
func (s *Server) Accepted() int { return s.journal.Accepted() }

// Logins counts the requests for an access token.
func (s *Server) Logins() int { return int(s.logins.Load()) }

// Connections counts the connections made so far, those for logins too.
func (s *Server) Connections() int { return s.server.Connections() }
