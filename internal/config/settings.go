package config

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/dburl"
)

const (
	databaseURL = "database_url"
	listenURL   = "database_listen_url"
	retryFor    = "retry_for"
	prefix      = "PUSH_"
)

// shape is what a setting's value is, beyond plain text.
type shape int

const (
	plain shape = iota
	list
	path
	contentOrPath
)

type setting struct {
	// key is the name in the file. The variable and the flag derive from it.
	key      string
	help     string
	fallback string
	shape    shape
	secret   bool
	// reloads says that a running relay takes up a change.
	reloads bool
	// inherited says that an entry of the apps list falls back on the top level.
	inherited bool
	// perApp says that a general setting may also stand in an entry of the apps list.
	perApp bool

	// At most one of these is set. Neither is for what is checked elsewhere.
	apply     func(*Config, string) error
	applyLane func(*Channel, string) error
}

// into makes a setting's apply function from a field and a parser.
func into[S, T any](field func(*S) *T, parse func(string) (T, error)) func(*S, string) error {
	return func(target *S, text string) (err error) {
		*field(target), err = parse(text)
		return err
	}
}

// general lists the settings that belong to no channel.
var general = []setting{
	{key: "database.url", help: "PostgreSQL connection string (also DATABASE_URL)"},
	{key: "database.schema", help: "schema of the tables, which migrate creates; else the connection's current one",
		apply: func(c *Config, text string) error { c.DatabaseSchema = text; return dburl.CheckSchema(text) }},
	{key: "database.listen_url", secret: true},
	{key: "retry.max_attempts", fallback: "3", help: "attempts before a row fails",
		apply: into(func(c *Config) *int { return &c.MaxAttempts }, parseAttempts)},
	{key: "retry.backoff_base_ms", fallback: "500", help: "first retry delay in milliseconds; it doubles up to 30s",
		apply: into(func(c *Config) *time.Duration { return &c.BackoffBase }, parseMilliseconds)},
	{key: retryFor, reloads: true, perApp: true, help: "how long a passing fault is retried, past the attempts; each channel has its own default"},
	{key: "hold_max", fallback: "1h", help: "how long the rows of a held lane wait before they fail",
		apply: into(func(c *Config) *time.Duration { return &c.HoldMax }, ParseDuration)},
	{key: "send_timeout", fallback: "20s", help: "how long a send may take",
		apply: into(func(c *Config) *time.Duration { return &c.SendTimeout }, atLeast(time.Millisecond))},
	{key: "lease", fallback: "30s", help: "how long a claimed row belongs to one relay",
		apply: into(func(c *Config) *time.Duration { return &c.Lease }, atLeast(time.Second))},
	{key: "notify", fallback: "true", help: "wake on NOTIFY; false turns it off and polls",
		apply: into(func(c *Config) *bool { return &c.Notify }, parseBool)},
	{key: "poll_interval", fallback: "1s", help: "time between safety polls",
		apply: into(func(c *Config) *time.Duration { return &c.PollInterval }, atLeast(time.Millisecond))},
	{key: "retention", fallback: "7d", help: "how long finished rows are kept; 0 is for ever",
		apply: into(func(c *Config) *time.Duration { return &c.Retention }, parseRetention)},
	{key: "retention_failed", fallback: "30d", help: "how long failed rows are kept; 0 is for ever",
		apply: into(func(c *Config) *time.Duration { return &c.RetentionFailed }, parseRetention)},
	{key: "devices.inactive_retention", fallback: "60d", help: "how long inactive devices are kept; 0 is for ever",
		apply: into(func(c *Config) *time.Duration { return &c.DevicesInactiveRetention }, parseRetention)},
	{key: "devices.stale_after", fallback: "90d", help: "how long unused before a device is listed as stale",
		apply: into(func(c *Config) *time.Duration { return &c.DevicesStaleAfter }, atLeast(time.Second))},
	{key: "http.addr", fallback: "127.0.0.1:8080", help: "address of the HTTP server, or off",
		apply: into(func(c *Config) *string { return &c.HTTPAddr }, parseAddress)},
	{key: "api_token", secret: true,
		apply: into(func(c *Config) *string { return &c.APIToken }, parseToken)},
	{key: "ca_file", shape: path, reloads: true, help: "PEM file with extra roots for outgoing TLS",
		apply: func(c *Config, text string) error { c.CAFile = text; return nil }},
	{key: "allow_networks", shape: list, reloads: true, help: "CIDR ranges that may be reached besides public addresses",
		apply: into(func(c *Config) *[]netip.Prefix { return &c.AllowNetworks }, parseNetworks)},
	{key: "oversize", fallback: "crop", reloads: true, help: "what to do with a message that is too large: crop or fail",
		apply: into(func(c *Config) *bool { return &c.FailOversize }, parseOversize)},
	{key: eventsURL, secret: true, reloads: true, perApp: true},
	{key: eventTypes, shape: list, reloads: true, perApp: true, fallback: "push.failed,device.deactivated,campaign.finished",
		help: "the types of event that go to PUSH_EVENTS_URL, or all"},
	{key: "log.level", fallback: "info", help: "debug, info, warn or error",
		apply: into(func(c *Config) *slog.Level { return &c.LogLevel }, parseLevel)},
	{key: "log.format", fallback: "auto", help: "text, json, or auto: text on a terminal",
		apply: into(func(c *Config) *string { return &c.LogFormat }, parseFormat)},
	{key: "postgres_bin", shape: path, help: "folder of the PostgreSQL binaries for a private server",
		apply: func(c *Config, text string) error { c.PostgresBin = text; return nil }},
}

// settingsOf lists a kind's own settings, and those that every kind gets.
func settingsOf(kind channel.Kind) []setting {
	block := string(kind.Provider) + "."
	var settings []setting
	for _, own := range kind.Settings {
		s := setting{key: block + own.Key, help: own.Help, secret: own.Secret, inherited: own.Inherited}
		if own.MayBePath {
			s.shape = contentOrPath
		}
		settings = append(settings, s)
	}
	settings = append(settings,
		setting{key: block + "retry_floor", fallback: kind.RetryFloor.String(), inherited: true, help: "shortest delay before a retry",
			applyLane: into(func(c *Channel) *time.Duration { return &c.RetryFloor }, ParseDuration)},
		setting{key: block + retryFor, inherited: true, help: "how long a passing fault is retried; " + kind.RetryFor.String() + " unless --retry-for says otherwise",
			applyLane: into(func(c *Channel) *time.Duration { return &c.RetryFor }, parseRetryFor)},
		setting{key: block + "rate_limit", fallback: "0", inherited: true, help: "sends a second per lane and relay; 0 is no limit",
			applyLane: into(func(c *Channel) *float64 { return &c.RateLimit }, parseRateLimit)})
	if kind.Digests {
		settings = append(settings, setting{key: block + "digest_rate", fallback: "off", inherited: true,
			help: "messages per recipient, such as 5/1m, before waiting rows are merged",
			applyLane: func(c *Channel, text string) (err error) {
				c.DigestCount, c.DigestPer, err = parseDigestRate(text)
				return err
			}})
	}
	if kind.UserURLs {
		settings = append(settings, setting{key: block + "allow_networks", shape: list, inherited: true,
			help: "CIDR ranges for this channel alone, in place of --allow-networks",
			applyLane: func(c *Channel, text string) error {
				networks, err := parseNetworks(text)
				c.OwnNetworks = append([]netip.Prefix{}, networks...)
				return err
			}})
	}
	return settings
}

// appCatalogue holds what an entry of the apps list may set.
func appCatalogue(kinds []channel.Kind) catalogue {
	return newCatalogue(slices.DeleteFunc(slices.Clone(general), func(s setting) bool { return !s.perApp }), kinds)
}

// catalogue holds settings by their canonical names.
type catalogue map[string]setting

func newCatalogue(settings []setting, kinds []channel.Kind) catalogue {
	settings = slices.Clone(settings)
	for _, kind := range kinds {
		settings = append(settings, settingsOf(kind)...)
	}
	known := catalogue{}
	for _, s := range settings {
		known[canonical(s.key)] = s
	}
	return known
}

// hasBlock tells whether id is the first part of some setting's name.
func (known catalogue) hasBlock(id string) bool {
	for other := range known {
		if strings.HasPrefix(other, id+"_") {
			return true
		}
	}
	return false
}

// nearest returns the key that id is most likely a slip for. A key that only
// lacks its block, or is cut short, counts as one edit away.
func (known catalogue) nearest(id string) (key string, distance int) {
	type candidate struct {
		key            string
		distance, tied int
	}
	var candidates []candidate
	for other, s := range known {
		edits := levenshtein.ComputeDistance(id, other)
		c := candidate{s.key, edits, edits}
		if strings.HasSuffix(other, "_"+id) || strings.HasPrefix(other, id+"_") {
			c.distance = 1
		}
		candidates = append(candidates, c)
	}
	best := slices.MinFunc(candidates, func(a, b candidate) int {
		return cmp.Or(a.distance-b.distance, a.tied-b.tied, strings.Compare(a.key, b.key))
	})
	return best.key, best.distance
}

var separators = strings.NewReplacer(".", "_", "-", "_")

// canonical makes one name of a setting's spellings: a.b_c, a_b_c and A-B-C.
func canonical(name string) string { return separators.Replace(strings.ToLower(name)) }

func variable(key string) string { return prefix + strings.ToUpper(canonical(key)) }

func flagName(key string) string { return strings.ReplaceAll(canonical(key), "_", "-") }
