package relay

import (
	"context"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/campaign"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/content"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/report"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/settle"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const parentCheckRest = 100 * time.Millisecond

// parts connects the relay's parts. They know nothing of it: all that one tells
// another goes through a function here.
type parts struct {
	store      *store.Store
	poller     *wake.Poller
	dispatcher *dispatcher
	claimer    *claimer
	settler    *settle.Settler
	reporter   *report.Reporter
	followUp   *followUp
	routes     func() *routeTable

	campaigns *campaign.Keeper

	parentsChanged wake.Signal
}

func (r *Relay) wire(db *store.Store) *parts {
	p := &parts{
		store: db, poller: wake.NewPoller(db, r.cfg.PollInterval), routes: r.routes.Load,
		parentsChanged: wake.NewSignal(),
	}
	p.reporter = report.New(db, r.name, r.cfg.Logger, observer(r.cfg.Observe))
	p.settler = settle.New(db, r.cfg.Lease, p.stored)
	p.campaigns = campaign.NewKeeper(db, p.settler.Behind)
	p.claimer = &claimer{
		store: db, templates: content.NewTemplates(db), poller: p.poller, reporter: p.reporter,
		guard: guard{r.cfg.Logger}, retryDelay: r.cfg.BackoffBase,
	}
	p.dispatcher = newDispatcher(r.cfg, p.routes, p.claimer, p.settler, p.reporter)
	p.followUp = newFollowUp(r.cfg, db, p.poller, p.routes, p.reporter.Stored)
	return p
}

// found takes a scan's work.
func (p *parts) found(work store.Work) {
	p.dispatcher.found(work.Due)
	p.followUp.found(work)
	if work.ParentChecks {
		p.parentsChanged.Raise()
	}
	if work.Campaigns {
		p.campaigns.Wake()
	}
}

// stored takes the settler's progress.
func (p *parts) stored(pushes []*push.Push) {
	p.dispatcher.woken.Raise()
	p.reporter.Stored(pushes)
	p.campaigns.Stored(pushes)
	if slices.ContainsFunc(pushes, func(one *push.Push) bool { return !one.Verdict.Status.Final() }) {
		p.poller.Wake() // To learn when they are due.
	}
}

func (p *parts) checkParents() {
	// A failure is logged, and the next poll leads here again.
	if found, err := p.store.CheckParents(); found && err == nil {
		p.poller.Wake()
	}
}

// expand is a campaign's River job.
func (p *parts) expand(ctx context.Context, campaign push.ID) error {
	defer p.poller.Wake()
	return p.store.Expand(ctx, campaign, func(common *push.Push) (string, error) {
		return p.claimer.planCampaign(p.routes(), common)
	})
}

func observer(observe func(Outcome)) func(*push.Push) {
	return func(p *push.Push) {
		if v := &p.Verdict; observe != nil {
			observe(Outcome{
				ID: p.Message.ID, App: p.App, Provider: p.Message.Provider, Status: v.Status, Code: v.Code,
				Due: p.Lease.LocalTime(p.Due), SentAt: v.SentAt, Latency: v.Latency, Traceparent: p.Message.Headers["traceparent"],
			})
		}
	}
}
