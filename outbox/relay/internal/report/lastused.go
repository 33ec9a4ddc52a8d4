package report

import (
	"time"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// A device's last_used_at costs about as much to write as a delivery does. So
	// during a burst it waits, for at most usedMaxWait or usedMaxDevices.
	usedMaxWait    = 45 * time.Second
	usedMaxDevices = 250_000
	usedBatch      = 1000
	usedAtStop     = 5 * time.Second
	// burst is the results within one tick that count as one.
	burst = 1000
)

// usedDevices are those whose last_used_at is still to be written, oldest first.
type usedDevices struct {
	batches []usedAt
	// added counts the devices since the writer last looked.
	added int
}

type usedAt struct {
	at  time.Time
	ids []push.ID
}

func (u *usedDevices) add(id push.ID, now time.Time) {
	last := len(u.batches) - 1
	if last < 0 || len(u.batches[last].ids) == usedBatch || now.Sub(u.batches[last].at) > time.Second {
		if len(u.batches) >= 4*usedMaxDevices/usedBatch {
			return // The database is far behind. The device's next delivery brings it up again.
		}
		u.batches = append(u.batches, usedAt{at: now})
		last++
	}
	u.batches[last].ids = append(u.batches[last].ids, id)
	u.added++
}

func (u *usedDevices) overdue() bool {
	return len(u.batches) > usedMaxDevices/usedBatch || len(u.batches) > 0 && time.Since(u.batches[0].at) > usedMaxWait
}

func (r *Reporter) writeUsedDevices(done <-chan struct{}) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			r.mu.Lock()
			calm := r.used.added < burst
			r.used.added = 0
			r.mu.Unlock()
			r.writeUsedFor(tick, calm)
		case <-done:
			r.writeUsedFor(usedAtStop, true)
			return
		}
	}
}

func (r *Reporter) writeUsedFor(limit time.Duration, calm bool) {
	for start, more := time.Now(), true; more && time.Since(start) < limit; {
		more = r.writeUsedBatch(calm)
	}
}

// writeUsedBatch says whether it wrote one.
func (r *Reporter) writeUsedBatch(calm bool) bool {
	r.mu.Lock()
	if len(r.used.batches) == 0 || !calm && !r.used.overdue() {
		r.mu.Unlock()
		return false
	}
	batch := r.used.batches[0]
	r.used.batches[0] = usedAt{}
	r.used.batches = r.used.batches[1:]
	r.mu.Unlock()
	return r.store.MarkUsed(batch.ids, time.Since(batch.at)) == nil
}
