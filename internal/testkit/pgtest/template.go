package pgtest

import (
	"context"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/migrations"
)

// New returns a database that is migrated and has no rows.
func New(t testing.TB) *DB {
	t.Helper()
	template, err := migratedTemplate()
	if err != nil {
		t.Fatalf("pgtest: migrate the template: %v", err)
	}
	return clone(t, template)
}

var migratedTemplate = sync.OnceValues(func() (string, error) {
	name, err := createDatabase("template0")
	if err != nil {
		return "", err
	}
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, ownerURL(name))
	if err != nil {
		return "", err
	}
	defer pool.Close() // A database with a session cannot be cloned.
	return name, migrations.Apply(ctx, pool)
})
