// Package config reads the settings: flags over the environment over a YAML
// file. It learns the channels' settings from the kinds that it is given.
package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/outbox"
)

// DefaultApp is the app that the top-level credentials belong to.
const DefaultApp = "default"

// Config is a checked set of settings. Defaults are filled in, so a zero is one
// that the user asked for.
type Config struct {
	// File is the absolute path of the YAML file, if there is one, and FileSum
	// the digest of the bytes that were read from it.
	File    string
	FileSum [sha256.Size]byte

	// DatabaseSchema is empty where the URL or the connection decides.
	DatabaseSchema string

	MaxAttempts  int
	BackoffBase  time.Duration
	HoldMax      time.Duration
	SendTimeout  time.Duration
	Lease        time.Duration
	Notify       bool
	PollInterval time.Duration

	// A retention of zero keeps for ever.
	Retention                time.Duration
	RetentionFailed          time.Duration
	DevicesInactiveRetention time.Duration
	DevicesStaleAfter        time.Duration

	// HTTPAddr is empty when the server is off.
	HTTPAddr string
	APIToken string

	CAFile        string
	AllowNetworks []netip.Prefix
	FailOversize  bool

	LogLevel slog.Level
	// LogFormat is "auto", "text" or "json".
	LogFormat   string
	PostgresBin string

	// Apps starts with [DefaultApp], whether or not it has credentials.
	Apps []App
	// CatchAll says that there is no apps list: DefaultApp serves every app_id.
	CatchAll bool

	values map[string]value
}

// App is one app's settings, with an entry for every kind.
type App struct {
	ID       string
	Channels map[outbox.Provider]Channel
	Events   Events
}

// Channel is one app's settings for one kind.
type Channel struct {
	// Values holds the kind's own settings, for its Open to check.
	Values     channel.Values
	RetryFloor time.Duration
	// RetryFor is zero when the number of attempts and HoldMax alone decide.
	RetryFor time.Duration
	// RateLimit is in sends a second. Zero is no limit.
	RateLimit float64
	// DigestCount is zero when digests are off.
	DigestCount int
	DigestPer   time.Duration
	// OwnNetworks is nil where the shared list applies, and empty for "none".
	OwnNetworks []netip.Prefix
}

// NetworksOf returns the ranges that a channel may reach besides public addresses.
func (c Config) NetworksOf(settings Channel) []netip.Prefix {
	if settings.OwnNetworks != nil {
		return settings.OwnNetworks
	}
	return c.AllowNetworks
}

// Name gives a top-level setting, such as "ca_file", as the user wrote it.
func (c Config) Name(key string) string {
	if given := c.values[canonical(key)]; given.name != "" {
		return given.name
	}
	return variable(key)
}

// Given tells a top-level setting that the user wrote from one left at its default.
func (c Config) Given(key string) bool { return c.values[canonical(key)].name != "" }

// DatabaseURL returns the connection string, or says that it is missing or
// malformed. Only the commands that need a database ask.
func (c Config) DatabaseURL() (string, error) {
	url := c.values[databaseURL]
	if url.text == "" {
		return "", errors.New("DATABASE_URL is not set: set it, or pass --database-url, as in postgres://user:password@host:5432/database")
	}
	return checkedURL(url)
}

// ListenURL returns the connection string for LISTEN, or "" if it has none of
// its own.
func (c Config) ListenURL() (string, error) {
	url := c.values[listenURL]
	if url.text == "" {
		return "", nil
	}
	return checkedURL(url)
}

func checkedURL(url value) (string, error) {
	if _, err := dburl.Parse(url.text, "", ""); err != nil {
		return "", fmt.Errorf("%s %w", url.name, err)
	}
	return url.text, nil
}

// CheckHTTP refuses to serve beyond loopback without a token.
func (c Config) CheckHTTP() error {
	if c.HTTPAddr == "" || c.APIToken != "" {
		return nil
	}
	host, _, _ := net.SplitHostPort(c.HTTPAddr)
	if ip, err := netip.ParseAddr(host); strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback() {
		return nil
	}
	return fmt.Errorf("%s: %s is open to other machines, so PUSH_API_TOKEN is required: set it to a long random secret, or listen on 127.0.0.1",
		c.Name("http.addr"), c.HTTPAddr)
}

// NeedsRestart names the settings that differ in next and that a running relay
// cannot take up.
func (c Config) NeedsRestart(next Config) []string {
	var names []string
	for _, s := range general {
		id := canonical(s.key)
		switch {
		case s.reloads || c.values[id].text == next.values[id].text:
		case next.values[id].name != "":
			names = append(names, next.Name(s.key))
		default:
			names = append(names, c.Name(s.key))
		}
	}
	return names
}
