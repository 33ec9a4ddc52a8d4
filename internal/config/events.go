package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	eventsURL  = "events_url"
	eventTypes = "events"
)

var knownEvents = []outbox.EventType{
	outbox.EventPushDelivered, outbox.EventPushFailed, outbox.EventPushSkipped,
	outbox.EventPushOpened, outbox.EventDeviceDeactivated, outbox.EventCampaignFinished,
}

// Events says which of an app's changes are reported, and where. It is zero if none is.
type Events struct {
	URL string
	// Name is the URL's setting, as the user wrote it.
	Name  string
	Types []outbox.EventType
}

// buildEvents lets an entry fall back on the top level for each of the two settings.
func buildEvents(top map[string]value, e entry) (events Events, problems []error) {
	url, types := cmp.Or(e.own(eventsURL), top[eventsURL]), cmp.Or(e.own(eventTypes), top[eventTypes])
	wanted, err := parseEventTypes(types.text)
	if err != nil {
		problems = append(problems, fmt.Errorf("%s: %w", types.name, err))
	}
	if url.text == "" || isOff(url.text) {
		return Events{}, problems
	}
	target, err := httppost.ParseURL(url.text)
	if err == nil && strings.ContainsFunc(url.text, unicode.IsSpace) {
		err = errors.New("has a space in it: give one URL, with symbols percent-encoded")
	}
	if err != nil {
		return Events{}, append(problems, fmt.Errorf("%s %w", url.name, err))
	}
	if len(wanted) > 0 {
		events = Events{URL: target.String(), Name: url.name, Types: wanted}
	}
	return events, problems
}

func parseEventTypes(text string) (types []outbox.EventType, err error) {
	if isOff(text) {
		return nil, nil
	}
	for _, word := range strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,;"'[]`, r) }) {
		switch wanted := outbox.EventType(strings.ToLower(word)); {
		case wanted == "all" || wanted == "*":
			types = append(types, knownEvents...)
		case slices.Contains(knownEvents, wanted):
			types = append(types, wanted)
		case strings.Contains(text, "://"):
			return nil, errors.New("it takes the types of event, not a URL: put that in events_url or PUSH_EVENTS_URL")
		default:
			return nil, refuse(word, fmt.Sprintf("is no type of event: use all, none, or some of %v", knownEvents))
		}
	}
	slices.Sort(types)
	return slices.Compact(types), nil
}

// EventsSigner returns the app whose webhook channel sends an app's events: itself, or else the
// default app. Its error says that neither has one.
func (c Config) EventsSigner(app App) (App, error) {
	for _, signer := range []App{app, c.Apps[0]} {
		if len(signer.Channels[outbox.ProviderWebhook].Values.Text) > 0 {
			return signer, nil
		}
	}
	return App{}, fmt.Errorf(`%s: events are signed, and app %q has no secret for that: set PUSH_WEBHOOK_SECRET, as made by: echo "whsec_$(openssl rand -base64 32)"`,
		app.Events.Name, app.ID)
}
