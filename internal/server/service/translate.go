package service

import (
	"cmp"
	"errors"
	"time"

	"github.com/pushrelay/pushrelay/internal/server/apps"
	"github.com/pushrelay/pushrelay/internal/server/telemetry"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

func relayConfig(o Options) (relay.Config, error) {
	cfg := o.Config
	databaseURL, databaseErr := cfg.DatabaseURL()
	listenURL, listenErr := cfg.ListenURL()
	return relay.Config{
		DatabaseURL: databaseURL,
		ListenURL:   listenURL,
		Schema:      cfg.DatabaseSchema,
		NoMigrate:   o.NoMigrate,
		Apps:        relayApps(o.Apps),
		Logger:      o.Logger,

		MaxAttempts: cfg.MaxAttempts,
		// A zero in the settings means zero. To the relay it would mean the default.
		BackoffBase: cmp.Or(cfg.BackoffBase, time.Nanosecond),
		HoldMax:     cmp.Or(cfg.HoldMax, -1),
		SendTimeout: cfg.SendTimeout,
		Lease:       cfg.Lease,

		NoNotify:     !cfg.Notify,
		PollInterval: cfg.PollInterval,

		Retention:         cfg.Retention,
		RetentionFailed:   cfg.RetentionFailed,
		RetentionInactive: cfg.DevicesInactiveRetention,
		StaleAfter:        cfg.DevicesStaleAfter,
	}, errors.Join(databaseErr, listenErr)
}

func relayApps(set *apps.Set) relay.Apps {
	all := relay.Apps{Routes: map[string]map[outbox.Provider]relay.Route{}, Events: map[string]relay.Events{}, CatchAll: set.CatchAll()}
	for _, app := range set.Apps() {
		routes := map[outbox.Provider]relay.Route{}
		for provider, route := range app.Routes {
			routes[provider] = relay.Route{
				Sender:      route.Sender,
				Audience:    route.Audience,
				Environment: route.Environment,
				RetryFloor:  route.RetryFloor,
				RetryFor:    route.RetryFor,
				Ramp:        route.Kind.Ramp,
				RateLimit:   route.RateLimit,
				MaxInFlight: cmp.Or(route.MaxInFlight, route.Kind.MaxInFlight),
				DigestCount: route.DigestCount,
				DigestPer:   route.DigestPer,
			}
		}
		all.Routes[app.ID] = routes
		if app.Events.URL != "" {
			all.Events[app.ID] = relay.Events{URL: app.Events.URL, Types: app.Events.Types}
		}
	}
	return all
}

func telemetryApps(set *apps.Set) telemetry.Apps {
	all := telemetry.Apps{CatchAll: set.CatchAll()}
	for _, app := range set.Apps() {
		for provider, route := range app.Routes {
			all.Channels = append(all.Channels, telemetry.Channel{
				App: app.ID, Provider: provider, CertificateExpiry: route.CertificateExpiry,
			})
		}
	}
	return all
}
