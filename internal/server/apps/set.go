// Package apps turns settings into open channels, and reloads them while the
// relay runs.
package apps

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/outbox"
)

// App is one app_id and the providers that it has credentials for.
type App struct {
	ID     string
	Routes map[outbox.Provider]Route
	Events config.Events
}

// Route is one app's open channel, and the pace to use it at.
type Route struct {
	*channel.Channel
	Kind       channel.Kind
	RetryFloor time.Duration
	RetryFor   time.Duration
	// RateLimit is in sends a second. Zero is no limit.
	RateLimit float64
	// DigestCount is zero when digests are off.
	DigestCount int
	DigestPer   time.Duration

	// inputs stands for all that Channel was opened from.
	inputs digest
}

// Set is the apps at one moment. It never changes: a reload makes a new one.
type Set struct {
	config config.Config
	apps   []App
	// files is what the watched files held when the set was made.
	files snapshot

	kinds  []channel.Kind
	logger *slog.Logger
	keeper *keeper
}

// failure is a channel that could not be opened.
type failure struct {
	app    string
	inputs digest
	err    error
	// kept says that the channel of the set before stays in use.
	kept bool
}

// Open opens every channel that has credentials, without dialling. Its error
// has a line for each one that is wrong. Having no channel at all is no error.
func Open(cfg config.Config, kinds []channel.Kind, logger *slog.Logger) (*Set, error) {
	logger = cmp.Or(logger, slog.New(slog.DiscardHandler))
	empty := &Set{kinds: kinds, logger: logger, keeper: newKeeper()}
	files := watchedFiles(cfg, kinds)
	env, envErr := newEnv(cfg)
	set, failures := empty.successor(cfg, env, files)

	problems := []error{errors.Join(envErr, set.checkEvents())}
	for _, f := range failures {
		// A bad inherited value fails every app with the same words.
		if !slices.ContainsFunc(problems[1:], func(seen error) bool { return seen.Error() == f.err.Error() }) {
			problems = append(problems, f.err)
		}
	}
	if err := errors.Join(problems...); err != nil {
		set.Close()
		return nil, err
	}
	for _, app := range cfg.Apps {
		if app.ID != config.DefaultApp && set.routes(app.ID) == nil {
			logger.Warn("an app in the list has no credentials, so its rows fail as not_configured", "app", app.ID)
		}
	}
	set.warnOfExpiry()
	return set, nil
}

// Apps returns the apps that have at least one channel. Callers only read it.
func (s *Set) Apps() []App { return s.apps }

// CatchAll says that there is no apps list: the app "default" serves every app_id.
func (s *Set) CatchAll() bool { return s.config.CatchAll }

// Close closes the channels of this set and of all that [Set.Watch] made from
// it. Call it once no send is under way.
func (s *Set) Close() { s.keeper.closeAll() }

func (s *Set) routes(id string) map[outbox.Provider]Route {
	for _, app := range s.apps {
		if app.ID == id {
			return app.Routes
		}
	}
	return nil
}

// successor makes the set for cfg. It shares with s every channel whose inputs
// are the same, or whose replacement does not open.
func (s *Set) successor(cfg config.Config, env channel.Env, files snapshot) (*Set, []failure) {
	next := &Set{config: cfg, files: files, kinds: s.kinds, logger: s.logger, keeper: s.keeper}
	var failures []failure
	for _, app := range cfg.Apps {
		env.Logger = s.logger.With("app", app.ID)
		before, routes := s.routes(app.ID), map[outbox.Provider]Route{}
		for _, kind := range s.kinds {
			settings := app.Channels[kind.Provider]
			env.AllowNetworks = cfg.NetworksOf(settings)
			old := before[kind.Provider]
			route := Route{
				Channel: old.Channel, inputs: old.inputs, Kind: kind,
				RetryFloor: settings.RetryFloor, RetryFor: settings.RetryFor, RateLimit: settings.RateLimit,
				DigestCount: settings.DigestCount, DigestPer: settings.DigestPer,
			}
			if inputs := files.inputsOf(cfg, kind, settings); inputs != old.inputs {
				if opened, err := kind.Open(settings.Values, env); err != nil {
					failures = append(failures, failure{app: app.ID, inputs: inputs, err: err, kept: old.Channel != nil})
				} else {
					route.Channel, route.inputs = opened, inputs
				}
			}
			if route.Channel != nil {
				s.keeper.add(route.Channel)
				routes[kind.Provider] = route
			}
		}
		if len(routes) > 0 {
			next.apps = append(next.apps, App{ID: app.ID, Routes: routes, Events: app.Events})
		}
	}
	return next, failures
}

// channelsNotIn lists the channels of s that other does not use.
func (s *Set) channelsNotIn(other *Set) []*channel.Channel {
	var missing []*channel.Channel
	for _, app := range s.apps {
		others := other.routes(app.ID)
		for provider, route := range app.Routes {
			if others[provider].Channel != route.Channel {
				missing = append(missing, route.Channel)
			}
		}
	}
	return missing
}

// sameAs tells whether a relay would see no difference between the two.
func (s *Set) sameAs(other *Set) bool {
	return s.CatchAll() == other.CatchAll() && slices.EqualFunc(s.apps, other.apps, func(a, b App) bool {
		sameEvents := a.Events.URL == b.Events.URL && slices.Equal(a.Events.Types, b.Events.Types)
		return a.ID == b.ID && sameEvents && maps.EqualFunc(a.Routes, b.Routes, func(a, b Route) bool {
			return a.Channel == b.Channel && a.RetryFloor == b.RetryFloor && a.RetryFor == b.RetryFor && a.RateLimit == b.RateLimit &&
				a.DigestCount == b.DigestCount && a.DigestPer == b.DigestPer
		})
	})
}

func (s *Set) warnOfExpiry() {
	const notice, day = 30 * 24 * time.Hour, 24 * time.Hour
	for _, app := range s.apps {
		for provider, route := range app.Routes {
			left := time.Until(route.CertificateExpiry)
			if route.CertificateExpiry.IsZero() || left > notice || !s.keeper.dueWarning(route.Channel, day) {
				continue
			}
			state := "expires soon"
			if left <= 0 {
				state = "has expired"
			}
			s.logger.Warn(fmt.Sprintf("%s: the certificate %s: renew it and replace the file", provider, state),
				"app", app.ID, "expires", route.CertificateExpiry)
		}
	}
}
