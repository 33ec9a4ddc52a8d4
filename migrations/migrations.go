// Package migrations creates, upgrades and repairs pushrelay's tables, in the
// connection's current schema, and River's, in [RiverSchema].
package migrations

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const versionTable = "push_migrations"

var (
	// ErrSchemaBehind means that [Apply] has work to do.
	ErrSchemaBehind = errors.New("the database's schema is missing or out of date")
	// ErrSchemaAhead means that a newer release has migrated the database.
	ErrSchemaAhead = errors.New("the database's schema is newer than this pushrelay")
)

// Options vary what [Prepare] does.
type Options struct {
	// NoMigrate makes a schema that needs work an error, as from [Check]. Rights
	// that a restore has given to everybody are still taken back.
	NoMigrate bool
	// Repair creates whatever is missing, even a table whose rows are lost with it.
	Repair bool
	// Supabase also does what [ApplySupabase] does.
	Supabase bool
	// Report, if set, is told of each repair, and of what is left to the operator.
	Report func(string)
}

func (o Options) reportf(format string, args ...any) {
	if o.Report != nil {
		o.Report(fmt.Sprintf(format, args...))
	}
}

// Apply brings the schema up to date, and repairs what a restore or a tool has
// broken, where that loses nothing. It is safe to repeat, and to run from several
// processes at once.
func Apply(ctx context.Context, pool *pgxpool.Pool) error { return Prepare(ctx, pool, Options{}) }

// Prepare is [Apply] with options.
func Prepare(ctx context.Context, pool *pgxpool.Pool, o Options) error {
	in, err := inspect(ctx, pool)
	if err != nil {
		return err
	}
	// First, so that no other fault leaves the rows open to everybody.
	if err := reseal(ctx, pool, in, o); err != nil {
		if !o.NoMigrate {
			return err
		}
		o.reportf("%v", err)
	}
	err = in.check()
	if !o.NoMigrate && (o.Repair || errors.Is(err, ErrSchemaBehind)) {
		err = whileLocked(ctx, pool, func() error { return migrate(ctx, pool, o) })
	}
	if err != nil || !o.Supabase {
		return err
	}
	return ApplySupabase(ctx, pool)
}

// Check returns nil if the schema is the one that this release works with.
func Check(ctx context.Context, pool *pgxpool.Pool) error {
	in, err := inspect(ctx, pool)
	if err != nil {
		return err
	}
	return in.check()
}

func (in installation) check() error {
	if err := in.obstacle(); err != nil {
		return err
	}
	if damage := in.damage(); damage != "" {
		return fmt.Errorf("%w, since %s: run `pushrelay migrate`", ErrSchemaBehind, damage)
	}
	if in.version < len(known) || in.riverIsBehind() {
		return fmt.Errorf("%w: run `pushrelay migrate`", ErrSchemaBehind)
	}
	return nil
}

func migrate(ctx context.Context, pool *pgxpool.Pool, o Options) error {
	in, err := inspect(ctx, pool)
	if err != nil {
		return err
	}
	if err := in.obstacle(); err != nil {
		return err
	}
	if err := migrateRiver(ctx, pool, in); err != nil {
		return fmt.Errorf("migrate schema %s: %w", RiverSchema, err)
	}
	switch {
	case in.isEmpty():
		err = install(ctx, pool, in)
	case in.damage() != "" || o.Repair:
		err = repair(ctx, pool, in, o)
	default:
		err = upgrade(ctx, pool, in, known[in.version:], nil)
	}
	if hasCode(err, insufficientPrivilege) {
		return fmt.Errorf("migrate: %w: connect as a role that may create in schema %s and owns pushrelay's tables there", err, in.schema)
	}
	if err != nil {
		return fmt.Errorf("migrate: %w", err)
	}
	if in.version < len(known) && in.hasSupabase() && !o.Supabase {
		o.reportf("%s", supabaseIsBehind)
	}
	return nil
}

func install(ctx context.Context, pool *pgxpool.Pool, in installation) error {
	if err := createSchema(ctx, pool, in.schema); err != nil {
		return err
	}
	return in.change(ctx, pool, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, installSQL())
		return err
	})
}

// createSchema looks first, since IF NOT EXISTS still needs the right to create one.
func createSchema(ctx context.Context, pool *pgxpool.Pool, name string) error {
	var exists bool
	if err := pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1)`, name).Scan(&exists); err != nil || exists {
		return err
	}
	if _, err := pool.Exec(ctx, `CREATE SCHEMA `+pgx.Identifier{name}.Sanitize()); err != nil {
		return fmt.Errorf("%w: connect as the database's owner, or have the schema %s created for this role", err, name)
	}
	return nil
}
