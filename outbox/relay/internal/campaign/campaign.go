// Package campaign takes campaigns from their start to their end. It has their audience
// fixed, and keeps their state and their counts. Their devices are claimed and sent like
// any other queue's.
package campaign

import (
	"context"
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	tendRest = 100 * time.Millisecond
	// askAgain is when an expansion that has not happened is asked for once more. Its job
	// holds no state, so neither a lost one nor a second one does harm.
	askAgain = 5 * time.Second
)

// Keeper tends the open campaigns. Any number of relays can do so at once.
type Keeper struct {
	Store *store.Store
	// AskToExpand queues a job that calls [store.Store.Expand].
	AskToExpand func(context.Context, push.ID) error
	// Holding says that this relay has results which it could not store yet. Their leases
	// must not be taken for ended.
	Holding func() bool

	asked map[push.ID]time.Time
}

// Run looks at the open campaigns whenever changed is raised, until ctx ends.
func (k *Keeper) Run(ctx context.Context, changed wake.Signal) {
	changed.Serve(ctx, tendRest, func() {
		if !k.Holding() && !k.runOnce(ctx) {
			changed.Raise()
		}
	})
}

// runOnce returns false if a lock was in the way. A failure is logged, and the next poll leads here again.
func (k *Keeper) runOnce(ctx context.Context) (done bool) {
	toExpand, toTend, err := k.Store.OpenCampaigns()
	if err != nil {
		return true
	}

	asked := make(map[push.ID]time.Time, len(toExpand))
	for _, id := range toExpand {
		if asked[id] = k.asked[id]; time.Since(asked[id]) >= askAgain && k.AskToExpand(ctx, id) == nil {
			asked[id] = time.Now()
		}
	}
	k.asked = asked

	done = true
	for _, id := range toTend {
		if tended, err := k.Store.Tend(id); !tended && err == nil {
			done = false
		}
	}
	return done
}
