package console

import (
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

const (
	inboxSize      = 100
	maxInboxText   = 8 << 10
	leastToConceal = 6 // A shorter address would match by chance.
)

// Inbox keeps the last messages that the simulators received. Its zero value is
// ready, and it is safe for concurrent use.
type Inbox struct {
	mu       sync.Mutex
	ring     [inboxSize]arrival
	received int
}

type arrival struct {
	channel.Arrival
	Number int
	At     query.Timestamp
}

// Add keeps a message, in place of the oldest once the inbox is full.
func (i *Inbox) Add(a channel.Arrival) {
	short := display.Address(a.Address)
	if len(a.Address) >= leastToConceal {
		a.Content = strings.ReplaceAll(a.Content, a.Address, short)
	}
	a.Address = short
	for _, text := range []*string{&a.Provider, &a.ID, &a.Title, &a.Body, &a.Content} {
		*text = display.Clip(*text, maxInboxText)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.ring[i.received%inboxSize] = arrival{a, i.received + 1, query.Timestamp{Time: time.Now(), Valid: true}}
	i.received++
}

func (i *Inbox) newestFirst() []arrival {
	i.mu.Lock()
	defer i.mu.Unlock()
	arrivals := make([]arrival, min(i.received, inboxSize))
	for n := range arrivals {
		arrivals[n] = i.ring[(i.received-1-n)%inboxSize]
	}
	return arrivals
}

func (a arrival) Preview() preview { return newPreview(a.Title, a.Body, "") }
func (a arrival) Indented() string { return indent(a.Content) }
func (a arrival) HasRow() bool     { return uuidShape.MatchString(a.ID) }

func (c *console) showInbox(w http.ResponseWriter, r *http.Request) error {
	if c.inbox == nil {
		return errNoPage
	}
	return c.render(w, r, http.StatusOK, inboxView, "Inbox", c.inbox.newestFirst())
}
