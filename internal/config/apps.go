package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/outbox"
)

// entry is one item of the file's apps list.
type entry struct {
	id     string
	values map[string]value
}

func (e entry) name(key string) string { return fmt.Sprintf("%s of app %q", key, e.id) }

// own returns a value that the entry itself sets, or the zero one.
func (e entry) own(id string) value {
	given, ok := e.values[id]
	if ok {
		given.name = e.name(given.name)
	}
	return given
}

// buildApps gives each app its settings for every kind, the default app first.
func buildApps(top map[string]value, entries []entry, kinds []channel.Kind) ([]App, error) {
	ordered := []entry{{id: DefaultApp}}
	for _, e := range entries {
		if e.id == DefaultApp {
			ordered[0] = e
		} else {
			ordered = append(ordered, e)
		}
	}

	var apps []App
	var problems []error
	for _, e := range ordered {
		app := App{ID: e.id, Channels: map[outbox.Provider]Channel{}}
		var found []error
		app.Events, found = buildEvents(top, e)
		for _, kind := range kinds {
			built, more := buildChannel(kind, top, e)
			app.Channels[kind.Provider], found = built, append(found, more...)
		}
		for _, problem := range found {
			// A bad top-level value comes again with each app that inherits it.
			if !slices.ContainsFunc(problems, func(seen error) bool { return seen.Error() == problem.Error() }) {
				problems = append(problems, problem)
			}
		}
		apps = append(apps, app)
	}
	return apps, errors.Join(problems...)
}

func buildChannel(kind channel.Kind, top map[string]value, e entry) (Channel, []error) {
	settings, block := settingsOf(kind), string(kind.Provider)+"."
	var problems []error

	listed, atTop := firstCredential(settings, e.values), firstCredential(settings, top)
	usesTop := e.id == DefaultApp && listed.text == ""
	if e.id == DefaultApp && listed.text != "" && atTop.text != "" {
		problems = append(problems, fmt.Errorf("%s: the top level is that app too, and has %s: keep its %s settings in one of the two places",
			e.name(listed.name), atTop.name, kind.Provider))
	}

	// A key that is missing is named in the style of its neighbours.
	missing := func(key string) string {
		switch {
		case !usesTop:
			return e.name(block + key)
		case atTop.inFile:
			return block + key
		}
		return variable(block + key)
	}
	names := map[string]string{}
	built := Channel{Values: channel.Values{Text: map[string]string{}, Name: func(key string) string {
		if name, ok := names[key]; ok {
			return name
		}
		return missing(key)
	}}}

	for _, s := range settings {
		id, key := canonical(s.key), strings.TrimPrefix(s.key, block)
		given := e.own(id)
		switch {
		case key == retryFor:
			given = retryForOf(kind, top, e)
		case given.text == "" && (s.inherited || usesTop):
			given = top[id]
		}
		switch {
		case given.text == "":
		case s.applyLane == nil:
			built.Values.Text[key], names[key] = given.text, given.name
		default:
			if err := s.applyLane(&built, given.text); err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", given.name, err))
			}
		}
	}
	return built, problems
}

// retryForOf takes the narrowest setting. The kind's default gives way to an
// operator who has bounded the attempts or the holds.
func retryForOf(kind channel.Kind, top map[string]value, e entry) value {
	ofChannel := string(kind.Provider) + "_" + retryFor
	for _, given := range []value{e.own(ofChannel), e.own(retryFor), top[ofChannel], top[retryFor]} {
		if given.text != "" {
			return given
		}
	}
	if top["retry_max_attempts"].name != "" || top["hold_max"].name != "" {
		return value{}
	}
	return value{text: kind.RetryFor.String()}
}

// firstCredential returns a value that is set and that apps do not share.
func firstCredential(settings []setting, values map[string]value) value {
	for _, s := range settings {
		if given := values[canonical(s.key)]; !s.inherited && given.text != "" {
			return given
		}
	}
	return value{}
}
