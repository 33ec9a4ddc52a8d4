package relay

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// Config is what a relay needs. Only DatabaseURL and Apps have no default.
type Config struct {
	DatabaseURL string
	// ListenURL is a direct connection for LISTEN, for when DatabaseURL leads to
	// a pooler. Behind a pooler and without it, the relay polls.
	ListenURL string
	// Schema is where the tables are, by default the connection's current schema.
	Schema string
	// NoMigrate checks the schema at the start instead of migrating it.
	NoMigrate bool
	Apps      Apps

	// MaxAttempts defaults to 3, and BackoffBase to 500 ms.
	MaxAttempts int
	BackoffBase time.Duration
	// HoldMax is how long a held lane's rows wait before they fail. It defaults
	// to an hour; a negative value fails them at once.
	HoldMax time.Duration
	// SendTimeout defaults to 20 s, and Lease to 30 s. A send ends before its
	// lease does, whatever SendTimeout says.
	SendTimeout time.Duration
	Lease       time.Duration

	// NoNotify stops the outbox's trigger from notifying, and polls instead.
	NoNotify bool
	// PollInterval is the safety poll's, a second by default. Without
	// notifications the relay polls at least every 200 ms.
	PollInterval time.Duration

	// Retention is how long finished rows are kept, RetentionFailed the same for
	// failed ones, and RetentionInactive for deactivated devices. Zero is for ever.
	Retention         time.Duration
	RetentionFailed   time.Duration
	RetentionInactive time.Duration
	// StaleAfter is the age for the view push_stale_devices, 90 days by default.
	StaleAfter time.Duration

	Logger *slog.Logger
	// Observe is called once each attempt's result is stored, one call at a time.
	// It must be quick.
	Observe func(Outcome)
}

func (c Config) completed() (Config, error) {
	if c.DatabaseURL == "" {
		return c, errors.New("relay: DatabaseURL is empty: give a postgres:// URL")
	}
	if c.MaxAttempts < 0 || min(c.BackoffBase, c.SendTimeout, c.Lease, c.PollInterval,
		c.Retention, c.RetentionFailed, c.RetentionInactive, c.StaleAfter) < 0 {
		return c, errors.New("relay: a count or a duration is negative: of those, only HoldMax may be")
	}
	c.MaxAttempts = cmp.Or(c.MaxAttempts, 3)
	c.BackoffBase = cmp.Or(c.BackoffBase, 500*time.Millisecond)
	c.HoldMax = cmp.Or(c.HoldMax, time.Hour)
	c.SendTimeout = cmp.Or(c.SendTimeout, 20*time.Second)
	// The lease's end is compared for equality with a timestamp of PostgreSQL's.
	c.Lease = cmp.Or(c.Lease, 30*time.Second).Truncate(time.Millisecond)
	if c.Lease < time.Second {
		return c, errors.New("relay: Lease is under a second: no send would fit in it")
	}
	c.PollInterval = cmp.Or(c.PollInterval, time.Second)
	c.StaleAfter = cmp.Or(c.StaleAfter, 90*24*time.Hour)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, nil
}

// Apps says how each app's rows are sent.
type Apps struct {
	// Routes is keyed by app_id.
	Routes map[string]map[outbox.Provider]Route
	// CatchAll lets the routes of "default" serve every app_id that has none.
	CatchAll bool
	// Events is keyed like Routes. That of "default" also covers every app_id without
	// routes. It holds for the whole database, so give every relay the same.
	Events map[string]Events
}

// Route is one app's way to one provider.
type Route struct {
	// Sender must be comparable, as a pointer is.
	Sender outbox.Sender
	// Audience, unless empty, is equal for apps whose credentials reach the same
	// devices. A token is looked up in those apps too.
	Audience string
	// Environment is the app's default. It is empty if the provider has only one.
	Environment outbox.Environment

	// RetryFloor is the least wait before another attempt or probe.
	RetryFloor time.Duration
	// RetryFor is how long a fault of the moment is retried at least, past
	// MaxAttempts. A held lane's rows wait as long, if it is over HoldMax.
	RetryFor time.Duration
	// Ramp is how long a lane takes to get back to full rate after a hold.
	Ramp time.Duration
	// RateLimit is in sends a second, per lane and relay. Zero is no limit.
	RateLimit float64
	// MaxInFlight bounds a lane's rows between claim and answer, 6,000 by default.
	MaxInFlight int
	// A recipient gets at most DigestCount messages in any DigestPer, across all
	// relays; rows beyond that are merged. It needs an [outbox.Digester].
	DigestCount int
	DigestPer   time.Duration
}

// Outcome is what became of one claim of a row. A user's row has one only if it
// ends without children.
type Outcome struct {
	ID string
	// App is the configured app whose credentials served the row, or empty. It
	// and Provider take few values, whatever the row holds.
	App      string
	Provider outbox.Provider
	Status   outbox.Status
	Code     outbox.Code
	// Due is when the row became due. SentAt is zero if nothing was sent.
	Due    time.Time
	SentAt time.Time
	// Latency is how long the provider took.
	Latency time.Duration
	// Traceparent is the row's header of that name, unchecked.
	Traceparent string
}
