package relay

import (
	"context"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/confirm"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	eventsRest   = 20 * time.Millisecond
	followUpRest = time.Second
)

// followUp is the work that comes after a push: its events, the count of its campaign's
// opens, and its provider's last word. A failure is logged, and the next poll leads here again.
type followUp struct {
	store   *store.Store
	poller  *wake.Poller
	routes  func() *routeTable
	fetcher *confirm.Fetcher

	appsChanged, newEvents, newOpens, confirmationsDue wake.Signal
}

func newFollowUp(cfg Config, db *store.Store, poller *wake.Poller, routes func() *routeTable, failed func([]*push.Push)) *followUp {
	return &followUp{
		store: db, poller: poller, routes: routes,
		appsChanged: wake.NewSignal(), newEvents: wake.NewSignal(), newOpens: wake.NewSignal(), confirmationsDue: wake.NewSignal(),
		fetcher: &confirm.Fetcher{
			Store: db, Failed: failed, Timeout: cfg.SendTimeout, Log: cfg.Logger,
			Route: func(to push.Destination) (outbox.Confirmer, []string) {
				table := routes()
				if r := table.find(to.App, to.Provider); r != nil {
					return r.confirmer, table.peers(to)
				}
				return nil, nil
			},
		},
	}
}

// found takes a scan's work.
func (f *followUp) found(work store.Work) {
	if work.Events {
		f.newEvents.Raise()
	}
	if work.Opens {
		f.newOpens.Raise()
	}
	if work.Confirmations {
		f.confirmationsDue.Raise()
	}
}

// run works until ctx ends. askToConfirm queues a job that calls the fetcher.
func (f *followUp) run(ctx context.Context, askToConfirm func(context.Context, push.Destination) error) {
	var chores sync.WaitGroup
	defer chores.Wait()
	chores.Go(func() { f.newOpens.Serve(ctx, followUpRest, func() { _ = f.store.CountOpens() }) })
	chores.Go(func() { f.confirmationsDue.Serve(ctx, followUpRest, func() { f.fetcher.Ask(ctx, askToConfirm) }) })
	chores.Go(func() {
		f.newEvents.Serve(ctx, eventsRest, func() {
			if f.store.MoveEvents() == nil {
				f.poller.Wake()
			}
		})
	})
	f.appsChanged.Serve(ctx, eventsRest, func() {
		if f.storeEventTargets() != nil && wake.Sleep(ctx, followUpRest) {
			f.appsChanged.Raise()
		}
	})
}

func (f *followUp) storeEventTargets() error { return f.store.SetEventTargets(f.routes().eventTargets) }
