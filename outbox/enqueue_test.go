package outbox_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/pushrelay/pushrelay/internal/localpg"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/migrations"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// shopDatabase starts a server for the example, which has no testing.T.
func shopDatabase() (*pgxpool.Pool, func()) {
	ctx := context.Background()
	server, err := localpg.Start(ctx, localpg.Options{})
	if err != nil {
		panic(err)
	}
	pool, err := pgxpool.New(ctx, server.URL("postgres"))
	if err == nil {
		err = migrations.Apply(ctx, pool)
	}
	if err == nil {
		_, err = pool.Exec(ctx, `CREATE TABLE orders AS SELECT 1001 AS id, false AS shipped`)
	}
	if err != nil {
		_ = server.Close()
		panic(err)
	}
	return pool, func() {
		pool.Close()
		_ = server.Close()
	}
}

func TestRepeatedKeyGivesTheFirstRow(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	var ids [8]string
	var callers sync.WaitGroup
	for i := range ids {
		callers.Go(func() {
			var err error
			if ids[i], err = outbox.Enqueue(t.Context(), db, outbox.Message{UserID: "1", IdempotencyKey: "once"}); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	only := pgtest.Value[string](t, db, `SELECT string_agg(id::text, ' ') FROM push_outbox`)
	for _, id := range ids {
		if id != only {
			t.Errorf("got id %s, and the table has %s", id, only)
		}
	}
}

func TestBadMessageLeavesTheTransactionUsable(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	tx, err := db.Begin(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = tx.Rollback(context.Background()) }()
	for says, m := range map[string]outbox.Message{
		"no address":          {Title: "Hi"},
		"payload is not JSON": {UserID: "1", Payload: []byte(`{`)},
		"data is not JSON":    {UserID: "1", Data: []byte(`x`)},
		"title has a NUL":     {UserID: "1", Title: "a\x00"},
		"body has a NUL":      {UserID: "1", Body: "\xff"},
		"data has a NUL":      {UserID: "1", Data: []byte(`{"a": "\u0000"}`)},
		"payload has a NUL":   {UserID: "1", Payload: []byte(`{"a": "\ud800"}`)},
		"headers has a NUL":   {UserID: "1", Headers: map[string]string{"a": "\x00"}},
	} {
		if _, err := outbox.Enqueue(t.Context(), tx, m); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error that says %q", err, says)
		}
	}
	good := outbox.Message{UserID: "1", Title: `\u0000`, Data: []byte(`{"a": "\\u0000 \ud83d\ude00 \u00e9"}`)}
	if _, err := outbox.Enqueue(t.Context(), tx, good); err != nil {
		t.Fatal(err)
	}
}

func TestEnqueueWritesATemplatesFields(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	_, err := outbox.Enqueue(t.Context(), db, outbox.Message{
		UserID: "1", Platforms: []outbox.Platform{"iOS", outbox.PlatformWeb},
		Template: "hello", Vars: []byte(`{"n": 1}`), Locale: "fr", Track: true,
	})
	if err != nil {
		t.Fatal(err)
	}
	got := pgtest.Value[string](t, db, `SELECT concat_ws(' ', platforms, template, vars, locale, track, content_bytes) FROM push_outbox`)
	if want := `{ios,web} hello {"n": 1} fr t 15`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestEnqueueSQLFollowsItsTransaction(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	app := stdlib.OpenDBFromPool(db.Pool)
	defer app.Close()
	m := outbox.Message{
		UserID: "1", IdempotencyKey: "once", Platforms: []outbox.Platform{outbox.PlatformIOS}, Data: []byte(`{"n": 1}`),
		Headers: map[string]string{"a": "b"}, Track: true, SendAt: time.Unix(2e9, 0),
	}
	for _, commit := range []bool{false, true} {
		tx, err := app.BeginTx(t.Context(), nil)
		if err != nil {
			t.Fatal(err)
		}
		first, firstErr := outbox.EnqueueSQL(t.Context(), tx, m)
		again, againErr := outbox.EnqueueSQL(t.Context(), tx, m)
		if firstErr != nil || againErr != nil || first != again {
			t.Errorf("got %q, %v and then %q, %v", first, firstErr, again, againErr)
		}
		end, want := tx.Rollback, ""
		if commit {
			end, want = tx.Commit, first+` {ios} {"n": 1} {"a": "b"} t 2000000000`
		}
		if err := end(); err != nil {
			t.Fatal(err)
		}
		got := pgtest.Value[string](t, db, `SELECT coalesce(string_agg(
			concat_ws(' ', id, platforms, data, headers, track, extract(epoch FROM send_at)::bigint), ','), '') FROM push_outbox`)
		if got != want {
			t.Errorf("the table has %q, want %q", got, want)
		}
	}
	_, err := outbox.EnqueueSQL(t.Context(), app, outbox.Message{UserID: "1", Priority: "urgent"})
	if err == nil || !strings.Contains(err.Error(), "push_outbox_priority_is_known") {
		t.Errorf("got %v, want the constraint's name", err)
	}
}
