// Package confirm asks a provider what became of the pushes that it accepted, where it
// says so only later. What is left to ask is a table, so a job holds no state.
package confirm

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const (
	pageSize = 1000
	// A push that has no result after giveUpAfter stays delivered.
	giveUpAfter = 24 * time.Hour
	warnEvery   = time.Minute
)

// Fetcher is safe for concurrent use. Its destinations have only an app and a provider.
type Fetcher struct {
	Store *store.Store
	// Route returns nil if the destination has no such sender any more. A dead token is
	// deactivated in the apps peers, or in all if that is nil.
	Route func(push.Destination) (sender outbox.Confirmer, peers []string)
	// Failed takes the pushes whose rows have turned to failed.
	Failed  func([]*push.Push)
	Timeout time.Duration
	Log     *slog.Logger

	// fetching has the destinations that a job of this relay is at, so that a slow one takes one worker.
	fetching sync.Map
	mu       sync.Mutex
	warnedAt time.Time
}

// Ask has a job queued, which is to call Fetch, for each destination with due work. A failure
// is logged, and the next poll leads here again.
func (f *Fetcher) Ask(ctx context.Context, queue func(context.Context, push.Destination) error) {
	due, _ := f.Store.DueConfirmations()
	for _, to := range due {
		if _, busy := f.fetching.Load(to); !busy && queue(ctx, to) != nil {
			return
		}
	}
}

// Fetch fetches and stores all of a destination's due results.
func (f *Fetcher) Fetch(ctx context.Context, to push.Destination) error {
	if _, busy := f.fetching.LoadOrStore(to, true); busy {
		return nil
	}
	defer f.fetching.Delete(to)
	for ctx.Err() == nil {
		pushes, err := f.Store.TakeConfirmations(to, pageSize)
		if len(pushes) == 0 {
			return err
		}
		failed, err := f.Store.Confirm(f.decide(ctx, to, pushes))
		if f.Failed(failed); err != nil || len(pushes) < pageSize {
			return err
		}
	}
	return nil
}

// decide returns the pushes that need no further question, with their verdicts.
func (f *Fetcher) decide(ctx context.Context, to push.Destination, pushes []*push.Push) (decided []*push.Push) {
	var results map[string]outbox.Result
	sender, peers := f.Route(to)
	if sender != nil {
		results = f.results(ctx, to, sender, pushes)
	}
	for _, p := range pushes {
		result, known := results[p.Verdict.MessageID]
		if result.Fault != outbox.FaultNone {
			fail(p, result, peers)
		}
		if known || p.Lease.Until.Sub(p.Lease.At) > giveUpAfter {
			decided = append(decided, p)
		}
	}
	return decided
}

func (f *Fetcher) results(ctx context.Context, to push.Destination, sender outbox.Confirmer, pushes []*push.Push) map[string]outbox.Result {
	ids := make([]string, len(pushes))
	for i, p := range pushes {
		ids[i] = p.Verdict.MessageID
	}
	limited, cancel := context.WithTimeout(ctx, f.Timeout)
	defer cancel()
	results, err := sender.Confirm(limited, ids)

	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && ctx.Err() == nil && time.Since(f.warnedAt) >= warnEvery {
		f.warnedAt = time.Now()
		f.Log.Warn("the provider's receipts could not be fetched; the relay asks again later",
			"app", to.App, "provider", to.Provider, "error", err.Error())
	}
	return results
}

func fail(p *push.Push, result outbox.Result, peers []string) {
	v := &p.Verdict
	v.Status, v.Code, v.Reason = outbox.StatusFailed, push.CleanCode(result.Code), push.CleanReason(result.Reason)
	if result.Fault != outbox.FaultDevice || result.Doubtful {
		return
	}
	// As of the send, so that a device which has registered since stays active.
	v.Change = &push.DeviceChange{AsOf: p.Lease.At, Apps: peers}
	if !result.DeadSince.IsZero() && result.DeadSince.Before(v.Change.AsOf) {
		v.Change.AsOf = result.DeadSince
	}
}
