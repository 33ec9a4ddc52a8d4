// Package channel is the seam between a way of delivering (APNs, email, ...)
// and the binary. A channel is one package that describes itself as a [Kind].
package channel

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net/netip"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// Kind describes a channel. Its settings live under the provider's name: the
// key "key_id" of "apns" is apns.key_id in the file and PUSH_APNS_KEY_ID in the
// environment. Every kind also gets retry_floor, retry_for and rate_limit. One
// with Digests gets digest_rate, and one with UserURLs gets allow_networks.
type Kind struct {
	Provider outbox.Provider
	Settings []Setting

	// RetryFloor is the default of the retry_floor setting.
	RetryFloor time.Duration
	// RetryFor is the default of the retry_for setting.
	RetryFor time.Duration
	// Ramp is how long a lane takes to get back to full rate after a hold.
	Ramp time.Duration
	// MaxInFlight bounds a lane's concurrent sends. Zero is the relay's default.
	MaxInFlight int
	// Digests says that the sender is an outbox.Digester.
	Digests bool
	// UserURLs says that an address is a URL, so that [Env.AllowNetworks] applies.
	UserURLs bool

	// Open builds one app's sender without dialling. It returns nil, nil when
	// the app has no credentials for this kind.
	Open func(Values, Env) (*Channel, error)
	// Simulate starts a stand-in for the provider, with generated credentials.
	Simulate func(SimulationEnv) (*Simulation, error)
}

// Setting is one key of a channel.
type Setting struct {
	Key  string
	Help string
	// Secret keeps the value out of messages and off the command line.
	Secret bool
	// MayBePath marks a value that is content or the path of a file with it. A
	// change to that file reloads the channel.
	MayBePath bool
	// Inherited makes an entry of the apps list fall back on the top-level
	// value, as suits an endpoint and does not suit a credential.
	Inherited bool
}

// Env is what a channel is given besides its own settings.
type Env struct {
	// RootCAs is the system's roots plus PUSH_CA_FILE; nil means the system's.
	RootCAs *x509.CertPool
	// AllowNetworks may be reached besides public addresses.
	AllowNetworks []netip.Prefix
	// FailOversize fails a message that is too large instead of cropping it.
	FailOversize bool
	Logger       *slog.Logger
}

// Channel is one app's open way to a provider.
type Channel struct {
	Sender outbox.Sender
	// Audience is equal for apps whose credentials reach the same devices, such
	// as the team and bundle id. It holds no secret and survives a key rotation.
	Audience string
	// Environment is the app's default. It is empty if the provider has only one.
	Environment outbox.Environment
	// CertificateExpiry is zero unless a client certificate authenticates.
	CertificateExpiry time.Time
	// MaxInFlight, unless zero, replaces the kind's bound with what these settings
	// can send at once, so that no send spends its time limit in a queue.
	MaxInFlight int
	// Check asks the provider about the credentials without delivering anything,
	// and says what it found. An error includes the remedy.
	Check func(context.Context) (finding string, err error)
	// Close drops the connections. It is called once no send is under way.
	Close func()
}
