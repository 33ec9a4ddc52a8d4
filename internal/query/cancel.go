package query

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
)

// Cancel ends a row that still waits, and reports whether it did.
func Cancel(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	count, err := CancelAll(ctx, pool, []string{id})
	return count > 0, err
}

// OpenFilter picks rows that have not ended. A zero field picks all.
type OpenFilter struct{ User, App, Category, IdempotencyKey string }

// FindOpen returns the id of every match. It picks parents, which take their children
// along, and leaves out the events that the relay has yet to report.
func FindOpen(ctx context.Context, db Querier, f OpenFilter) ([]string, error) {
	ids, err := column[string](ctx, db, `
		SELECT id::text FROM push_outbox
		WHERE finished_at IS NULL AND parent_id IS NULL AND event_type IS NULL AND ($1 = '' OR user_id = $1) AND ($2 = '' OR app_id = $2)
			AND ($3 = '' OR category = $3) AND ($4 = '' OR idempotency_key = $4)
		ORDER BY push_outbox.id`, f.User, f.App, f.Category, f.IdempotencyKey)
	if err != nil {
		return nil, fmt.Errorf("find the waiting rows: %w", err)
	}
	return ids, nil
}

// CancelAll ends those of the rows that still wait. The count is valid even with an error.
func CancelAll(ctx context.Context, pool *pgxpool.Pool, ids []string) (count int, err error) {
	for batch := range slices.Chunk(ids, RequeueBatch) {
		changed, err := change(ctx, pool, `
			UPDATE push_outbox SET status = 'cancelled' WHERE id = ANY ($1::uuid[]) AND status IN ('pending', 'queued', 'retrying')`, batch)
		if err != nil {
			return count, fmt.Errorf("cancel rows: %w", err)
		}
		count += changed
	}
	return count, nil
}
