package telemetry

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pushrelay/pushrelay/internal/query"
)

const (
	// readTimeout leaves most of Prometheus's default 10 s for the rest of a scrape.
	readTimeout = 4 * time.Second
	// readEvery bounds the load on the database, however often we are scraped.
	readEvery = 5 * time.Second

	backlogCounted = 50_000
)

var (
	databaseUp = prometheus.NewDesc("pushrelay_database_up",
		"1 if the database answered. At 0 the backlog and lane metrics are absent.", nil, nil)
	backlogCapped = prometheus.NewDesc("pushrelay_backlog_capped",
		"1 if the backlog is too large to count, and its counts are lower bounds.", nil, nil)
	campaignWaiting = prometheus.NewDesc("pushrelay_campaign_devices_waiting",
		"Devices without a result in the campaigns that are sending.", []string{"app"}, nil)
	backlogDue       = routeDesc("pushrelay_backlog_due", "Open rows that are due, those in flight included.")
	backlogScheduled = routeDesc("pushrelay_backlog_scheduled", "Open rows that are not due yet.")
	backlogAge       = routeDesc("pushrelay_backlog_age_seconds", "How long the oldest due row has been due.")
	lanesHeld        = routeDesc("pushrelay_lanes_held", "Lanes that at least one relay holds.")
	certificateEnd   = routeDesc("pushrelay_certificate_expiry_timestamp_seconds", "When the client certificate ends, in Unix time.")
)

func routeDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"app", "provider"}, nil)
}

// gauges collects what is read at scrape time: the database and the certificates.
type gauges struct {
	cfg Config

	mu   sync.Mutex
	last reading
}

type reading struct {
	at        time.Time
	backlog   query.Backlog
	lanes     []query.Lane
	campaigns []query.AppWaiting
	err       error
}

// load is one route's share of a reading.
type load struct {
	due, scheduled, held int
	age                  time.Duration
}

func (g *gauges) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		databaseUp, backlogCapped, backlogDue, backlogScheduled, backlogAge, lanesHeld, certificateEnd, campaignWaiting,
	} {
		descs <- desc
	}
}

func (g *gauges) Collect(metrics chan<- prometheus.Metric) {
	set := func(desc *prometheus.Desc, value float64, r route) {
		metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, appLabel(r.app), string(r.provider))
	}
	flag := func(desc *prometheus.Desc, on bool) {
		value := 0.0
		if on {
			value = 1
		}
		metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value)
	}

	apps := g.cfg.Apps()
	for _, channel := range apps.Channels {
		if !channel.CertificateExpiry.IsZero() {
			set(certificateEnd, float64(channel.CertificateExpiry.Unix()), route{channel.App, channel.Provider})
		}
	}
	now := g.read()
	flag(databaseUp, now.err == nil)
	if now.err != nil {
		return
	}
	flag(backlogCapped, now.backlog.Capped)
	for r, load := range now.byRoute(apps) {
		set(backlogDue, float64(load.due), r)
		set(backlogScheduled, float64(load.scheduled), r)
		set(backlogAge, load.age.Seconds(), r)
		set(lanesHeld, float64(load.held), r)
	}
	for app, waiting := range now.campaignsByApp(apps) {
		metrics <- prometheus.MustNewConstMetric(campaignWaiting, prometheus.GaugeValue, float64(waiting), app)
	}
}

// read makes concurrent scrapes share one reading. A failure is kept as long as
// a success, so that they do not each wait for a database that hangs.
func (g *gauges) read() reading {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.last.at) < readEvery {
		return g.last
	}
	var next reading
	next.err = query.Read(context.Background(), g.cfg.Pool, readTimeout, func(ctx context.Context, tx query.Tx) (err error) {
		if next.backlog, err = query.ReadBacklog(ctx, tx, backlogCounted); err != nil {
			return err
		}
		if next.campaigns, err = query.CampaignBacklog(ctx, tx); err != nil {
			return err
		}
		next.lanes, err = query.Lanes(ctx, tx)
		return err
	})
	if next.err != nil && g.last.err == nil {
		g.cfg.Logger.Warn("metrics: cannot read the backlog from the database", "error", next.err)
	}
	next.at = time.Now()
	g.last = next
	return next
}

// byRoute has an entry for every configured channel, so that an empty backlog
// reads as zero and not as a gap.
func (r reading) byRoute(apps Apps) map[route]load {
	loads := make(map[route]load)
	for _, channel := range apps.Channels {
		loads[route{channel.App, channel.Provider}] = load{}
	}
	routeOf := apps.router()
	for i, queue := range r.backlog.Queues {
		key := routeOf(queue.App(), queue.Provider())
		sum := loads[key]
		sum.due += r.backlog.Counts[i].Due
		sum.scheduled += r.backlog.Counts[i].Later
		sum.age = max(sum.age, queue.Overdue)
		loads[key] = sum
	}
	for _, lane := range r.lanes {
		if lane.Held() {
			key := routeOf(lane.App, lane.Provider)
			sum := loads[key]
			sum.held++
			loads[key] = sum
		}
	}
	return loads
}

func (r reading) campaignsByApp(apps Apps) map[string]int {
	waiting := make(map[string]int)
	for _, channel := range apps.Channels {
		waiting[appLabel(channel.App)] = 0
	}
	routeOf := apps.router()
	for _, campaigns := range r.campaigns {
		waiting[appLabel(routeOf(campaigns.App, "").app)] += campaigns.Devices
	}
	return waiting
}
