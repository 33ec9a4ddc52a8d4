package relay

import (
	"cmp"
	"slices"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const (
	defaultApp         = "default"
	defaultMaxInFlight = 6000
)

// routeTable is an [Apps] made ready for look-ups. It never changes.
type routeTable struct {
	apps         map[string]map[outbox.Provider]*route
	catchAll     bool
	eventTargets []store.EventTarget
}

type route struct {
	Route
	app string
	// peers are the apps whose credentials reach the same devices, app included.
	peers []string
	// digester is nil unless the route limits what each recipient gets.
	digester  outbox.Digester
	confirmer outbox.Confirmer
	lane      lane.Config
}

func newRouteTable(apps Apps, cfg Config) *routeTable {
	type audience struct {
		provider outbox.Provider
		name     string
	}
	table := &routeTable{apps: map[string]map[outbox.Provider]*route{}, catchAll: apps.CatchAll}
	members := map[audience][]string{}
	for app, routes := range apps.Routes {
		for provider, r := range routes {
			if r.Audience != "" {
				members[audience{provider, r.Audience}] = append(members[audience{provider, r.Audience}], app)
			}
		}
	}
	for app, routes := range apps.Routes {
		table.apps[app] = map[outbox.Provider]*route{}
		for provider, r := range routes {
			if r.Sender == nil {
				continue
			}
			peers := members[audience{provider, r.Audience}]
			if peers == nil {
				peers = []string{app}
			}
			table.apps[app][provider] = newRoute(r, app, peers, cfg)
		}
	}
	table.addEvents(apps, cfg)
	return table
}

func newRoute(given Route, app string, peers []string, cfg Config) *route {
	r := &route{Route: given, app: app, peers: peers, lane: lane.Config{
		Credentials: given.Sender, MaxInFlight: cmp.Or(max(given.MaxInFlight, 0), defaultMaxInFlight),
		RateLimit: given.RateLimit, Ramp: given.Ramp, RetryFloor: given.RetryFloor, RetryFor: given.RetryFor,
		HoldMax: cfg.HoldMax, Backoff: cfg.BackoffBase, TimeLimit: min(cfg.SendTimeout, cfg.Lease),
	}}
	if r.DigestCount > 0 && r.DigestPer > 0 {
		r.digester, _ = r.Sender.(outbox.Digester)
	}
	r.confirmer, _ = r.Sender.(outbox.Confirmer)
	return r
}

// lane is a [schedule.Router].
func (t *routeTable) lane(to push.Destination) (key push.Destination, cfg lane.Config, ok bool) {
	r := t.find(to.App, to.Provider)
	if r == nil {
		return key, cfg, false
	}
	cfg = r.lane
	cfg.PerHost = to.Host != ""
	return r.laneKey(to), cfg, true
}

// serving returns the configured app that serves an app_id, or "".
func (t *routeTable) serving(app string) string {
	if _, listed := t.apps[app]; listed {
		return app
	}
	if t.catchAll {
		return defaultApp
	}
	return ""
}

// find returns nil if the app has no credentials for the provider.
func (t *routeTable) find(app string, provider outbox.Provider) *route {
	return t.apps[t.serving(app)][provider]
}

// peers lists the apps whose devices count for a destination's tokens. Nil means all.
func (t *routeTable) peers(to push.Destination) []string {
	if t.catchAll && t.serving(to.App) == defaultApp {
		return nil
	}
	if r := t.find(to.App, to.Provider); r != nil {
		return r.peers
	}
	// The provider is not known until the device is.
	peers := []string{to.App}
	for _, r := range t.apps[to.App] {
		peers = append(peers, r.peers...)
	}
	slices.Sort(peers)
	return slices.Compact(peers)
}

func (t *routeTable) peersByLane(requests []push.Request) store.Peers {
	byLane := store.Peers{}
	for _, r := range requests {
		if peers := t.peers(push.ParseDestination(r.Queue.Lane)); peers != nil {
			byLane[r.Queue.Lane] = peers
		}
	}
	return byLane
}

// laneKey gives the lane that a destination's rows take on this route.
func (r *route) laneKey(to push.Destination) push.Destination {
	return push.Destination{Provider: to.Provider, Environment: r.environment(to.Environment), Host: to.Host, App: r.app}
}

func (r *route) environment(asked outbox.Environment) outbox.Environment {
	if r.Environment == "" {
		return ""
	}
	return cmp.Or(asked, r.Environment)
}

// defaultProvider mirrors the SQL function push_default_provider.
func defaultProvider(platform outbox.Platform) outbox.Provider {
	switch platform {
	case outbox.PlatformIOS:
		return outbox.ProviderAPNs
	case outbox.PlatformAndroid:
		return outbox.ProviderFCM
	case outbox.PlatformWeb:
		return outbox.ProviderWebPush
	}
	return outbox.Provider(platform)
}
