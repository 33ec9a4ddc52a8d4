package channeltest_test

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/apns"
	"github.com/pushrelay/pushrelay/internal/channel/email"
	"github.com/pushrelay/pushrelay/internal/channel/expo"
	"github.com/pushrelay/pushrelay/internal/channel/fcm"
	"github.com/pushrelay/pushrelay/internal/channel/huawei"
	"github.com/pushrelay/pushrelay/internal/channel/telegram"
	"github.com/pushrelay/pushrelay/internal/channel/webhook"
	"github.com/pushrelay/pushrelay/internal/channel/webpush"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// start runs a relay in front of the kinds' simulators, with a digest rate of
// digestCount a second.
func start(t *testing.T, digestCount int, kinds ...channel.Kind) (*pgtest.DB, []*channeltest.Simulated) {
	t.Helper()
	dir, routes := t.TempDir(), map[outbox.Provider]relay.Route{}
	var simulated []*channeltest.Simulated
	for _, kind := range kinds {
		s := channeltest.Simulate(t, kind, dir, "")
		simulated = append(simulated, s)
		route := routeOf(kind, s.Channel)
		route.DigestCount, route.DigestPer = digestCount, time.Second
		routes[kind.Provider] = route
	}
	db, _ := run(t, relay.Config{Apps: relay.Apps{CatchAll: true, Routes: map[string]map[outbox.Provider]relay.Route{"default": routes}}})
	return db, simulated
}

// routeOf leaves RetryFor out, so that a row fails once its attempts are spent.
func routeOf(kind channel.Kind, c *channel.Channel) relay.Route {
	return relay.Route{
		Sender: c.Sender, Audience: c.Audience, Environment: c.Environment,
		MaxInFlight: cmp.Or(c.MaxInFlight, kind.MaxInFlight), Ramp: kind.Ramp,
	}
}

// run runs a relay on a new database until the test ends.
func run(t *testing.T, cfg relay.Config) (*pgtest.DB, *relay.Relay) {
	t.Helper()
	db := pgtest.New(t)
	cfg.DatabaseURL, cfg.Logger = db.URL, slog.New(slog.DiscardHandler)
	r, err := relay.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- r.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return db, r
}

const (
	register = `INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', $1, $2)`
	allFinal = `SELECT bool_and(status IN ('delivered', 'failed', 'skipped')) FROM push_outbox`
	outcomes = `SELECT string_agg(concat_ws(' ', platform, status, error_code), ', ' ORDER BY platform, status) FROM push_outbox WHERE parent_id IS NOT NULL`
)

func TestOneRowReachesEightKindsOfDevice(t *testing.T) {
	t.Parallel()
	kinds := []channel.Kind{apns.Kind, fcm.Kind, webpush.Kind, email.Kind, telegram.Kind, webhook.Kind, expo.Kind, huawei.Kind}
	db, simulated := start(t, 0, kinds...)
	for i, s := range simulated {
		db.MustExec(t, `INSERT INTO push_devices (user_id, platform, provider, device_token) VALUES ('42', $1, $2, $3)`,
			s.Simulation.Platform, kinds[i].Provider, s.Simulation.Token)
	}
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title, body, payload, headers) VALUES ('42', 'Order shipped', 'It arrives on Friday',
		'{"email": {"html": "<p>Friday</p>"}, "telegram": {"disable_notification": true}}', '{"apns-priority": 5, "TTL": 60, "X-Shop": "1"}')`)
	db.Await(t, allFinal)

	const want = "android delivered, android delivered, email delivered, ios delivered, ios delivered, telegram delivered, web delivered, webhook delivered"
	if got := pgtest.Value[string](t, db, outcomes); got != want {
		t.Errorf("the children are: %s", got)
	}
	for _, s := range simulated {
		if got := s.Arrivals.All(); len(got) != 1 || got[0].Title != "Order shipped" || got[0].Body != "It arrives on Friday" {
			t.Errorf("%s got %+v", s.Simulation.Platform, got)
		}
	}
}

func TestDeadAddressesAreDeactivatedAndAMigratedChatMoves(t *testing.T) {
	t.Parallel()
	db, simulated := start(t, 0, webpush.Kind, webhook.Kind, email.Kind, telegram.Kind)
	db.MustExec(t, register, "web", strings.Replace(simulated[0].Simulation.Token, "/push/", "/gone/", 1))
	db.MustExec(t, register, "webhook", strings.Replace(simulated[1].Simulation.Token, "/hook", "/gone", 1))
	db.MustExec(t, register, "email", "unknown@example.com")
	db.MustExec(t, register, "telegram", "403")
	db.MustExec(t, register, "telegram", "-400")
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title) VALUES ('42', 'Hello')`)
	db.Await(t, allFinal)

	const want = "email failed unregistered, telegram delivered, telegram failed unregistered, web failed unregistered, webhook failed unregistered"
	if got := pgtest.Value[string](t, db, outcomes); got != want {
		t.Errorf("the children are: %s", got)
	}
	if got := pgtest.Value[string](t, db, `SELECT string_agg(device_token, ' ') FROM push_devices WHERE is_active`); got != "-1000000000400" {
		t.Errorf("the active devices are: %s", got)
	}
}

func TestADeadAndAStalledHostHoldNoOther(t *testing.T) {
	t.Parallel()
	db, simulated := start(t, 0, webhook.Kind)
	waiting, release := make(chan struct{}, 100), make(chan struct{})
	stalled := channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { waiting <- struct{}{}; <-release })
	dead := channeltest.Serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	defer close(release)

	const insert = `INSERT INTO push_outbox (platform, device_token, title) SELECT 'webhook', $1 || '/' || n, $2 FROM generate_series(1, 100) n`
	db.MustExec(t, insert, stalled.URL, "stalled")
	db.MustExec(t, insert, dead.URL, "dead")
	<-waiting
	db.MustExec(t, insert, simulated[0].Simulation.Token, "healthy")
	db.Await(t, `SELECT count(*) = 100 FROM push_outbox WHERE status = 'delivered'`)

	if n := pgtest.Value[int](t, db, `SELECT count(*) FROM push_outbox WHERE title = 'stalled' AND status IN ('pending', 'queued')`); n != 100 {
		t.Errorf("%d rows still wait for the stalled host, want all 100", n)
	}
}

func TestRowsPastTheRateArriveAsOne(t *testing.T) {
	t.Parallel()
	db, simulated := start(t, 2, email.Kind, telegram.Kind)
	for _, s := range simulated {
		db.MustExec(t, `INSERT INTO push_outbox (platform, device_token, title, body)
			SELECT $1, $2, 'Comment', 'number ' || n FROM generate_series(1, 20) n`, s.Simulation.Platform, s.Simulation.Token)
	}
	db.Await(t, allFinal)

	if n := pgtest.Value[int](t, db, `SELECT count(*) FROM push_outbox WHERE status = 'delivered'`); n != 40 {
		t.Errorf("%d rows were delivered, want 40", n)
	}
	for _, s := range simulated {
		arrivals, said := s.Arrivals.All(), 0
		for _, arrival := range arrivals {
			said += strings.Count(arrival.Body, "number ")
		}
		// Two singly and one digest, unless the machine is so busy that a second passes between claims.
		if len(arrivals) < 3 || len(arrivals) > 6 || said != 20 {
			t.Errorf("%s got %d texts in %d messages, want 20 in about 3", s.Simulation.Platform, said, len(arrivals))
		}
	}
}
