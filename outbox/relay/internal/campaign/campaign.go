// Package campaign takes campaigns from their start to their end. It has their audience
// fixed, and keeps their state and their counts. Their devices are claimed and sent like
// any other queue's.
package campaign

import (
	"context"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	// After new results, a campaign is counted again once it has rested for leastRest, and
	// for restFactor times what its last count took.
	leastRest  = 100 * time.Millisecond
	restFactor = 20
	// Without news, a campaign is looked at this often: for leases that have ended, and for
	// an expansion that has not happened. That job holds no state, so a second does no harm.
	idleRest = 5 * time.Second
)

// Keeper tends the open campaigns. Any number of relays can do so at once.
type Keeper struct {
	store   *store.Store
	holding func() bool
	woken   wake.Signal

	mu sync.Mutex
	// withResults are the campaigns for which this relay has stored results since it last tended them.
	withResults map[push.ID]bool

	visits map[push.ID]visit
}

// visit is when a campaign was last seen to, and how it was then.
type visit struct {
	store.OpenCampaign
	at   time.Time
	cost time.Duration
}

// NewKeeper takes a function which says that this relay has results that it could not
// store yet. Their leases must not be taken for ended.
func NewKeeper(s *store.Store, holding func() bool) *Keeper {
	return &Keeper{store: s, holding: holding, woken: wake.NewSignal(), withResults: map[push.ID]bool{}}
}

// Wake says that a campaign is open.
func (k *Keeper) Wake() { k.woken.Raise() }

// Stored takes pushes whose verdict has been written.
func (k *Keeper) Stored(pushes []*push.Push) {
	var last *push.Campaign
	for _, p := range pushes {
		if p.Campaign != nil && p.Campaign != last {
			last = p.Campaign
			k.remind(last.ID)
		}
	}
}

func (k *Keeper) remind(id push.ID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.withResults[id] = true
	k.Wake()
}

// Run works until ctx ends. askToExpand queues a job that calls [store.Store.Expand].
func (k *Keeper) Run(ctx context.Context, askToExpand func(context.Context, push.ID) error) {
	k.woken.Serve(ctx, leastRest, func() {
		if k.holding() {
			return
		}
		k.mu.Lock()
		withResults := k.withResults
		k.withResults = map[push.ID]bool{}
		k.mu.Unlock()

		// A failure is logged, and the next poll leads here again.
		open, _ := k.store.OpenCampaigns()
		visits := make(map[push.ID]visit, len(open))
		for _, c := range open {
			visits[c.ID] = k.visit(c, withResults[c.ID], func() error { return askToExpand(ctx, c.ID) })
		}
		k.visits = visits
	})
}

func (k *Keeper) visit(c store.OpenCampaign, hasResults bool, askToExpand func() error) visit {
	last, start := k.visits[c.ID], time.Now()
	if rested := start.Sub(last.at); c == last.OpenCampaign && rested < idleRest && (!hasResults || rested < restFactor*last.cost) {
		if hasResults {
			k.remind(c.ID)
		}
		return last
	}

	if c.NeedsExpand {
		if askToExpand() != nil {
			return last
		}
	} else if done, err := k.store.Tend(c.ID); !done && err == nil {
		k.remind(c.ID) // A lock was in the way.
	}
	return visit{c, start, time.Since(start)}
}
