package dburl_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestEveryKindOfStatementFindsTheSchema(t *testing.T) {
	db := pgtest.Empty(t)
	useEveryKindOfStatement(t, db, db.URL)
}

func useEveryKindOfStatement(t *testing.T, direct *pgtest.DB, url string) {
	ctx := t.Context()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	direct.MustExec(t, `CREATE SCHEMA "My App"; CREATE TABLE "My App".notes (text text); CREATE TABLE notes (); CREATE TABLE apps_own ()`)
	config, err := dburl.Parse(url+"&schema=other&pool_max_conns=1", "My App", "test")
	must(err)
	pool, err := pgxpool.NewWithConfig(ctx, config)
	must(err)
	defer pool.Close()
	db := &pgtest.DB{Pool: pool}

	long := strings.Repeat("x", 100_000)
	db.MustExec(t, `INSERT INTO notes VALUES ('simple'); TABLE apps_own`)
	for _, bad := range []string{`SELEC`, `SELECT 1 / 0`, `SELECT 1 / $1`} {
		if _, err := pool.Exec(ctx, bad, []any{0}[:strings.Count(bad, "$")]...); err == nil {
			t.Errorf("%s passed", bad)
		}
	}
	must(pool.Ping(ctx))
	if got := pgtest.Value[string](t, db, `INSERT INTO notes VALUES ($1) RETURNING text`, long); got != long {
		t.Errorf("got %.20q", got)
	}
	var batch pgx.Batch
	batch.Queue(`INSERT INTO notes VALUES ($1 || '')`, "batch")
	batch.Queue(`INSERT INTO notes VALUES ('batch')`)
	must(pool.SendBatch(ctx, &batch).Close())
	_, err = pool.CopyFrom(ctx, pgx.Identifier{"notes"}, []string{"text"}, pgx.CopyFromRows([][]any{{long}, {"copy"}}))
	must(err)
	must(pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.Serializable}, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `INSERT INTO notes VALUES ($1)`, "transaction")
		return err
	}))
	db.MustExec(t, `CREATE INDEX CONCURRENTLY ON "My App".notes (length(text))`)
	must(pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		if got := dburl.Schema(conn.Conn().PgConn()); got != "My App" {
			t.Errorf("Schema = %q", got)
		}
		brief, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		if _, err := conn.Conn().WaitForNotification(brief); err == nil {
			t.Error("a notification came from nowhere")
		}
		return conn.Ping(ctx)
	}))
	if n := pgtest.Value[int](t, db, `SELECT count(*) FROM notes`); n != 7 {
		t.Errorf("%d rows, want 7", n)
	}
}
