// Package relay claims the rows of push_outbox and the devices of campaigns, sends
// them and writes back what happened. Any number of relays can share a database.
//
// The row is the only truth. Notifications, timers and River's jobs only wake
// the relay, so losing or repeating one is harmless.
package relay

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/migrations"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const defaultPoolSize = 10

// Relay is one process's share of the work.
type Relay struct {
	cfg Config
	// name tells this relay from the others, in River and in push_lanes.
	name         string
	pool, listen *pgxpool.Config

	routes atomic.Pointer[routeTable]
	ran    atomic.Bool
	// parts is set while the relay works.
	parts atomic.Pointer[parts]
}

// New checks cfg without connecting to anything.
func New(cfg Config) (*Relay, error) {
	cfg, err := cfg.completed()
	if err != nil {
		return nil, err
	}
	r := &Relay{cfg: cfg, name: strings.ToLower(rand.Text()[:10])}
	if r.pool, err = dburl.Parse(cfg.DatabaseURL, cfg.Schema, "pushrelay"); err != nil {
		return nil, fmt.Errorf("relay: DatabaseURL %w", err)
	}
	if !strings.Contains(cfg.DatabaseURL, "pool_max_conns") {
		r.pool.MaxConns = defaultPoolSize
	}
	if r.listen, err = dburl.Parse(cmp.Or(cfg.ListenURL, cfg.DatabaseURL), "", "pushrelay listener"); err != nil {
		return nil, fmt.Errorf("relay: ListenURL %w", err)
	}
	r.SetApps(cfg.Apps)
	return r, nil
}

// Run waits for the database, migrates it, and works until ctx ends. It then
// finishes and stores the sends under way. It outlives any outage: an error
// means something that waiting cannot fix. Run can be called once.
func (r *Relay) Run(ctx context.Context) error {
	if r.ran.Swap(true) {
		return errors.New("this relay has already run: make a new one")
	}
	db, err := store.Open(r.pool, r.cfg.Lease, r.cfg.Logger)
	if err != nil {
		return err
	}
	defer db.Close()

	p := r.wire(db)
	jobs, err := newJobs(ctx, r.name, r.cfg, db, p.dispatcher.run, p.expand, p.followUp.fetcher.Fetch)
	if err != nil {
		return err
	}
	defer jobs.stop()
	for pause := (wake.Backoff{}); ; wake.Sleep(ctx, pause.Next()) {
		switch err := r.start(ctx, p, jobs); {
		case err == nil:
			return r.work(ctx, p, jobs)
		case ctx.Err() != nil:
			return nil
		case !store.IsOutage(err):
			return err
		default:
			_ = db.Note(err)
		}
	}
}

func (r *Relay) start(ctx context.Context, p *parts, jobs *jobs) (err error) {
	db := p.store
	options := migrations.Options{NoMigrate: r.cfg.NoMigrate, Report: func(repair string) { r.cfg.Logger.Warn(repair) }}
	if err := migrations.Prepare(ctx, db.Pool(), options); err != nil {
		return err
	}
	if err := db.Start(ctx, r.cfg.StaleAfter, !r.cfg.NoNotify); err != nil {
		return err
	}
	if p.claimer.receiptKey, err = db.ReceiptKey(); err != nil {
		return err
	}
	if err := p.followUp.storeEventTargets(); err != nil {
		return err
	}
	return jobs.start(ctx)
}

func (r *Relay) work(ctx context.Context, p *parts, jobs *jobs) error {
	var background sync.WaitGroup
	sent, settled := make(chan struct{}), make(chan struct{})
	var unsaved int
	background.Go(func() {
		defer close(settled)
		unsaved = p.settler.Run(sent)
	})
	background.Go(func() { p.reporter.Run(settled) })
	background.Go(func() { p.poller.Run(ctx, p.found) })
	background.Go(func() { p.parentsChanged.Serve(ctx, parentCheckRest, p.checkParents) })
	background.Go(func() { p.followUp.run(ctx, jobs.askToConfirm) })
	background.Go(func() { p.campaigns.Run(ctx, jobs.askToExpand) })
	if r.cfg.NoNotify {
		r.cfg.Logger.Info("polling for rows: notifications are turned off", "every", p.poller.Interval().String())
	} else {
		listener := &wake.Listener{Config: r.listen.ConnConfig, OwnURL: r.cfg.ListenURL != "",
			EchoChannel: "push_echo_" + r.name, Poller: p.poller, Log: r.cfg.Logger}
		background.Go(func() { listener.Run(ctx) })
	}

	r.parts.Store(p)
	p.followUp.appsChanged.Raise() // SetApps may have been called during the start.
	r.cfg.Logger.Info("relay started", "relay", r.name)
	jobs.keepDispatching(ctx)
	r.parts.Store(nil)

	p.dispatcher.finish()
	close(sent)
	background.Wait()
	if unsaved > 0 {
		return fmt.Errorf("stopped with %d results that the database did not take: those rows go again when a relay runs", unsaved)
	}
	r.cfg.Logger.Info("relay stopped", "relay", r.name)
	return nil
}

// Wake makes the relay look for due rows now. It never blocks.
func (r *Relay) Wake() {
	if p := r.parts.Load(); p != nil {
		p.poller.Wake()
	}
}

// SetApps replaces the routes. Sends under way end on the senders that they
// began with, which takes at most a lease.
func (r *Relay) SetApps(apps Apps) {
	r.routes.Store(newRouteTable(apps, r.cfg))
	if p := r.parts.Load(); p != nil {
		p.followUp.appsChanged.Raise()
		p.poller.Wake()
	}
}

// Ready returns nil if the relay can claim rows and store results right now. It goes
// by the relay's latest statements, and makes none of its own.
func (r *Relay) Ready(context.Context) error {
	p := r.parts.Load()
	if p == nil {
		return errors.New("the relay is waiting for its database, or is stopping")
	}
	if err := p.poller.Problem(); err != nil {
		return err
	}
	if p.settler.Failing() || p.dispatcher.claimsFail.Load() {
		return errors.New("the database does not take the relay's statements: see the log")
	}
	return nil
}
