// Package telemetry tells operators what the relay is doing: Prometheus
// metrics, OpenTelemetry traces, and the logger.
package telemetry

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// Config is what telemetry needs. Only Pool is required.
type Config struct {
	// Pool is read when the metrics are scraped.
	Pool *pgxpool.Pool
	// Apps is called at each scrape, possibly concurrently, so it may follow reloads.
	Apps func() Apps
	// Version is the binary's, for pushrelay_build_info and the traces.
	Version string
	Logger  *slog.Logger
}

// Apps is what is configured. Only these app ids become labels.
type Apps struct {
	Channels []Channel
	// CatchAll says that the app "default" serves every other app_id.
	CatchAll bool
}

// Channel is one app's credentials at one provider.
type Channel struct {
	App      string
	Provider outbox.Provider
	// CertificateExpiry is zero unless a client certificate authenticates.
	CertificateExpiry time.Time
}

// Telemetry turns the relay's outcomes into metrics and traces.
type Telemetry struct {
	registry *prometheus.Registry
	outcomes *outcomes
	gauges   *gauges
	tracer   *tracer // nil when tracing is off
	logger   *slog.Logger
}

// New sets up the metrics, and the traces if the OTEL_ variables ask for them.
// It does not dial.
func New(cfg Config) (*Telemetry, error) {
	if cfg.Pool == nil {
		return nil, errors.New("telemetry: Config.Pool is required")
	}
	if cfg.Apps == nil {
		cfg.Apps = func() Apps { return Apps{} }
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.Version = cmp.Or(cfg.Version, unknown)

	tracer, err := newTracer(cfg)
	if err != nil {
		return nil, err
	}
	t := &Telemetry{
		registry: prometheus.NewRegistry(), outcomes: newOutcomes(), gauges: &gauges{cfg: cfg},
		tracer: tracer, logger: cfg.Logger,
	}
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "pushrelay_build_info", Help: "Always 1, with the version as a label.",
		ConstLabels: prometheus.Labels{"version": cfg.Version},
	})
	build.Set(1)
	t.registry.MustRegister(build, t.outcomes.total, t.outcomes.delay, t.outcomes.latency, t.gauges,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return t, nil
}

// Observe records an outcome. It never waits on the network, and is safe for
// concurrent use.
func (t *Telemetry) Observe(o relay.Outcome) {
	t.outcomes.record(&o)
	if t.tracer != nil {
		t.tracer.record(&o)
	}
}

// Handler serves /metrics.
func (t *Telemetry) Handler() http.Handler {
	return promhttp.HandlerFor(t.registry, promhttp.HandlerOpts{
		ErrorLog:      slog.NewLogLogger(t.logger.Handler(), slog.LevelWarn),
		ErrorHandling: promhttp.ContinueOnError,
	})
}

// Shutdown sends the spans that are still waiting. Call it once the relay has stopped.
func (t *Telemetry) Shutdown(ctx context.Context) error {
	if t.tracer == nil {
		return nil
	}
	return t.tracer.shutdown(ctx)
}
