package expo

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// recorder stands for the client, under a simulated clock. Each message is its device's name.
type recorder struct {
	delay time.Duration

	mu           sync.Mutex
	sizes        []int
	times        []time.Time
	taken        []payload.JSON
	open, widest int
}

func (r *recorder) post(ctx context.Context, messages []payload.JSON) (answer reply) {
	r.mu.Lock()
	r.sizes, r.times = append(r.sizes, len(messages)), append(r.times, slices.Repeat([]time.Time{time.Now()}, len(messages))...)
	r.open++
	r.widest = max(r.widest, r.open)
	r.mu.Unlock()
	time.Sleep(r.delay)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open--

	projects, names := map[string]string{}, map[string]bool{}
	for _, m := range messages {
		name, _, _ := strings.Cut(string(m), "-")
		projects[string(m)], names[name] = name, true
		answer.tickets = append(answer.tickets, outbox.Result{ProviderMessageID: string(m)})
	}
	refused := outcome{result: outbox.Result{Fault: outbox.FaultMessage}}
	switch {
	case ctx.Err() != nil:
		return reply{whole: outcome{err: ctx.Err()}}
	case slices.Contains(messages, "a-bad"):
		return reply{whole: refused, divisible: true}
	case len(names) > 1:
		return reply{whole: refused, divisible: true, projects: projects}
	}
	r.taken = append(r.taken, messages...)
	return answer
}

func devices(project string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint(project, "-", i))
	}
	return names
}

// sendAll returns the verdicts that are not the device's own ticket.
func sendAll(t *testing.T, b *batcher, limit time.Duration, names []string) map[string]outbox.Result {
	others := map[string]outbox.Result{}
	var mu sync.Mutex
	var sends sync.WaitGroup
	for _, name := range names {
		sends.Go(func() {
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			defer cancel()
			result, err := b.send(ctx, name, payload.JSON(name))
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				t.Errorf("%s has no verdict: %v", name, err)
			} else if result.ProviderMessageID != name {
				others[name] = result
			}
		})
	}
	sends.Wait()
	return others
}

func TestBatchesAreFullAndWithinTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{delay: 100 * time.Millisecond}
		start := time.Now()
		if others := sendAll(t, newBatcher(r.post), time.Minute, devices("a", 3050)); len(others) > 0 {
			t.Errorf("%d sends failed", len(others))
		}
		if len(r.sizes) != 31 || slices.Max(r.sizes) != 100 || r.widest != 6 || time.Since(start) > 6*time.Second {
			t.Errorf("sent %v, %d at once, in %v", r.sizes, r.widest, time.Since(start))
		}
		for i := 600; i < len(r.times); i++ {
			if r.times[i].Sub(r.times[i-600]) < time.Second {
				t.Fatalf("push %d is the 601st within a second", i)
			}
		}
	})
}

func TestASplitIsRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{}
		b, names := newBatcher(r.post), slices.Concat(devices("a", 50), devices("b", 20), devices("c", 10))
		for _, want := range [][]int{{10, 20, 50, 80}, {10, 20, 50}} {
			others := sendAll(t, b, time.Minute, names)
			if slices.Sort(r.sizes); len(others) > 0 || !slices.Equal(r.sizes, want) || len(b.projects.others) != 30 {
				t.Errorf("sent %v, want %v; %d failed, %d are remembered", r.sizes, want, len(others), len(b.projects.others))
			}
			r.sizes = nil
		}
	})
}

func TestAMessageThatSpoilsItsBatchFailsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{}
		others := sendAll(t, newBatcher(r.post), time.Minute, append(devices("a", 99), "a-bad"))
		if len(others) != 1 || others["a-bad"].Fault != outbox.FaultMessage || len(r.taken) != 99 || len(r.sizes) > 15 {
			t.Errorf("%v failed, and %d were taken, in the requests %v", others, len(r.taken), r.sizes)
		}
	})
}

func TestAPushThatWouldStartLateIsGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{delay: 1600 * time.Millisecond}
		others := sendAll(t, newBatcher(r.post), 4*time.Second, devices("a", 1000))
		for name, result := range others {
			if result != verdict.Busy(provider) || slices.Contains(r.taken, payload.JSON(name)) {
				t.Fatalf("%s got %+v", name, result)
			}
		}
		if len(others) != 400 || len(r.taken) != 600 {
			t.Errorf("%d were given back and %d sent", len(others), len(r.taken))
		}
	})
}

func TestTheMemoryOfProjectsIsBounded(t *testing.T) {
	p := projects{usual: "a", others: map[string]string{}}
	for _, device := range devices("b", maxRemembered+10) {
		p.learn(map[string]string{device: "b"})
	}
	if last := fmt.Sprint("b-", maxRemembered+9); len(p.others) != maxRemembered || p.of(last) != "b" {
		t.Errorf("%d are remembered, the last as %q", len(p.others), p.of(last))
	}
}
