// Package peek takes quick looks at an outbox of any size, for the metrics and
// the console. Every query walks an index and stops at a limit.
package peek

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Tx is a transaction that leaves nothing behind on its connection, not even a
// prepared statement, so that it works through a pooler.
type Tx struct{ tx pgx.Tx }

// Read runs look in a read-only transaction that ends within the timeout.
func Read(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, look func(context.Context, Tx) error) error {
	// The outbox changes faster than its statistics. Misled by them, the planner
	// would read every match before it applies a LIMIT.
	return run(ctx, pool, timeout, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
		SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off`, look)
}

// Write runs change in a transaction that ends within the timeout.
func Write(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, change func(context.Context, Tx) error) error {
	return run(ctx, pool, timeout, `BEGIN ISOLATION LEVEL READ COMMITTED`, change)
}

func run(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, begin string, body func(context.Context, Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	begin += fmt.Sprintf(`; SET LOCAL statement_timeout = %d; SET LOCAL jit = off;
		SET LOCAL max_parallel_workers_per_gather = 0`, timeout.Milliseconds())
	return pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		return body(ctx, Tx{tx})
	})
}

// QueryRow is pgx's.
func (t Tx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return t.tx.QueryRow(ctx, sql, unprepared(args)...)
}

// Exec runs a statement, and returns how many rows it changed.
func (t Tx) Exec(ctx context.Context, sql string, args ...any) (int, error) {
	tag, err := t.tx.Exec(ctx, sql, unprepared(args)...)
	return int(tag.RowsAffected()), err
}

// Rows runs a query whose columns are T's fields, in order.
func Rows[T any](ctx context.Context, t Tx, sql string, args ...any) ([]T, error) {
	rows, err := t.tx.Query(ctx, sql, unprepared(args)...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

func unprepared(args []any) []any {
	return append([]any{pgx.QueryExecModeDescribeExec}, args...)
}
