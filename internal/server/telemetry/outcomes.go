package telemetry

import (
	"cmp"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// outcomes holds the metrics of what this relay has done. Looking a series up
// by its labels costs more than updating it, so the series are kept at hand.
type outcomes struct {
	total          *prometheus.CounterVec
	delay, latency *prometheus.HistogramVec

	// last spares the map: outcomes come in runs of one kind.
	last  atomic.Pointer[series]
	mu    sync.Mutex
	known map[kind]*series
}

type kind struct {
	route
	status outbox.Status
	code   outbox.Code
}

type series struct {
	kind           kind
	total          prometheus.Counter
	delay, latency prometheus.Observer
}

func newOutcomes() *outcomes {
	return &outcomes{
		known: make(map[kind]*series),
		total: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "pushrelay_outcomes_total",
			Help: "Results that this relay has stored, one for each claim of a row.",
		}, []string{"app", "provider", "status", "code"}),
		delay: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "pushrelay_delivery_delay_seconds",
			Help:    "Time from when a push was due until the provider accepted it.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600},
		}, []string{"app", "provider"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "pushrelay_provider_latency_seconds",
			Help:    "Time that one send took, whatever its result.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30},
		}, []string{"app", "provider"}),
	}
}

func (m *outcomes) record(o *relay.Outcome) {
	key := kind{route{o.App, o.Provider}, o.Status, o.Code}
	s := m.last.Load()
	if s == nil || s.kind != key {
		s = m.find(key)
		m.last.Store(s)
	}
	s.total.Inc()
	if o.SentAt.IsZero() {
		return
	}
	s.latency.Observe(o.Latency.Seconds())
	if o.Status == outbox.StatusDelivered && !o.Due.IsZero() {
		// Due is by the database's clock, which may be ahead of ours.
		waited := max(o.SentAt.UnixMicro()-o.Due.UnixMicro(), 0)
		s.delay.Observe(float64(waited+o.Latency.Microseconds()) / 1e6)
	}
}

func (m *outcomes) find(key kind) *series {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.known[key]; s != nil {
		return s
	}
	key.provider = oneOf(providers, key.provider)
	key.status = oneOf(statuses, key.status)
	key.code = oneOf(codes, key.code)
	if s := m.known[key]; s != nil {
		return s
	}
	app, provider := appLabel(key.app), string(key.provider)
	s := &series{
		kind:    key,
		total:   m.total.WithLabelValues(app, provider, string(key.status), string(key.code)),
		delay:   m.delay.WithLabelValues(app, provider),
		latency: m.latency.WithLabelValues(app, provider),
	}
	m.known[key] = s
	return s
}

// appLabel fixes what the Prometheus client would panic on.
func appLabel(app string) string {
	return cmp.Or(strings.ToValidUTF8(app, "\uFFFD"), unknown)
}
