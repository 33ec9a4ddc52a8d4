package console

import (
	"maps"
	"net/netip"
	"sync"
	"time"
)

const (
	// An address gets freeGuesses wrong tokens at once, and then one for each guessInterval.
	freeGuesses   = 5
	guessInterval = 12 * time.Second
	// maxThrottled bounds the memory. Addresses beyond it share one allowance.
	maxThrottled = 10_000
)

// throttle limits the attempts to sign in from each address. Its zero value is ready.
type throttle struct {
	mu sync.Mutex
	// restored is when each network has its whole allowance again.
	restored map[netip.Prefix]time.Time
}

// try calls guess unless the address has to wait. Only a wrong guess is counted.
func (t *throttle) try(remoteAddr string, now time.Time, guess func() bool) (right bool, wait time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := t.keyOf(remoteAddr, now)
	debt := max(t.restored[key].Sub(now), 0)
	if wait := debt - (freeGuesses-1)*guessInterval; wait > 0 {
		return false, wait
	}
	if guess() {
		return true, 0
	}
	if t.restored == nil {
		t.restored = map[netip.Prefix]time.Time{}
	}
	t.restored[key] = now.Add(debt + guessInterval)
	return false, 0
}

// keyOf takes an IPv6 address by its /64, all of which one machine usually has.
func (t *throttle) keyOf(remoteAddr string, now time.Time) netip.Prefix {
	remote, _ := netip.ParseAddrPort(remoteAddr)
	address := remote.Addr().Unmap()
	key, _ := address.Prefix(min(address.BitLen(), 64))
	if _, known := t.restored[key]; known || len(t.restored) < maxThrottled {
		return key
	}
	maps.DeleteFunc(t.restored, func(_ netip.Prefix, at time.Time) bool { return at.Before(now) })
	if len(t.restored) < maxThrottled {
		return key
	}
	return netip.Prefix{}
}
