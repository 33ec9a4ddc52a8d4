package simserver_test

import (
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// reply is what both simulators can be told.
type reply struct {
	status             int
	retryAfter         time.Duration
	html, drop, goAway bool
	stall, stallBody   chan struct{}
	// expired refuses the bearer token.
	expired bool
}

type arrival struct {
	connection    int
	authorization string
}

// provider is a client and its simulator.
type provider struct {
	outbox.Sender
	outbox.Reconnecter
	simulator interface {
		Accepted() int
		Connections() int
		ExpireTokens()
		Close()
	}
	name                                             string
	token, unregistered, bad, throttled, unavailable string

	// script gives every request the same reply.
	script func(reply)
	next   func() arrival
	all    func() []arrival
	revoke func()
}

func eachProvider(t *testing.T, test func(*testing.T, provider)) {
	for name, start := range map[string]func(*testing.T) provider{"apns": startAPNs, "fcm": startFCM} {
		t.Run(name, func(t *testing.T) {
			p := start(t)
			p.name = name
			test(t, p)
		})
	}
}

func mapAll[T any](requests []T, convert func(T) arrival) (all []arrival) {
	for _, r := range requests {
		all = append(all, convert(r))
	}
	return all
}

func startAPNs(t *testing.T) provider {
	server := apnstest.New(t)
	client, err := apns.New(server.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	convert := func(r apnstest.Request) arrival { return arrival{r.Connection, r.Header.Get("Authorization")} }
	return provider{
		Sender: client, Reconnecter: client, simulator: server,
		token: apnstest.Token, unregistered: apnstest.TokenUnregistered, bad: apnstest.TokenBad,
		throttled: apnstest.TokenThrottled, unavailable: apnstest.TokenUnavailable,
		script: func(r reply) {
			own := apnstest.Reply{Status: r.status, RetryAfter: r.retryAfter, HTML: r.html, Drop: r.drop, GoAway: r.goAway, Stall: r.stall, StallBody: r.stallBody}
			if r.expired {
				own.Status, own.Reason = 403, "ExpiredProviderToken"
			}
			server.Script(func(apnstest.Request) apnstest.Reply { return own })
		},
		next:   func() arrival { return convert(server.Next(t)) },
		all:    func() []arrival { return mapAll(server.Requests(), convert) },
		revoke: func() { server.RevokeKey(server.Key().ID) },
	}
}

func startFCM(t *testing.T) provider {
	server := fcmtest.New(t)
	client, err := fcm.New(server.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	convert := func(r fcmtest.Request) arrival { return arrival{r.Connection, r.Header.Get("Authorization")} }
	return provider{
		Sender: client, Reconnecter: client, simulator: server,
		token: fcmtest.Token, unregistered: fcmtest.TokenUnregistered, bad: fcmtest.TokenBad,
		throttled: fcmtest.TokenThrottled, unavailable: fcmtest.TokenUnavailable,
		script: func(r reply) {
			own := fcmtest.Reply{Status: r.status, RetryAfter: r.retryAfter, HTML: r.html, Drop: r.drop, GoAway: r.goAway, Stall: r.stall, StallBody: r.stallBody}
			if r.expired {
				own.Status = 401
			}
			server.Script(func(fcmtest.Request) fcmtest.Reply { return own })
		},
		next:   func() arrival { return convert(server.Next(t)) },
		all:    func() []arrival { return mapAll(server.Requests(), convert) },
		revoke: func() { server.RevokeAccount(server.Account().KeyID) },
	}
}
