package channeltest_test

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/expo"
	"github.com/pushrelay/pushrelay/internal/channel/telegram"
	"github.com/pushrelay/pushrelay/internal/channel/webhook"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// insertRows takes a platform, an address in which # stands for the row's number, and a count.
const insertRows = `INSERT INTO push_outbox (platform, device_token, title)
	SELECT $1, replace($2, '#', n::text), 'Hello' FROM generate_series(1, $3::int) n`

func only(provider outbox.Provider, route relay.Route) relay.Apps {
	return relay.Apps{Routes: map[string]map[outbox.Provider]relay.Route{"default": {provider: route}}}
}

func expectAllDelivered(t *testing.T, db *pgtest.DB) {
	t.Helper()
	db.Await(t, allFinal)
	const others = `SELECT concat_ws(': ', nullif(count(*), 0), min(last_error)) FROM push_outbox WHERE status <> 'delivered'`
	if got := pgtest.Value[string](t, db, others); got != "" {
		t.Errorf("rows that were not delivered: %s", got)
	}
}

func TestAWebhookThatIsDownForAWhileGetsAllItsRows(t *testing.T) {
	t.Parallel()
	// Three attempts take under half a second.
	const rows, outage, backoff = 50, 2 * time.Second, 100 * time.Millisecond
	var refused, taken atomic.Int32
	began := sync.OnceValue(time.Now)
	server := channeltest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if time.Since(began()) < outage {
			refused.Add(1)
			w.WriteHeader(http.StatusBadGateway)
		} else {
			taken.Add(1)
		}
	})
	route := routeOf(webhook.Kind, channeltest.Simulate(t, webhook.Kind, t.TempDir(), "").Channel)
	route.RetryFor = webhook.Kind.RetryFor
	db, _ := run(t, relay.Config{Apps: only(outbox.ProviderWebhook, route), BackoffBase: backoff})
	db.MustExec(t, insertRows, "webhook", server.URL, rows)

	expectAllDelivered(t, db)
	if taken.Load() != rows || refused.Load() > rows {
		t.Errorf("%d requests were taken and %d refused, want %d and fewer", taken.Load(), refused.Load(), rows)
	}
}

func TestAWaitThatWasAskedForSpendsNoAttemptAndSlowsNoOther(t *testing.T) {
	t.Parallel()
	for _, kind := range []channel.Kind{telegram.Kind, webhook.Kind} {
		t.Run(string(kind.Provider), func(t *testing.T) {
			t.Parallel()
			s := channeltest.Simulate(t, kind, t.TempDir(), "")
			busy := "-429"
			if kind.UserURLs {
				busy = strings.Replace(s.Simulation.Token, "/hook", "/busy", 1)
			}
			db, _ := run(t, relay.Config{Apps: only(kind.Provider, routeOf(kind, s.Channel)), MaxAttempts: 1})
			db.MustExec(t, insertRows, s.Simulation.Platform, busy, 5)
			db.MustExec(t, insertRows, s.Simulation.Platform, s.Simulation.Token+"#", 40)

			expectAllDelivered(t, db)
			if got := s.Arrivals.All(); len(got) != 45 || got[43].Address != busy || got[44].Address != busy {
				t.Errorf("%d messages arrived, want 45 with the busy address's last", len(got))
			}
		})
	}
}

func TestExposProjectsAreSplitWithoutAnAttempt(t *testing.T) {
	t.Parallel()
	s := channeltest.Simulate(t, expo.Kind, t.TempDir(), "")
	db, _ := run(t, relay.Config{Apps: only(outbox.ProviderExpo, routeOf(expo.Kind, s.Channel)), MaxAttempts: 1})
	db.MustExec(t, `INSERT INTO push_outbox (platform, device_token, title)
		SELECT 'ios', format('ExponentPushToken[%s%s]', CASE WHEN n % 5 = 0 THEN 'other' END, n), 'Hello' FROM generate_series(1, 700) n`)

	expectAllDelivered(t, db)
	if tickets := pgtest.Value[int](t, db, `SELECT count(DISTINCT provider_message_id) FROM push_outbox`); tickets != 700 || s.Arrivals.Accepted() != 700 {
		t.Errorf("%d pushes arrived, with %d tickets, want 700", s.Arrivals.Accepted(), tickets)
	}
}
