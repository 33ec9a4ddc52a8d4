package query

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const limit = 1000

func backlogOf(t *testing.T, pool *pgxpool.Pool) (backlog Backlog) {
	t.Helper()
	if err := Read(t.Context(), pool, time.Minute, func(ctx context.Context, tx Tx) (err error) {
		backlog, err = ReadBacklog(ctx, tx, limit)
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return backlog
}

// fill adds children, which the insert trigger leaves as they are.
func fill(t *testing.T, db *pgtest.DB, lane string, rows int, dueIn string) {
	t.Helper()
	db.MustExec(t, `INSERT INTO push_outbox (parent_id, device_token, lane, next_attempt_at)
		SELECT gen_random_uuid(), 'aa', $1, now() + $3::text::interval FROM generate_series(1, $2::int)`, lane, rows, dueIn)
}

func TestALongQueueIsCappedAndTheOthersAreExact(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	fill(t, db, "apns///a/b", 30, "-1 hour")
	fill(t, db, "apns///a/b", 5, "1 hour")
	fill(t, db, "email///shop", firstPass, "1 hour")
	if backlog := backlogOf(t, db.Pool); backlog.Capped {
		t.Errorf("capped: %+v", backlog)
	}
	fill(t, db, "fcm///shop", limit/2+1, "0")
	backlog := backlogOf(t, db.Pool)
	want := []Count{{Due: 30, Later: 5}, {Later: firstPass}, {Due: limit / 2, Capped: true}}
	if !slices.Equal(backlog.Counts, want) || !backlog.Capped {
		t.Errorf("%+v, want %+v", backlog, want)
	}
	if first := backlog.Queues[0]; first.App() != "a/b" || first.Provider() != "apns" || first.Overdue < time.Hour || backlog.Queues[1].Overdue != 0 {
		t.Errorf("queues %+v", backlog.Queues)
	}
}

func TestTooManyQueuesAreCapped(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_outbox (user_id, app_id) SELECT '42', n FROM generate_series(0, $1::int) n`, MaxQueues)
	if backlog := backlogOf(t, db.Pool); len(backlog.Queues) != MaxQueues || !backlog.Capped {
		t.Errorf("%d queues, capped: %t", len(backlog.Queues), backlog.Capped)
	}
}

func TestNothingStaysOnTheConnection(t *testing.T) {
	t.Parallel()
	config := pgtest.New(t).Config()
	config.MaxConns = 1
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	backlogOf(t, pool)
	var left []string
	if err := pool.QueryRow(t.Context(), `SELECT ARRAY(SELECT name FROM pg_settings WHERE source = 'session'
		UNION ALL SELECT statement FROM pg_prepared_statements)`, pgx.QueryExecModeDescribeExec).Scan(&left); err != nil || len(left) > 0 {
		t.Errorf("left behind: %q, %v", left, err)
	}
}
