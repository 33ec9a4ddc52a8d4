package pgtest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	deadline = 30 * time.Second
	// poolSize is fixed, since pgx's default follows the machine's cores.
	poolSize = 16
)

// DB is one test's database. It is dropped when the test ends.
type DB struct {
	*pgxpool.Pool
	// URL connects as the database's owner, an ordinary role, as the pool does.
	URL string
	// AdminURL connects to the same database as the superuser.
	AdminURL string
}

// Empty returns a database with nothing in it.
func Empty(t testing.TB) *DB {
	t.Helper()
	return clone(t, "template0")
}

// EmptyWith is [Empty] with options of CREATE DATABASE, such as an encoding. Its
// connections speak UTF-8 all the same.
func EmptyWith(t testing.TB, options string) *DB {
	t.Helper()
	return clone(t, "template0 "+options)
}

func clone(t testing.TB, template string) *DB {
	t.Helper()
	name, err := createDatabase(template)
	if err != nil {
		t.Fatalf("pgtest: create a database: %v", err)
	}
	t.Cleanup(func() {
		if err := administer("DROP DATABASE IF EXISTS " + name + " WITH (FORCE)"); err != nil {
			t.Errorf("pgtest: drop the database: %v", err)
		}
	})
	db := &DB{URL: ownerURL(name), AdminURL: shared.server.URL(name)}
	config, err := pgxpool.ParseConfig(db.URL)
	if err != nil {
		t.Fatalf("pgtest: %v", err)
	}
	config.MaxConns, config.ConnConfig.RuntimeParams["client_encoding"] = poolSize, "UTF8"
	if db.Pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		t.Fatalf("pgtest: %v", err)
	}
	t.Cleanup(db.Close)
	return db
}

// MustExec runs a statement, and ends the test if it fails.
func (db *DB) MustExec(t testing.TB, sql string, args ...any) {
	t.Helper()
	// Not t.Context, which has ended by the time clean-ups run.
	if _, err := db.Exec(context.Background(), sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Value returns the one column of a query's first row.
func Value[T any](t testing.TB, db *DB, sql string, args ...any) T {
	t.Helper()
	var value T
	if err := db.QueryRow(context.Background(), sql, args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return value
}

// Await waits until a boolean query is true, and ends the test after 30 s.
// No row and NULL count as false.
func (db *DB) Await(t testing.TB, sql string, args ...any) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for {
		var met *bool
		err := db.QueryRow(ctx, sql, args...).Scan(&met)
		switch {
		case err == nil && met != nil && *met:
			return
		case ctx.Err() != nil:
			t.Fatalf("still not true after %s: %s %v", deadline, sql, args)
		case err != nil && !errors.Is(err, pgx.ErrNoRows):
			t.Fatalf("%s: %v", sql, err)
		}
		<-ticker.C
	}
}
