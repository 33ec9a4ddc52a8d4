package query

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// maxTries bounds how often a transaction that lost a race is run again.
const maxTries = 5

// Tx is a transaction that leaves nothing behind on its connection, not even a
// prepared statement, so that it works through a pooler.
type Tx struct{ tx pgx.Tx }

// Read runs read in a read-only transaction that ends within the timeout.
func Read(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, read func(context.Context, Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	// The outbox changes faster than its statistics. Misled by them, the planner
	// would read every match before it applies a LIMIT.
	return run(ctx, pool, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
		SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off`, read)
}

// Write runs write in a transaction that ends by the context's deadline.
func Write(ctx context.Context, pool *pgxpool.Pool, write func(context.Context, Tx) error) error {
	return run(ctx, pool, `BEGIN ISOLATION LEVEL READ COMMITTED`, write)
}

func run(ctx context.Context, pool *pgxpool.Pool, begin string, body func(context.Context, Tx) error) error {
	begin += `; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0`
	if deadline, ok := ctx.Deadline(); ok {
		begin += fmt.Sprintf(`; SET LOCAL statement_timeout = %d`, max(time.Until(deadline).Milliseconds(), 1))
	}
	return pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		return body(ctx, Tx{tx})
	})
}

// QueryRow is pgx's.
func (t Tx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return t.tx.QueryRow(ctx, sql, unprepared(args)...)
}

// Query is pgx's.
func (t Tx) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	return t.tx.Query(ctx, sql, unprepared(args)...)
}

// collect runs a query whose columns are T's fields, in order.
func collect[T any](ctx context.Context, db Querier, sql string, args ...any) ([]T, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

// column runs a query of one column.
func column[T any](ctx context.Context, db Querier, sql string, args ...any) ([]T, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[T])
}

// change runs one statement in a transaction of its own, and returns how many
// rows it changed. It tries again if the statement lost a deadlock.
func change(ctx context.Context, pool *pgxpool.Pool, sql string, args ...any) (changed int, err error) {
	for range maxTries {
		err = Write(ctx, pool, func(ctx context.Context, tx Tx) error {
			tag, err := tx.tx.Exec(ctx, sql, unprepared(args)...)
			changed = int(tag.RowsAffected())
			return err
		})
		if !isDeadlock(err) {
			break
		}
	}
	if err != nil {
		return 0, err
	}
	return changed, nil
}

func isDeadlock(err error) bool {
	const deadlockDetected = "40P01"
	cause, ok := errors.AsType[*pgconn.PgError](err)
	return ok && cause.Code == deadlockDetected
}

// Now reads the database's clock, which stamps the rows.
func Now(ctx context.Context, db Querier) (time.Time, error) {
	now, err := column[time.Time](ctx, db, `SELECT now()`)
	if err != nil {
		return time.Time{}, fmt.Errorf("read the database's clock: %w", err)
	}
	return now[0], nil
}

func unprepared(args []any) []any {
	return append([]any{pgx.QueryExecModeDescribeExec}, args...)
}
