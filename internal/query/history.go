package query

import (
	"context"
	"fmt"
	"time"
)

// Bucket counts the pushes that finished in one stretch of time.
type Bucket struct {
	Start             time.Time
	Delivered, Failed int
}

// History returns the last so many buckets of this length, the oldest first.
func History(ctx context.Context, tx Tx, count int, step time.Duration) ([]Bucket, error) {
	buckets, err := collect[Bucket](ctx, tx, `
		SELECT start, delivered, failed
		FROM generate_series($1::int - 1, 0, -1) back,
			LATERAL (SELECT date_bin($2, now(), 'epoch') - back * $2::interval AS start) bucket,
			LATERAL (
				SELECT coalesce(sum(pushes) FILTER (WHERE status = 'delivered'), 0)::bigint AS delivered,
					coalesce(sum(pushes) FILTER (WHERE status = 'failed'), 0)::bigint AS failed
				FROM push_tallies WHERE minute >= start AND minute < start + $2::interval) sums
		ORDER BY start`, count, step)
	if err != nil {
		return nil, fmt.Errorf("read the counts per minute: %w", err)
	}
	return buckets, nil
}

// HasRows reports whether the outbox holds any row, or there is any campaign.
func HasRows(ctx context.Context, tx Tx) (found bool, err error) {
	err = tx.QueryRow(ctx, `
		SELECT coalesce((SELECT id FROM push_outbox ORDER BY id DESC LIMIT 1), (SELECT id FROM push_campaigns ORDER BY id LIMIT 1)) IS NOT NULL`).Scan(&found)
	return found, err
}
