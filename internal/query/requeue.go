package query

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/outbox"
)

// RequeueBatch keeps each transaction's locks short.
const RequeueBatch = 2000

// Requeue sets a finished row back to pending, and reports whether it did. It
// leaves a row alone where a re-queue would send nothing, or send twice.
func Requeue(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	changed, err := change(ctx, pool, `
		UPDATE push_outbox SET status = 'pending'
		WHERE id = $1 AND status IN ('delivered', 'failed', 'skipped', 'cancelled')
			AND coalesce((SELECT bool_or(status = 'failed') FROM push_outbox WHERE parent_id = $1), status <> 'delivered')`, id)
	if err != nil {
		return false, fmt.Errorf("re-queue the row: %w", err)
	}
	return changed > 0, nil
}

// FailedFilter picks failed rows. A zero field picks all.
type FailedFilter struct {
	Code outbox.Code
	App  string
	// Campaign is a campaign's id.
	Campaign string
	// Limit bounds how many are found.
	Limit int
	// Within and OlderThan bound how long ago a row failed.
	Within, OlderThan time.Duration
}

// FindFailed returns the id of every match. It picks children and not their
// parents, which would take along the children that failed in another way.
func FindFailed(ctx context.Context, db Querier, f FailedFilter) ([]string, error) {
	ids, err := column[string](ctx, db, `
		SELECT id::text FROM push_outbox o
		WHERE status = 'failed' AND finished_at IS NOT NULL AND ($1 = '' OR error_code = $1) AND ($2 = '' OR app_id = $2)
			AND ($3::interval = '0' OR finished_at >= now() - $3) AND finished_at <= now() - $4::interval
			AND NOT EXISTS (SELECT FROM push_outbox WHERE parent_id = o.id)
			AND ($5 = '' OR campaign_id = nullif($5, '')::uuid)
		ORDER BY coalesce(parent_id, id) LIMIT nullif($6::bigint, 0)`, f.Code, f.App, f.Within, f.OlderThan, f.Campaign, f.Limit)
	if err != nil {
		return nil, fmt.Errorf("find the failed rows: %w", err)
	}
	return ids, nil
}

// RequeueFailed re-queues those of the rows that had failed by the given time, or
// have a child that had. Each is checked under its lock, so that two calls at once
// send it once. The count is valid even with an error.
func RequeueFailed(ctx context.Context, pool *pgxpool.Pool, ids []string, failedBy time.Time) (count int, err error) {
	for batch := range slices.Chunk(ids, RequeueBatch) {
		changed, err := change(ctx, pool, `
			UPDATE push_outbox o SET status = 'pending'
			WHERE id = ANY ($1::uuid[]) AND (status = 'failed' AND finished_at <= $2
				OR (SELECT true FROM push_outbox WHERE parent_id = o.id AND status = 'failed' AND finished_at <= $2 LIMIT 1))`,
			batch, failedBy)
		if err != nil {
			return count, fmt.Errorf("re-queue failed rows: %w", err)
		}
		count += changed
	}
	return count, nil
}
