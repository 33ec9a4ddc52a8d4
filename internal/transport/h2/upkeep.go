package h2

import "time"

// limits are the same for every client; tests shorten them.
type limits struct {
	dial  time.Duration // from the DNS query to the server's SETTINGS
	write time.Duration
	// lastWords is how long answers are still read after a write has failed.
	lastWords time.Duration

	tick        time.Duration
	pingBusy    time.Duration // of silence, with requests outstanding
	pingIdle    time.Duration // of silence, with none
	pingTimeout time.Duration
	// warmUp is how long a new connection may take to allow a second stream.
	warmUp time.Duration
	// Apple asks that a connection be kept, so the oldest outlives the spares.
	closeSpare  time.Duration
	closeOldest time.Duration
}

func defaultLimits() limits {
	return limits{
		dial:        5 * time.Second,
		write:       10 * time.Second,
		lastWords:   time.Second,
		tick:        500 * time.Millisecond,
		pingBusy:    4 * time.Second,
		pingIdle:    time.Minute,
		pingTimeout: 8 * time.Second,
		warmUp:      2 * time.Second,
		closeSpare:  2 * time.Minute,
		closeOldest: time.Hour,
	}
}

func (c *Client) scheduleUpkeep() {
	if c.upkeep == nil && len(c.conns) > 0 && !c.closed {
		c.upkeep = time.AfterFunc(c.limits.tick, c.tick)
	}
}

// tick is the pool's only timer. Ages are counted in ticks, not read from the
// clock, so a process that was frozen does not take its connections for dead.
func (c *Client) tick() {
	c.mu.Lock()
	defer c.unlock()
	c.age(c.limits.tick)
	c.giveBackStale(time.Now())
	c.upkeep = nil
	c.scheduleUpkeep()
}

func (c *Client) age(step time.Duration) {
	maxUnused := c.limits.closeOldest
	for _, cn := range c.conns {
		cn.tick(step, maxUnused)
		if !cn.retired {
			maxUnused = c.limits.closeSpare
		}
	}
	c.dispatch()
}

func (cn *conn) tick(step, maxUnused time.Duration) {
	l := &cn.client.limits
	cn.age += step
	cn.silent += step
	cn.refusing = false
	pingAfter := l.pingBusy
	if len(cn.streams) == 0 {
		pingAfter = l.pingIdle
		cn.unused += step
	}
	switch {
	case cn.pinging:
		if cn.silent > l.pingTimeout {
			cn.doubt()
			cn.drop(errNoPingAck)
		}
	case cn.unused > maxUnused:
		cn.retire()
	case cn.silent > pingAfter:
		cn.ping()
	}
}

// doubt keeps new requests off the connection until it is heard from. If it has
// been silent, so may be the whole network, and the other silent connections
// are checked now and not by a lost request each.
func (cn *conn) doubt() {
	if cn.suspect {
		return
	}
	silent := func(cn *conn) bool { return cn.silent > 0 || cn.pinging }
	widely := silent(cn)
	for _, other := range cn.client.conns {
		if other == cn || widely && silent(other) {
			other.suspect = true
			other.ping()
		}
	}
}

// ping starts a check that any bytes from the server will pass.
func (cn *conn) ping() {
	if !cn.pinging {
		cn.pinging, cn.silent = true, 0
		_ = cn.framer.WritePing(false, [8]byte{})
		cn.wakeWriter()
	}
}
