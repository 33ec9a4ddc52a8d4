package push

import (
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// Users stands for the provider of a user's row, which goes to its children's lanes.
const Users outbox.Provider = "users"

// Priority is the column claim_order.
type Priority int16

// The priorities, most urgent first.
const (
	High Priority = iota
	Normal
	Low
	Priorities = 3
)

// Name is the priority as apps write it.
func (p Priority) Name() outbox.Priority {
	return [Priorities]outbox.Priority{outbox.PriorityHigh, outbox.PriorityNormal, outbox.PriorityLow}[p]
}

// Destination is where a push goes. The column lane holds it as far as SQL can know
// it, so several values can lead to one lane, as when they leave the environment to the app.
type Destination struct {
	Provider    outbox.Provider
	Environment outbox.Environment
	Host        string
	App         string
}

// ParseDestination reads the column lane.
func ParseDestination(column string) Destination {
	provider, rest, _ := strings.Cut(column, "/")
	environment, rest, _ := strings.Cut(rest, "/")
	host, app, _ := strings.Cut(rest, "/")
	return Destination{outbox.Provider(provider), outbox.Environment(environment), host, app}
}

// Column is the value for the column lane.
func (d Destination) Column() string {
	return string(d.Provider) + "/" + string(d.Environment) + "/" + d.Host + "/" + d.App
}

// Queue names the due rows of one lane column and priority, or a campaign's due
// devices for that lane column.
type Queue struct {
	Lane     string
	Priority Priority
	Campaign ID
}

// Expired is the queue of all open rows whose expires_at has passed, whatever their lane.
var Expired = Queue{Lane: "expired", Priority: Normal}

// NeedsFanOut is true of users' rows, and of rows that came in past the trigger and
// so have no lane yet. Neither kind is sent from this queue.
func (q Queue) NeedsFanOut() bool {
	return q.Lane == "" || strings.HasPrefix(q.Lane, string(Users)+"/")
}

// Position is a row's place in its queue.
type Position struct {
	Due time.Time
	ID  ID
}

// Before orders positions as the index push_outbox_due does.
func (p Position) Before(other Position) bool {
	if !p.Due.Equal(other.Due) {
		return p.Due.Before(other.Due)
	}
	return string(p.ID[:]) < string(other.ID[:])
}

// Request asks for the next pushes of a queue.
type Request struct {
	Queue Queue
	// From is where to start. Without it, each claim would walk over the rows in
	// flight and over all those finished since the last vacuum.
	From Position
	Rows int
	// Bytes ends the claim once its content has come to this much.
	Bytes int
	// MinWait leaves out what has been due for a shorter time.
	MinWait time.Duration
}

// Yield is what a queue gave for a request.
type Yield struct {
	Rows, Bytes int
	Last        Position
	// Drained says that the queue had no more to give.
	Drained bool
}
