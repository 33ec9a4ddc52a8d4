package telemetry

import (
	"bytes"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

func TestMain(m *testing.M) {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "OTEL_") {
			os.Unsetenv(name)
		}
	}
	pgtest.Main(m)
}

var due = time.Unix(1_700_000_000, 0)

func delivered() relay.Outcome {
	return relay.Outcome{
		ID: "row-1", App: "shop", Provider: outbox.ProviderAPNs, Status: outbox.StatusDelivered,
		Due: due, SentAt: due.Add(2 * time.Second), Latency: 250 * time.Millisecond,
	}
}

func shop() Apps {
	return Apps{Channels: []Channel{
		{App: "shop", Provider: outbox.ProviderAPNs, CertificateExpiry: time.Unix(1_900_000_000, 0)},
		{App: "shop", Provider: outbox.ProviderFCM},
	}}
}

func start(t testing.TB, cfg Config) *Telemetry {
	t.Helper()
	if cfg.Pool == nil {
		cfg.Pool = silentDatabase(t)
	}
	telemetry, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return telemetry
}

// silentDatabase takes connections and never answers.
func silentDatabase(t testing.TB) *pgxpool.Pool {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	pool, err := pgxpool.New(t.Context(), "postgres://app@"+listener.Addr().String()+"/app?sslmode=disable")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close(); pool.Close() })
	return pool
}

// scrape returns our own series by name and labels, without the prefix.
func scrape(t *testing.T, telemetry *Telemetry) map[string]float64 {
	t.Helper()
	response := httptest.NewRecorder()
	telemetry.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if response.Code != http.StatusOK {
		t.Fatalf("status %d: %s", response.Code, response.Body)
	}
	values := make(map[string]float64)
	for _, match := range regexp.MustCompile(`(?m)^pushrelay_(.*) (\S+)$`).FindAllStringSubmatch(response.Body.String(), -1) {
		value, err := strconv.ParseFloat(match[2], 64)
		if err != nil {
			t.Fatal(err)
		}
		values[match[1]] = value
	}
	return values
}

func expect(t *testing.T, got, want map[string]float64) {
	t.Helper()
	for series, value := range want {
		if actual, ok := got[series]; !ok || actual != value {
			t.Errorf("%s = %v (present: %t), want %v", series, actual, ok, value)
		}
	}
}

func TestOutcomesAreCountedAndTimed(t *testing.T) {
	t.Parallel()
	telemetry := start(t, Config{Pool: pgtest.New(t).Pool, Version: "1.2.3"})
	failed, early := delivered(), delivered()
	failed.Status, failed.Code = outbox.StatusFailed, outbox.CodeUnregistered
	early.Due = early.SentAt.Add(time.Hour)
	skipped := relay.Outcome{Status: outbox.StatusSkipped, Code: outbox.CodeNoDevices, Due: due}
	for _, outcome := range []relay.Outcome{delivered(), delivered(), failed, early, skipped} {
		telemetry.Observe(outcome)
	}
	expect(t, scrape(t, telemetry), map[string]float64{
		`outcomes_total{app="shop",code="",provider="apns",status="delivered"}`:               3,
		`outcomes_total{app="shop",code="unregistered",provider="apns",status="failed"}`:      1,
		`outcomes_total{app="unknown",code="no_devices",provider="unknown",status="skipped"}`: 1,
		`delivery_delay_seconds_count{app="shop",provider="apns"}`:                            3,
		`delivery_delay_seconds_sum{app="shop",provider="apns"}`:                              2.25 + 2.25 + 0.25,
		`provider_latency_seconds_sum{app="shop",provider="apns"}`:                            1,
		`provider_latency_seconds_count{app="unknown",provider="unknown"}`:                    0,
		`build_info{version="1.2.3"}`:                                                         1,
	})
	if problems, err := testutil.GatherAndLint(telemetry.registry); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v %v", problems, err)
	}
}

func TestBacklogLanesAndCertificates(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_outbox (app_id, device_token, platform, priority, next_attempt_at) VALUES
		('shop', 'aa', 'ios', 'high', now()), ('shop', 'aa', 'ios', 'low', now() - interval '1 hour'),
		('shop', 'aa', 'ios', 'low', 'infinity')`)
	db.MustExec(t, `INSERT INTO push_outbox (app_id, user_id, status) VALUES ('shop', '42', 'pending'), ('shop', '42', 'delivered')`)
	db.MustExec(t, `INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, since, reported_at) VALUES
		('a', 'shop', 'apns', 'production', '', 'open', now(), now()), ('b', 'shop', 'apns', 'production', '', 'held', now(), now()),
		('c', 'shop', 'apns', 'production', '', 'held', now(), now()), ('gone', 'shop', 'fcm', '', '', 'held', now(), '2020-01-01')`)
	db.MustExec(t, `WITH campaigns AS (
		INSERT INTO push_campaigns (app_id, status) VALUES ('shop', 'sending'), ('shop', 'sending'), ('shop', 'paused'), ('stray', 'sending') RETURNING id)
		INSERT INTO push_campaign_runs (campaign_id, waiting) SELECT id, 100 FROM campaigns`)
	telemetry := start(t, Config{Pool: db.Pool, Apps: shop})

	got := scrape(t, telemetry)
	expect(t, got, map[string]float64{
		`campaign_devices_waiting{app="shop"}`:    200,
		`campaign_devices_waiting{app="unknown"}`: 100,
		`database_up`:    1,
		`backlog_capped`: 0,
		`backlog_due{app="shop",provider="apns"}`:                          2,
		`backlog_scheduled{app="shop",provider="apns"}`:                    1,
		`backlog_due{app="shop",provider="users"}`:                         1,
		`backlog_due{app="shop",provider="fcm"}`:                           0,
		`lanes_held{app="shop",provider="apns"}`:                           1,
		`lanes_held{app="shop",provider="fcm"}`:                            0,
		`certificate_expiry_timestamp_seconds{app="shop",provider="apns"}`: 1_900_000_000,
	})
	if age := got[`backlog_age_seconds{app="shop",provider="apns"}`]; age < 3600 || age > 4000 {
		t.Errorf("age %v, want about an hour", age)
	}

	db.MustExec(t, `DELETE FROM push_outbox`)
	telemetry.gauges.last.at = time.Now().Add(time.Hour)
	expect(t, scrape(t, telemetry), map[string]float64{`backlog_due{app="shop",provider="apns"}`: 2})
	telemetry.gauges.last.at = time.Now().Add(-readEvery)
	expect(t, scrape(t, telemetry), map[string]float64{`backlog_due{app="shop",provider="apns"}`: 0})
}

func TestLabelsStayBounded(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_outbox (app_id, device_token, platform)
		SELECT 'junk/"' || n, 'https://junk' || n || '.example/', 'webhook' FROM generate_series(1, 300) n`)
	for fallback, catchAll := range map[string]bool{"unknown": false, "default": true} {
		telemetry := start(t, Config{Pool: db.Pool, Apps: func() Apps { return Apps{CatchAll: catchAll} }})
		for n := range 300 {
			junk := "junk\xff" + strconv.Itoa(n)
			telemetry.Observe(relay.Outcome{Provider: outbox.Provider(junk), Status: outbox.Status(junk), Code: outbox.Code(junk)})
		}
		got := scrape(t, telemetry)
		expect(t, got, map[string]float64{
			`backlog_due{app="` + fallback + `",provider="webhook"}`:                           300,
			`outcomes_total{app="unknown",code="unknown",provider="unknown",status="unknown"}`: 300,
		})
		for series := range got {
			if strings.Contains(series, "junk") {
				t.Fatalf("a row's text became a label: %s", series)
			}
		}
		if kept := len(telemetry.outcomes.known); kept != 1 {
			t.Errorf("%d series are cached, want 1", kept)
		}
	}
}

func TestScrapeAnswersWhileTheDatabaseHangs(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	telemetry := start(t, Config{Apps: shop, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	telemetry.Observe(delivered())
	got := scrape(t, telemetry)
	expect(t, got, map[string]float64{
		`database_up`: 0,
		`outcomes_total{app="shop",code="",provider="apns",status="delivered"}`: 1,
		`certificate_expiry_timestamp_seconds{app="shop",provider="apns"}`:      1_900_000_000,
	})
	if _, ok := got[`backlog_due{app="shop",provider="apns"}`]; ok {
		t.Error("an unknown backlog is reported as a number")
	}
	if !strings.Contains(log.String(), "cannot read the backlog") {
		t.Errorf("log: %s", &log)
	}
}

func TestAlertsAndManualMatchTheMetrics(t *testing.T) {
	t.Parallel()
	telemetry := start(t, Config{Pool: pgtest.New(t).Pool, Apps: shop})
	telemetry.Observe(delivered())
	read := func(name string) string {
		content, err := os.ReadFile("../../../docs/" + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
	manual := read("monitoring.md")
	exists := make(map[string]bool)
	for series := range scrape(t, telemetry) {
		name, _, _ := strings.Cut("pushrelay_"+series, "{")
		exists[name] = true
		if family := regexp.MustCompile(`_(bucket|sum|count)$`).ReplaceAllString(name, ""); !strings.Contains(manual, "`"+family+"`") {
			t.Errorf("monitoring.md lacks %s", family)
		}
	}

	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal([]byte(read("alerts.yml")), &file); err != nil || len(file.Groups) != 1 || len(file.Groups[0].Rules) == 0 {
		t.Fatalf("alerts.yml: %+v, %v", file, err)
	}
	for _, rule := range file.Groups[0].Rules {
		names := regexp.MustCompile(`pushrelay_\w+`).FindAllString(rule.Expr, -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", rule.Alert)
		}
		for _, name := range names {
			if !exists[name] {
				t.Errorf("%s names %s, which does not exist", rule.Alert, name)
			}
		}
	}
}

func BenchmarkObserve(b *testing.B) {
	other := delivered()
	other.Provider = outbox.ProviderFCM
	run := func(b *testing.B, outcomes [2]relay.Outcome) {
		telemetry := start(b, Config{})
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			telemetry.Observe(outcomes[i&1])
		}
		if err := telemetry.Shutdown(b.Context()); err != nil {
			b.Error(err)
		}
	}
	b.Run("one lane", func(b *testing.B) { run(b, [2]relay.Outcome{delivered(), delivered()}) })
	b.Run("alternating lanes", func(b *testing.B) { run(b, [2]relay.Outcome{delivered(), other}) })
	for _, share := range []string{"0.01", "1"} {
		b.Run("tracing "+share, func(b *testing.B) {
			sink := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
			defer sink.Close()
			b.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", sink.URL)
			b.Setenv("OTEL_TRACES_SAMPLER", "parentbased_traceidratio")
			b.Setenv("OTEL_TRACES_SAMPLER_ARG", share)
			run(b, [2]relay.Outcome{delivered(), delivered()})
		})
	}
}
