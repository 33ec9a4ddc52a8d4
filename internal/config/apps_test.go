package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

func TestTheNarrowestRetryForWins(t *testing.T) {
	const apps = `
apps:
  - {id: plain}
  - {id: whole, retry_for: 3m}
  - {id: both, retry: {for: 3m}, owl: {retry_for: 4m}}
`
	for _, test := range []struct {
		words []string
		// want is the pigeon's and the owl's, for an app that sets none.
		want string
	}{
		{nil, "0s 24h0m0s"},
		{[]string{"PUSH_RETRY_FOR=1h"}, "1h0m0s 1h0m0s"},
		{[]string{"PUSH_RETRY_FOR=1h", "PUSH_OWL_RETRY_FOR=off"}, "1h0m0s 0s"},
		{[]string{"--pigeon-retry-for=2m"}, "2m0s 24h0m0s"},
		{[]string{"PUSH_RETRY_MAX_ATTEMPTS=3"}, "0s 0s"},
		{[]string{"PUSH_RETRY_MAX_ATTEMPTS="}, "0s 24h0m0s"},
		{[]string{"PUSH_HOLD_MAX=0"}, "0s 0s"},
		{[]string{"PUSH_HOLD_MAX=5m", "PUSH_OWL_RETRY_FOR=2d"}, "0s 48h0m0s"},
		{[]string{"PUSH_RETRY_MAX_ATTEMPTS=1", "--retry-for=1m"}, "1m0s 1m0s"},
	} {
		var got []string
		for _, app := range load(t, apps, test.words...).Apps {
			got = append(got, fmt.Sprint(app.Channels["pigeon"].RetryFor, app.Channels["owl"].RetryFor))
		}
		equal(t, got, []string{test.want, test.want, "3m0s 3m0s", "3m0s 4m0s"})
	}
	equal(t, load(t, "retry_for: 90s").Apps[0].Channels["owl"].RetryFor, 90*time.Second)
}

func TestABadRetryForIsNamedOnce(t *testing.T) {
	_, _, err := Load(source(t, "apps: [{id: shop, retry_for: soon}, {id: news}]", "PUSH_RETRY_FOR=60"), kinds)
	wantError(t, err, `PUSH_RETRY_FOR: "60" has no unit`, `retry_for of app "shop": "soon" is not a duration`)
	equal(t, strings.Count(err.Error(), "\n"), 1)
}

func TestAChannelsOwnNetworksReplaceTheSharedOnes(t *testing.T) {
	config := load(t, "apps: [{id: shop, owl: {allow_networks: [10.2.0.0/16]}}, {id: news, owl: {allow_networks: none}}, {id: blog}]",
		"PUSH_ALLOW_NETWORKS=10.0.0.0/8", "PUSH_OWL_ALLOW_NETWORKS=10.1.0.0/16")
	networks := func(provider outbox.Provider) (all []string) {
		for _, app := range config.Apps {
			all = append(all, fmt.Sprint(config.NetworksOf(app.Channels[provider])))
		}
		return all
	}
	equal(t, networks("owl"), []string{"[10.1.0.0/16]", "[10.2.0.0/16]", "[]", "[10.1.0.0/16]"})
	equal(t, networks("pigeon"), []string{"[10.0.0.0/8]", "[10.0.0.0/8]", "[10.0.0.0/8]", "[10.0.0.0/8]"})
}
