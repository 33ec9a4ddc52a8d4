package relay

import (
	"cmp"
	"context"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

// eventsProvider stands for the provider in the lane of an app's events. With a lane and a
// budget of their own, they hold up no push, not even a webhook to the same host.
const eventsProvider outbox.Provider = "events"

// Events says which changes are reported to an app, and where. They are sent by the app's
// route for webhooks, or without one by that of the app "default".
type Events struct {
	URL   string
	Types []outbox.EventType
}

// addEvents gives the apps their routes for events. An app without a URL gets one too, for
// the events that were stored while it had one.
func (t *routeTable) addEvents(apps Apps, cfg Config) {
	for app, routes := range t.apps {
		if webhook := cmp.Or(routes[outbox.ProviderWebhook], t.apps[defaultApp][outbox.ProviderWebhook]); webhook != nil {
			given := webhook.Route
			given.Sender = eventSender{given.Sender, apps.Events[app].URL}
			routes[eventsProvider] = newRoute(given, app, []string{app}, cfg)
		}
	}
	if len(apps.Events) == 0 {
		return
	}
	for app := range t.apps {
		target := store.EventTarget{App: app, SentBy: app, URL: apps.Events[app].URL}
		if app == defaultApp {
			target.App = ""
		}
		for _, wanted := range apps.Events[app].Types {
			if target.URL != "" {
				target.Types = append(target.Types, string(wanted))
			}
		}
		t.eventTargets = append(t.eventTargets, target)
	}
}

// eventSender sends to the URL as it is set now, so that a corrected one gets the events that waited.
type eventSender struct {
	webhook outbox.Sender
	url     string
}

func (s eventSender) addressed(m outbox.Message) outbox.Message {
	m.Provider, m.DeviceToken = outbox.ProviderWebhook, cmp.Or(s.url, m.DeviceToken)
	return m
}

func (s eventSender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	return s.webhook.Send(ctx, s.addressed(m))
}

func (s eventSender) Reconnect(m outbox.Message) {
	if fresh, ok := s.webhook.(outbox.Reconnecter); ok {
		fresh.Reconnect(s.addressed(m))
	}
}
