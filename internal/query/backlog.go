package query

import (
	"context"
	"fmt"
	"strings"
	"time"
)

const (
	// MaxQueues bounds the walk: a lane's name holds an app_id and a host, which
	// are whatever the rows say.
	MaxQueues = 1000
	// firstPass is how far every queue is counted before the long ones share the rest.
	firstPass = 10
)

// Queue is the open rows of one lane and priority.
type Queue struct {
	Lane       string
	ClaimOrder int16
	// FirstID is the row that is next in line, and Overdue how long it has been
	// due, which is zero if it is not.
	FirstID string
	Overdue time.Duration
}

// Provider is empty if it is not known yet, and "users" before the fan-out.
func (q Queue) Provider() string {
	provider, _, _ := strings.Cut(q.Lane, "/")
	return provider
}

// App is the rows' app_id, which is arbitrary text.
func (q Queue) App() string {
	parts := strings.SplitN(q.Lane, "/", 4)
	return parts[len(parts)-1]
}

// listQueues lists the first MaxQueues queues, with one index descent for each.
func listQueues(ctx context.Context, tx Tx) ([]Queue, error) {
	queues, err := collect[Queue](ctx, tx, `
		WITH RECURSIVE heads AS (
			(SELECT lane, claim_order, next_attempt_at, id FROM push_outbox
			WHERE next_attempt_at IS NOT NULL ORDER BY 1, 2, 3, 4 LIMIT 1)
			UNION ALL
			SELECT next.* FROM heads h, LATERAL (
				SELECT lane, claim_order, next_attempt_at, id FROM push_outbox
				WHERE next_attempt_at IS NOT NULL AND (lane, claim_order) > (h.lane, h.claim_order)
				ORDER BY 1, 2, 3, 4 LIMIT 1) next)
		SELECT lane, claim_order, id::text, now() - least(next_attempt_at, now()) FROM heads LIMIT $1`, MaxQueues)
	if err != nil {
		return nil, fmt.Errorf("list the queues: %w", err)
	}
	return queues, nil
}

// queueKeys gives the queues' columns of the index push_outbox_due, for unnest.
func queueKeys(queues []Queue) (lanes []string, claimOrders []int16) {
	for _, queue := range queues {
		lanes, claimOrders = append(lanes, queue.Lane), append(claimOrders, queue.ClaimOrder)
	}
	return lanes, claimOrders
}

// Count is a queue's size. Due rows are counted first, and include those in flight.
type Count struct {
	Due, Later int
	// Capped means that the queue has more rows than were counted.
	Capped bool
}

// Backlog is the open rows. Counts goes with Queues, by position.
type Backlog struct {
	Queues []Queue
	Counts []Count
	// Capped means that the counts are lower bounds.
	Capped bool
}

// ReadBacklog counts the open rows, up to about limit over all queues. Until
// a vacuum, each row that is counted can cost a page of the table.
func ReadBacklog(ctx context.Context, tx Tx, limit int) (Backlog, error) {
	queues, err := listQueues(ctx, tx)
	if err != nil {
		return Backlog{}, err
	}
	counts, err := count(ctx, tx, queues, firstPass)
	if err != nil {
		return Backlog{}, err
	}
	var long []Queue
	var positions []int
	for i, count := range counts {
		if count.Capped {
			long, positions = append(long, queues[i]), append(positions, i)
		}
	}
	backlog := Backlog{Queues: queues, Counts: counts, Capped: len(queues) == MaxQueues}
	if len(long) == 0 {
		return backlog, nil
	}
	recounts, err := count(ctx, tx, long, (limit+len(long)-1)/len(long))
	if err != nil {
		return Backlog{}, err
	}
	for i, recount := range recounts {
		counts[positions[i]] = recount
		backlog.Capped = backlog.Capped || recount.Capped
	}
	return backlog, nil
}

func count(ctx context.Context, tx Tx, queues []Queue, limit int) ([]Count, error) {
	lanes, claimOrders := queueKeys(queues)
	counts, err := collect[Count](ctx, tx, `
		SELECT least(due, $3), least(total, $3) - least(due, $3), total > $3
		FROM unnest($1::text[], $2::smallint[]) WITH ORDINALITY q (lane, claim_order, position), LATERAL (
			SELECT count(*) FILTER (WHERE next_attempt_at <= now()) AS due, count(*) AS total FROM (
				SELECT next_attempt_at FROM push_outbox
				WHERE next_attempt_at IS NOT NULL AND lane = q.lane AND claim_order = q.claim_order
				ORDER BY next_attempt_at LIMIT $3::bigint + 1) seen) counted
		ORDER BY position`, lanes, claimOrders, limit)
	if err != nil {
		return nil, fmt.Errorf("count the backlog: %w", err)
	}
	return counts, nil
}
