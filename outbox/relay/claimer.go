package relay

import (
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/content"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/digest"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/receipt"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/report"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/schedule"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

// maxDigestRows and maxDigestBytes bound what is claimed for one digest.
const (
	maxDigestRows  = 1000
	maxDigestBytes = 4 << 20
)

// claimer turns the schedule's turns into attempts. It is safe for concurrent use.
type claimer struct {
	store      *store.Store
	templates  *content.Templates
	poller     *wake.Poller
	reporter   *report.Reporter
	guard      guard
	receiptKey receipt.Key
	// retryDelay is the wait of pushes that could not be prepared, for want of the database.
	retryDelay time.Duration
}

// claim is what came of one turn.
type claim struct {
	schedule.Claim
	turn     *schedule.Turn
	attempts []*attempt
	// ended are the pushes that have their verdict without a send.
	ended []*push.Push
}

// claimRound hands over each transaction's claims as soon as they are ready.
func (c *claimer) claimRound(routes *routeTable, turns []*schedule.Turn, done func([]claim)) {
	finish := func(turns []*schedule.Turn, claimed []store.Claimed, err error) {
		if err != nil {
			c.poller.Retry()
		}
		done(c.prepare(routes, turns, claimed, err != nil))
	}

	var rows, users, singles []*schedule.Turn
	for _, t := range turns {
		switch q := t.Queue; {
		case q.Campaign != push.ID{} || q == push.Expired || q.Lane == "":
			singles = append(singles, t)
		case q.NeedsFanOut():
			users = append(users, t)
		default:
			rows = append(rows, t)
		}
	}
	if len(rows) > 0 {
		wanted := requests(rows)
		claimed, err := c.store.Claim(wanted, routes.peersByLane(wanted))
		finish(rows, claimed, err)
	}
	if len(users) > 0 {
		claimed, err := c.fanOut(routes, requests(users))
		finish(users, claimed, err)
	}
	for _, t := range singles {
		claimed, err := c.claimSingle(t.Request)
		finish([]*schedule.Turn{t}, []store.Claimed{claimed}, err)
	}
}

func requests(turns []*schedule.Turn) []push.Request {
	all := make([]push.Request, len(turns))
	for i, t := range turns {
		all[i] = t.Request
	}
	return all
}

func (c *claimer) claimSingle(r push.Request) (claimed store.Claimed, err error) {
	switch {
	case r.Queue == push.Expired:
		return c.store.ClaimExpired(r)
	case r.Queue.Lane != "":
		return c.store.ClaimCampaign(r)
	}
	if claimed.Yield, err = c.store.Refile(r); claimed.Rows > 0 {
		c.poller.Wake()
	}
	return claimed, err
}

func (c *claimer) fanOut(routes *routeTable, requests []push.Request) ([]store.Claimed, error) {
	claimed, childless, err := c.store.FanOut(requests, func(p *push.Push) string { return c.planFanOut(routes, p) })
	c.reporter.Stored(childless)
	for _, one := range claimed {
		if one.Rows > 0 {
			c.poller.Wake() // To find the children's queues.
			break
		}
	}
	return claimed, err
}

func (c *claimer) prepare(routes *routeTable, turns []*schedule.Turn, claimed []store.Claimed, failed bool) []claim {
	var all []*push.Push
	for _, one := range claimed {
		all = append(all, one.Pushes...)
	}
	renderer, err := c.templates.Renderer(all)

	claims := make([]claim, len(turns))
	for i, t := range turns {
		claims[i] = claim{Claim: schedule.Claim{Yield: claimed[i].Yield, Failed: failed}, turn: t}
		pr := preparation{claimer: c, claim: &claims[i], routes: routes}
		if pushes := claimed[i].Pushes; err != nil || !pr.stopsCampaign(pushes, renderer) {
			pr.attempt(pr.screenAll(pushes, renderer, err))
		}
	}
	return claims
}

// preparation is the work on one claim.
type preparation struct {
	*claim
	claimer *claimer
	routes  *routeTable
}

// stopsCampaign fails a campaign whose content has become wrong, as by an edit, and puts its devices back.
func (pr *preparation) stopsCampaign(pushes []*push.Push, renderer *content.Renderer) bool {
	if len(pushes) == 0 || pushes[0].HasRow() {
		return false
	}
	sample := *pushes[0]
	if pr.claimer.checkCampaign(&sample, renderer) != "" {
		return false
	}
	// Should this fail, the next claim comes here again.
	_ = pr.claimer.store.FailCampaign(sample.Campaign.ID, sample.Verdict)
	for _, p := range pushes {
		p.Verdict = push.PutOff(p.Lease.At.Add(pr.claimer.retryDelay), "")
	}
	pr.ended, pr.Drained = pushes, true
	return true
}

// screenAll returns the pushes that are to be sent. The others get their verdict.
func (pr *preparation) screenAll(pushes []*push.Push, renderer *content.Renderer, templatesErr error) (ready []*push.Push) {
	ready = make([]*push.Push, 0, len(pushes))
	for _, p := range pushes {
		send := false
		if templatesErr != nil && p.Message.Template != "" {
			p.Verdict = push.PutOff(p.Lease.At.Add(pr.claimer.retryDelay), "")
		} else if !pr.claimer.guard.run(p.Message.ID, func() { send = screen(pr.routes, pr.turn, renderer, p) }) {
			p.Verdict = push.Failed(outbox.CodeRejected, panicReason)
		}
		if send && p.Message.Track {
			p.Message.Receipt = pr.claimer.receiptKey.For(p)
		}
		if send {
			ready = append(ready, p)
		} else {
			pr.ended = append(pr.ended, p)
		}
	}
	return ready
}

// attempt makes the requests for pushes that are ready: one each, unless the route makes digests.
func (pr *preparation) attempt(ready []*push.Push) {
	if len(ready) == 0 {
		return
	}
	route := pr.routes.find(pr.turn.Key.App, pr.turn.Key.Provider)
	if route.digester == nil {
		pr.attempts = make([]*attempt, len(ready))
		for i, p := range ready {
			pr.attempts[i] = &attempt{pushes: []*push.Push{p}, message: &p.Message, size: p.Size, lease: p.Lease, route: route}
		}
		return
	}

	planner := digest.Planner{
		Store: pr.claimer.store, App: route.app, Count: route.DigestCount, Per: route.DigestPer, RetryDelay: pr.claimer.retryDelay,
		ClaimWaiting: pr.claimWaiting,
		Merge: func(waiting []outbox.Message) (merged outbox.Message, n int) {
			// After a panic the first goes alone, and its send fails or not by itself.
			merged, n = waiting[0], 1
			pr.claimer.guard.run(merged.ID, func() { merged, n = route.digester.Digest(waiting) })
			return merged, n
		},
	}
	letters, putOff := planner.Plan(ready)
	pr.ended = append(pr.ended, putOff...)
	for _, letter := range letters {
		a := &attempt{pushes: letter.Pushes, message: &letter.Message, letter: letter, lease: ready[0].Lease, route: route}
		for _, p := range a.pushes {
			a.size += p.Size
		}
		pr.attempts = append(pr.attempts, a)
	}
}

// claimWaiting takes the recipient's waiting rows that the turn had no room for.
func (pr *preparation) claimWaiting(to store.Recipient, due time.Time) (waiting []*push.Push) {
	request := push.Request{Queue: pr.turn.Queue, From: push.Position{Due: due}, Rows: maxDigestRows, Bytes: maxDigestBytes}
	// After a failure, fewer are merged.
	pushes, _ := pr.claimer.store.ClaimWaiting(to, request, pr.routes.peersByLane([]push.Request{request}))
	renderer, err := pr.claimer.templates.Renderer(pushes)
	for _, p := range pr.screenAll(pushes, renderer, err) {
		if p.TokenDigest == to.Digest {
			waiting = append(waiting, p)
		} else {
			p.Verdict, pr.ended = push.PutOff(p.Due, ""), append(pr.ended, p) // Its device has a new address.
		}
	}
	return waiting
}
