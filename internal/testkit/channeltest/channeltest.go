// Package channeltest opens a channel against its simulator or a scripted server.
package channeltest

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/outbox"
)

// ID is a row's id.
const ID = "01947a2e-7c3b-7def-8a41-5e2a7d90b6f3"

var certificate = sync.OnceValue(func() tls.Certificate {
	certificate, err := simtls.New()
	if err != nil {
		panic(err)
	}
	return certificate
})

// Certificate is what the tests' servers serve.
func Certificate() tls.Certificate { return certificate() }

// Env trusts [Certificate] and allows loopback.
func Env() channel.Env {
	return channel.Env{
		RootCAs:       simtls.Pool(Certificate()),
		AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
	}
}

// Values names each setting by its key.
func Values(settings map[string]string) channel.Values {
	return channel.Values{Text: settings, Name: func(key string) string { return key }}
}

// Open opens a channel until the test ends.
func Open(t testing.TB, kind channel.Kind, settings map[string]string, env channel.Env) *channel.Channel {
	t.Helper()
	opened, err := kind.Open(Values(settings), env)
	if err != nil || opened == nil {
		t.Fatalf("Open = %v, %v", opened, err)
	}
	t.Cleanup(opened.Close)
	return opened
}

// Simulated is a simulator, and a channel that leads to it.
type Simulated struct {
	*channel.Channel
	Simulation *channel.Simulation
	Arrivals   simserver.Journal[channel.Arrival]
}

// Simulate starts a simulator in dir, at addr or with "" at a free port.
func Simulate(t testing.TB, kind channel.Kind, dir, addr string) *Simulated {
	t.Helper()
	s := &Simulated{}
	var err error
	s.Simulation, err = kind.Simulate(channel.SimulationEnv{
		Addr: addr, Certificate: Certificate(), Dir: dir,
		Arrived: func(a channel.Arrival) { s.Arrivals.Add(a, true) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Simulation.Close)
	s.Channel = Open(t, kind, s.Simulation.Settings, Env())
	return s
}

// Deliver sends m, by default to the simulator's own address, and returns what arrived.
func (s *Simulated) Deliver(t testing.TB, m outbox.Message) (channel.Arrival, outbox.Result) {
	t.Helper()
	if m.DeviceToken == "" {
		m.DeviceToken = s.Simulation.Token
	}
	before := s.Arrivals.Accepted()
	result := Send(t, s.Channel, m)
	arrivals := s.Arrivals.All()[before:]
	if result.Fault != outbox.FaultNone || len(arrivals) != 1 {
		t.Fatalf("%d messages arrived, with the result %+v", len(arrivals), result)
	}
	return arrivals[0], result
}

// Serve runs an HTTPS server until the test ends.
func Serve(t testing.TB, handler http.HandlerFunc) *simserver.Server {
	t.Helper()
	server, err := simserver.Start(simserver.Config{Certificate: Certificate(), Handler: handler})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// Send gives m the id [ID] unless it has one, and demands a verdict.
func Send(t testing.TB, c *channel.Channel, m outbox.Message) outbox.Result {
	t.Helper()
	if m.ID == "" {
		m.ID = ID
	}
	result, err := c.Sender.Send(t.Context(), m)
	if err != nil {
		t.Fatalf("Send gave no verdict: %v", err)
	}
	return result
}

// Expect compares a verdict. Its reason must hold want's, and none of the secrets.
func Expect(t testing.TB, got, want outbox.Result, secrets ...string) {
	t.Helper()
	for _, secret := range secrets {
		if strings.Contains(got.Reason, secret) {
			t.Errorf("the reason %q shows %q", got.Reason, secret)
		}
	}
	if strings.Contains(got.Reason, want.Reason) {
		want.Reason = got.Reason
	}
	if got != want {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// Refused is the verdict on a message that was not sent.
func Refused(code outbox.Code, reason string) outbox.Result {
	return outbox.Result{Fault: outbox.FaultMessage, Code: code, Unsent: true, Reason: reason}
}

// Failed is the verdict on a message that the provider did not take.
func Failed(fault outbox.Fault, code outbox.Code, reason string) outbox.Result {
	return outbox.Result{Fault: fault, Code: code, Reason: reason}
}

// Held is the verdict that holds a lane.
func Held(code outbox.Code, reason string) outbox.Result {
	return outbox.Result{Fault: outbox.FaultLane, Code: code, Unsent: true, Reason: reason}
}
