package apps

import (
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
)

// keeper owns the channels of a set and its successors, and closes each once.
type keeper struct {
	mu   sync.Mutex
	open map[*channel.Channel]*kept
}

type kept struct {
	warned  time.Time
	closing *time.Timer
}

func newKeeper() *keeper { return &keeper{open: map[*channel.Channel]*kept{}} }

func (k *keeper) add(c *channel.Channel) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.open[c] == nil {
		k.open[c] = &kept{}
	}
}

// dueWarning is true at most once a period for each channel.
func (k *keeper) dueWarning(c *channel.Channel, period time.Duration) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	state := k.open[c]
	if state == nil || time.Since(state.warned) < period {
		return false
	}
	state.warned = time.Now()
	return true
}

func (k *keeper) closeAfter(c *channel.Channel, delay time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if state := k.open[c]; state != nil {
		state.closing = time.AfterFunc(delay, func() {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.close(c)
		})
	}
}

func (k *keeper) closeAll() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for c := range k.open {
		k.close(c)
	}
}

// close needs mu held.
func (k *keeper) close(c *channel.Channel) {
	state := k.open[c]
	if state == nil {
		return
	}
	delete(k.open, c)
	if state.closing != nil {
		state.closing.Stop()
	}
	if c.Close != nil {
		c.Close()
	}
}
