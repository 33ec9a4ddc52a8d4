package expo

import (
	"context"
	"net/http/httptrace"
	"slices"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxBatch     = 100
	maxPerSecond = 600
	// maxRequests is how many Expo's own SDK keeps open.
	maxRequests = 6
	// linger is how long a push waits for others to fill its batch.
	linger = 10 * time.Millisecond
	// longestRequest bounds the request of a caller that set no deadline.
	longestRequest = time.Minute
)

// push is one caller's message, on its way to a verdict.
type push struct {
	device  string
	message payload.JSON
	queued  time.Time
	// patience ends when it is too late to start a request, and deadline when the caller leaves.
	patience context.Context
	deadline time.Time
	// part is zero, or numbers the piece of a refused batch that the push must stay in.
	part int
	done chan outcome
}

type outcome struct {
	result outbox.Result
	err    error
}

// batcher gathers concurrent sends into requests, within Expo's limits.
type batcher struct {
	post     func(context.Context, []payload.JSON) reply
	lifetime context.Context
	close    context.CancelFunc

	mu       sync.Mutex
	queue    []*push
	requests int
	// counted is the pushes under way, or answered less than a second ago. Counting
	// from the answer keeps the rate whenever the request reached Expo.
	counted  int
	projects projects
	lastPart int
}

func newBatcher(post func(context.Context, []payload.JSON) reply) *batcher {
	b := &batcher{post: post}
	b.lifetime, b.close = context.WithCancel(context.Background())
	return b
}

func (b *batcher) send(ctx context.Context, device string, message payload.JSON) (outbox.Result, error) {
	patience, cancel := verdict.Patience(ctx)
	defer cancel()
	p := &push{device: device, message: message, queued: time.Now(), patience: patience, done: make(chan outcome, 1)}
	if p.deadline, _ = ctx.Deadline(); p.deadline.IsZero() {
		p.deadline = p.queued.Add(longestRequest)
	}
	b.update(func() { b.queue = append(b.queue, p) })
	defer time.AfterFunc(linger, func() { b.update(func() {}) }).Stop()

	select {
	case o := <-p.done:
		return o.result, o.err
	case <-patience.Done():
		b.update(b.dropImpatient)
	}
	select {
	case o := <-p.done:
		return o.result, o.err
	case <-ctx.Done():
		if len(p.done) == 0 {
			return outbox.Result{}, ctx.Err()
		}
		o := <-p.done
		return o.result, o.err
	}
}

// update makes a change under the lock, and starts every request that it allows.
func (b *batcher) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
	for len(b.queue) > 0 && b.requests < maxRequests && b.counted < maxPerSecond {
		batch := b.nextBatch()
		if len(batch) < maxBatch && time.Since(batch[0].queued) < linger || b.counted+len(batch) > maxPerSecond {
			return
		}
		if slices.ContainsFunc(batch, func(p *push) bool { return verdict.HasEnded(p.patience) }) {
			b.dropImpatient()
			continue
		}
		b.queue = slices.DeleteFunc(b.queue, func(p *push) bool { return slices.Contains(batch, p) })
		b.requests++
		b.counted += len(batch)
		go b.request(batch)
	}
}

// nextBatch returns the oldest push, and those that may share its request.
func (b *batcher) nextBatch() (batch []*push) {
	part, project := b.queue[0].part, b.projects.of(b.queue[0].device)
	for _, p := range b.queue {
		if p.part == part && b.projects.of(p.device) == project {
			if batch = append(batch, p); len(batch) == maxBatch {
				break
			}
		}
	}
	return batch
}

func (b *batcher) dropImpatient() {
	b.queue = slices.DeleteFunc(b.queue, func(p *push) bool {
		ended := verdict.HasEnded(p.patience)
		if ended {
			p.done <- outcome{result: verdict.Busy(provider)}
		}
		return ended
	})
}

func (b *batcher) request(batch []*push) {
	messages := make([]payload.JSON, len(batch))
	for i, p := range batch {
		messages[i] = p.message
	}
	ctx, cancel := b.contextFor(batch)
	answer := b.post(ctx, messages)
	cancel()

	time.AfterFunc(time.Second, func() { b.update(func() { b.counted -= len(batch) }) })
	b.update(func() {
		b.requests--
		if answer.divisible && len(batch) > 1 {
			b.divide(batch, answer.projects)
			return
		}
		for i, p := range batch {
			if answer.tickets != nil {
				p.done <- outcome{result: answer.tickets[i]}
			} else {
				p.done <- answer.whole
			}
		}
	})
}

// contextFor lets a request start until the first of its callers' deadlines, and
// go on until the last, so that one hurried caller costs the others no verdict.
func (b *batcher) contextFor(batch []*push) (context.Context, context.CancelFunc) {
	byDeadline := func(a, b *push) int { return a.deadline.Compare(b.deadline) }
	ctx, end := context.WithDeadline(b.lifetime, slices.MaxFunc(batch, byDeadline).deadline)
	ctx, abort := context.WithCancelCause(ctx)
	tooLate := time.AfterFunc(time.Until(slices.MinFunc(batch, byDeadline).deadline), func() { abort(context.DeadlineExceeded) })
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { tooLate.Stop() }})
	return ctx, func() { tooLate.Stop(); end() }
}

// divide queues a refused batch again, first in line: by project if Expo named
// them, and otherwise in halves, until the message at fault is alone.
func (b *batcher) divide(batch []*push, projectOf map[string]string) {
	b.projects.learn(projectOf)
	parts := map[string]int{}
	for _, p := range batch {
		project := projectOf[p.device]
		if parts[project] == 0 {
			b.lastPart++
			parts[project] = b.lastPart
		}
		p.part = parts[project]
	}
	if len(parts) == 1 {
		b.lastPart++
		for _, p := range batch[len(batch)/2:] {
			p.part = b.lastPart
		}
	}
	b.queue = append(batch, b.queue...)
	b.dropImpatient()
}
