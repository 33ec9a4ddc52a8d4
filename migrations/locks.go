package migrations

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// The key spells "pushrela". The lock's transaction is idle while others do the work.
	tryLockSQL = `SELECT pg_try_advisory_xact_lock(x'7075736872656c61'::bigint), count(set_config(name, '0', true))
		FROM pg_settings WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')`
	lockPoll = 50 * time.Millisecond

	// While a migration waits for a table, the app's statements queue behind it.
	// This is also well below deadlock_timeout, so the migration gives way first.
	lockTimeout  = "150ms"
	lockPause    = 350 * time.Millisecond
	lockPatience = 2 * time.Minute
)

// PostgreSQL's error codes.
const (
	lockNotAvailable      = "55P03"
	deadlockDetected      = "40P01"
	insufficientPrivilege = "42501"
	queryCanceled         = "57014"
)

// A stricter level, as a database's default, would keep a snapshot.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}

// whileLocked holds a transaction's lock, since a session's does not survive a
// pooler. The connection is one of its own, so that a pool of one still works.
//
// A concurrent index build waits for every older snapshot. So the holder keeps
// none, which takes the simple protocol, and the others poll instead of waiting
// inside a statement.
func whileLocked(ctx context.Context, pool *pgxpool.Pool, work func() error) error {
	pooled, err := pool.Acquire(ctx)
	if err != nil {
		return fmt.Errorf("connect to migrate: %w", err)
	}
	conn := pooled.Hijack()
	defer conn.Close(context.WithoutCancel(ctx))
	for held := false; ; {
		err := pgx.BeginTxFunc(ctx, conn, readCommitted, func(pgx.Tx) error {
			results, err := conn.PgConn().Exec(ctx, tryLockSQL).ReadAll()
			if err != nil {
				return fmt.Errorf("wait for another migration: %w", err)
			}
			if held = string(results[0].Rows[0][0]) == "t"; !held {
				return nil
			}
			return work()
		})
		if held || err != nil {
			return err
		}
		if err := pause(ctx, lockPoll); err != nil {
			return fmt.Errorf("wait for another migration: %w", err)
		}
	}
}

// briefly runs a transaction that waits only a moment for any lock, and tries it
// until it gets through.
func briefly(ctx context.Context, pool *pgxpool.Pool, work func(pgx.Tx) error) error {
	return patiently(ctx, pool, func() error {
		return pgx.BeginTxFunc(ctx, pool, readCommitted, func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '`+lockTimeout+`'`); err != nil {
				return err
			}
			return work(tx)
		})
	})
}

func patiently(ctx context.Context, pool *pgxpool.Pool, try func() error) error {
	for start := time.Now(); ; {
		err := try()
		if !hasCode(err, lockNotAvailable, deadlockDetected) {
			return err
		}
		if time.Since(start) > lockPatience {
			return fmt.Errorf("the tables stayed in use for %s%s: let that transaction end, and migrate again: %w", lockPatience, oldestUser(ctx, pool), err)
		}
		if err := pause(ctx, lockPause); err != nil {
			return fmt.Errorf("wait for a transaction that uses the tables: %w", err)
		}
	}
}

func oldestUser(ctx context.Context, pool *pgxpool.Pool) (text string) {
	// Without an answer, the error is only less exact.
	_ = pool.QueryRow(ctx, `
		SELECT format(', longest by process %s (%s)', pid, concat_ws(', ', usename, nullif(application_name, '')))
		FROM pg_locks JOIN pg_stat_activity USING (pid)
		WHERE granted AND datname = current_database() AND relation IN (to_regclass('push_outbox'), to_regclass('push_devices'))
		ORDER BY xact_start LIMIT 1`).Scan(&text)
	return text
}

// lockTables takes the busy tables before any work, so that nothing long lies
// between two waits. The first lock stops no read or write, and may wait long
// enough for an autovacuum to give way.
func lockTables(ctx context.Context, tx pgx.Tx, in installation) error {
	busy := slices.DeleteFunc([]string{"push_outbox", "push_devices"}, func(name string) bool { return !in.has(table, name) })
	if len(busy) == 0 {
		return nil
	}
	_, err := tx.Exec(ctx, fmt.Sprintf(`
		SET LOCAL lock_timeout = '3s'; LOCK %[1]s IN SHARE UPDATE EXCLUSIVE MODE;
		SET LOCAL lock_timeout = '%[2]s'; LOCK %[1]s`, strings.Join(busy, ", "), lockTimeout))
	return err
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

func hasCode(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, refusal.Code)
}
