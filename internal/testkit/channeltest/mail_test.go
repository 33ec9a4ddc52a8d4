package channeltest_test

import (
	"crypto/tls"
	"io"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/pushrelay/pushrelay/internal/channel/email"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

const rightPassword = "right"

// mailServer takes every message, unless onRecipient or onMessage refuses it.
type mailServer struct {
	onRecipient, onMessage func() error

	address        string
	refused, taken atomic.Int32
}

func (s *mailServer) start(t *testing.T) *mailServer {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{channeltest.Certificate()}})
	if err != nil {
		t.Fatal(err)
	}
	s.address = listener.Addr().(*net.TCPAddr).String()
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return s, nil }))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _, _ = server.Close(), listener.Close() })
	return s
}

func (s *mailServer) route(t *testing.T, password string) relay.Route {
	settings := map[string]string{"url": "smtps://shop:" + password + "@" + s.address, "from": "shop@example.org"}
	return routeOf(email.Kind, channeltest.Open(t, email.Kind, settings, channeltest.Env()))
}

func (s *mailServer) ask(hook func() error) (err error) {
	if hook != nil {
		if err = hook(); err != nil {
			s.refused.Add(1)
		}
	}
	return err
}

func (s *mailServer) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, _, password string) error {
		if password != rightPassword {
			s.refused.Add(1)
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (s *mailServer) Data(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	if err == nil {
		if err = s.ask(s.onMessage); err == nil {
			s.taken.Add(1)
		}
	}
	return err
}

func (s *mailServer) AuthMechanisms() []string             { return []string{sasl.Plain} }
func (s *mailServer) Mail(string, *smtp.MailOptions) error { return nil }
func (s *mailServer) Rcpt(string, *smtp.RcptOptions) error { return s.ask(s.onRecipient) }
func (s *mailServer) Reset()                               {}
func (s *mailServer) Logout() error                        { return nil }

func reply(code int, text string) error {
	return &smtp.SMTPError{Code: code, EnhancedCode: smtp.NoEnhancedCode, Message: text}
}

func TestEmailsThatOutlastTheTimeLimitTogetherArriveOnceEach(t *testing.T) {
	t.Parallel()
	for name, excess := range map[string]int{"a send for each connection": 0, "sends that queue for a connection": 21} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := (&mailServer{onMessage: func() error { time.Sleep(500 * time.Millisecond); return nil }}).start(t)
			route := server.route(t, rightPassword)
			route.MaxInFlight += excess
			db, _ := run(t, relay.Config{Apps: only(outbox.ProviderEmail, route), SendTimeout: 2500 * time.Millisecond, MaxAttempts: 1})
			db.MustExec(t, insertRows, "email", "user#@example.com", 24)

			if expectAllDelivered(t, db); server.taken.Load() != 24 {
				t.Errorf("%d emails arrived, want 24", server.taken.Load())
			}
		})
	}
}

func TestABurstPastTheMailServersRateIsSlowed(t *testing.T) {
	t.Parallel()
	const rows, perSecond = 30, 14
	var mu sync.Mutex
	var taken []time.Time
	server := (&mailServer{onMessage: func() error {
		mu.Lock()
		defer mu.Unlock()
		if len(taken) >= perSecond && time.Since(taken[len(taken)-perSecond]) < time.Second {
			return reply(454, "Throttling failure: Maximum sending rate exceeded")
		}
		taken = append(taken, time.Now())
		return nil
	}}).start(t)
	route := server.route(t, rightPassword)
	db, _ := run(t, relay.Config{Apps: only(outbox.ProviderEmail, route), MaxAttempts: 1})
	db.MustExec(t, insertRows, "email", "user#@example.com", rows)

	if expectAllDelivered(t, db); server.taken.Load() != rows || server.refused.Load() > rows/2 {
		t.Errorf("%d emails were taken and %d refused, want %d and a few", server.taken.Load(), server.refused.Load(), rows)
	}
}

func TestARefusedMailAccountHoldsItsRowsUntilItIsFixed(t *testing.T) {
	t.Parallel()
	const rows, connections = 12, 3
	var fixed atomic.Bool
	untilFixed := func(code int, text string) func() error {
		return func() error {
			if fixed.Load() {
				return nil
			}
			return reply(code, text)
		}
	}
	servers := map[string]*mailServer{
		"send-as":    {onMessage: untilFixed(550, "5.7.60 SMTP; Client does not have permissions to send as this sender")},
		"relay":      {onRecipient: untilFixed(554, "5.7.1 Relay access denied")},
		"unverified": {onMessage: untilFixed(554, "Message rejected: Email address is not verified")},
		"quota":      {onMessage: untilFixed(454, "Throttling failure: Daily message quota exceeded")},
		"password":   {},
	}
	apps := relay.Apps{Routes: map[string]map[outbox.Provider]relay.Route{}}
	for app, server := range servers {
		password := rightPassword
		if app == "password" {
			password = "wrong"
		}
		apps.Routes[app] = map[outbox.Provider]relay.Route{outbox.ProviderEmail: server.start(t).route(t, password)}
	}
	// The probes of one lane are the clock by which the others are seen to rest.
	probed, refuse := make(chan struct{}, 1000), servers["relay"].onRecipient
	servers["relay"].onRecipient = func() error { probed <- struct{}{}; return refuse() }
	db, r := run(t, relay.Config{Apps: apps, MaxAttempts: 1})
	for app := range servers {
		db.MustExec(t, `INSERT INTO push_outbox (app_id, platform, device_token, title)
			SELECT $1, 'email', 'user' || n || '@example.com', 'Hello' FROM generate_series(1, $2::int) n`, app, rows)
	}
	for range connections + 2 {
		select {
		case <-probed:
		case <-time.After(time.Minute):
			t.Fatal("the held lane is not probed")
		}
	}

	if n := pgtest.Value[int](t, db, `SELECT count(*) FROM push_outbox WHERE status IN ('failed', 'delivered')`); n != 0 {
		t.Errorf("%d rows have ended, want all to wait", n)
	}
	for app, most := range map[string]int32{"password": connections, "quota": connections, "send-as": rows - 1, "unverified": rows - 1} {
		if n := servers[app].refused.Load(); n == 0 || n > most {
			t.Errorf("%s was tried %d times, want 1 to %d", app, n, most)
		}
	}

	// Three lanes find out by a probe. The two that would rest for minutes get new credentials.
	fixed.Store(true)
	renewed := relay.Apps{Routes: maps.Clone(apps.Routes)}
	for _, app := range []string{"password", "quota"} {
		renewed.Routes[app] = map[outbox.Provider]relay.Route{outbox.ProviderEmail: servers[app].route(t, rightPassword)}
	}
	r.SetApps(renewed)
	expectAllDelivered(t, db)
	for app, server := range servers {
		if server.taken.Load() != rows {
			t.Errorf("%s took %d emails, want %d", app, server.taken.Load(), rows)
		}
	}
}
