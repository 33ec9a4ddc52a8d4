package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestEachAppFallsBackOnTheTopLevelForEvents(t *testing.T) {
	var got []string
	for _, app := range load(t, `
apps:
  - {id: own, events_url: "https://own.example/e?k=é", events: [Push.Opened, push.opened]}
  - {id: block, events: {url: "https://block.example"}}
  - {id: more, events: push.skipped; push.delivered}
  - {id: no-url, events_url: off}
  - {id: no-types, events: none}
`, "PUSH_EVENTS_URL=https://TOP.example/e").Apps {
		got = append(got, fmt.Sprint(app.Events.URL, app.Events.Types))
	}
	const usual = "[campaign.finished device.deactivated push.failed]"
	equal(t, got, []string{"https://top.example/e" + usual, "https://own.example/e?k=%C3%A9[push.opened]", "https://block.example" + usual,
		"https://top.example/e[push.delivered push.skipped]", "[]", "[]"})
	equal(t, load(t, "").Apps[0].Events, Events{})
	equal(t, len(load(t, "events_url: http://app:3000", "--events=all").Apps[0].Events.Types), 6)
}

func TestBadEventSettingsAreNamedOnceAndQuoteNoURL(t *testing.T) {
	_, _, err := Load(source(t, "apps: [{id: shop, events: 'https://"+secret+"'}, {id: news}]",
		"PUSH_EVENTS_URL="+secret+".example/events", "PUSH_EVENTS=push.fail"), kinds)
	wantError(t, err, "PUSH_EVENTS_URL is not a valid URL", `PUSH_EVENTS: "push.fail" is no type of event`, `events of app "shop": it takes the types`)
	equal(t, strings.Count(err.Error(), "\n"), 2)
}
