// Package migrations creates and upgrades pushrelay's tables, in the
// connection's current schema, and River's, in [RiverSchema].
package migrations

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

// RiverSchema keeps the relay's jobs apart from those of an app that uses River
// too: in a shared schema, either leader would discard the other's stuck jobs.
const RiverSchema = "push_river"

const (
	versionTable   = "push_migrations"
	undefinedTable = "42P01"
)

var (
	// ErrSchemaBehind means that [Apply] has work to do.
	ErrSchemaBehind = errors.New("the database's schema is missing or out of date")
	// ErrSchemaAhead means that a newer release has migrated the database.
	ErrSchemaAhead = errors.New("the database's schema is newer than this pushrelay")
)

// Apply brings the schema up to date. It is safe to repeat, and to run from
// several processes at once.
func Apply(ctx context.Context, pool *pgxpool.Pool) error {
	if err := Check(ctx, pool); !errors.Is(err, ErrSchemaBehind) {
		return err
	}
	return whileLocked(ctx, pool, func() error {
		if err := Check(ctx, pool); !errors.Is(err, ErrSchemaBehind) {
			return err
		}
		if err := applyRiver(ctx, pool); err != nil {
			return fmt.Errorf("migrate schema %s: %w", RiverSchema, err)
		}
		if err := applyOwn(ctx, pool); err != nil {
			return fmt.Errorf("migrate: %w", err)
		}
		return nil
	})
}

// ApplySupabase adds the row-level security and the functions with which a
// signed-in Supabase user manages their own devices. Call it after [Apply].
func ApplySupabase(ctx context.Context, pool *pgxpool.Pool) error {
	var isSupabase bool
	err := pool.QueryRow(ctx,
		`SELECT to_regrole('authenticated') IS NOT NULL AND to_regprocedure('auth.uid()') IS NOT NULL`).Scan(&isSupabase)
	if err != nil {
		return fmt.Errorf("look for Supabase's auth.uid(): %w", err)
	}
	if !isSupabase {
		return errors.New(`this database lacks the role "authenticated" or the function auth.uid(): use --supabase only on Supabase`)
	}
	return whileLocked(ctx, pool, func() error {
		if _, err := pool.Exec(ctx, supabaseSQL); err != nil {
			return fmt.Errorf("install row-level security: %w", err)
		}
		return nil
	})
}

// Check returns nil if the schema is the one that this release works with.
func Check(ctx context.Context, pool *pgxpool.Pool) error {
	var server int
	if err := pool.QueryRow(ctx, `SELECT current_setting('server_version_num')::integer`).Scan(&server); err != nil {
		return fmt.Errorf("read the schema's version: %w", err)
	}
	if server < 150000 {
		return fmt.Errorf("the server is PostgreSQL %d: pushrelay needs 15 or later", server/10000)
	}
	own, err := version(ctx, pool, `SELECT coalesce(max(version_id), 0) FROM `+versionTable)
	if err != nil {
		return err
	}
	if own > len(known) {
		return fmt.Errorf("%w (version %d, and this release knows %d): upgrade pushrelay", ErrSchemaAhead, own, len(known))
	}
	river, err := version(ctx, pool, `SELECT coalesce(max(version), 0) FROM `+RiverSchema+`.river_migration`)
	if err != nil {
		return err
	}
	migrator, err := riverMigrator(pool)
	if err != nil {
		return err
	}
	if own < len(known) || river < len(migrator.AllVersions()) {
		return fmt.Errorf("%w: run `pushrelay migrate`", ErrSchemaBehind)
	}
	return nil
}

func version(ctx context.Context, pool *pgxpool.Pool, query string) (int, error) {
	var version int
	err := pool.QueryRow(ctx, query).Scan(&version)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == undefinedTable {
		return 0, nil
	}
	if err != nil {
		return 0, fmt.Errorf("read the schema's version: %w", err)
	}
	return version, nil
}

func riverMigrator(pool *pgxpool.Pool) (*rivermigrate.Migrator[pgx.Tx], error) {
	return rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Schema: RiverSchema, Logger: slog.New(slog.DiscardHandler)})
}

func applyRiver(ctx context.Context, pool *pgxpool.Pool) error {
	// IF NOT EXISTS alone would still need the right to create a schema.
	_, err := pool.Exec(ctx, `DO $$ BEGIN
		IF to_regnamespace('`+RiverSchema+`') IS NULL THEN CREATE SCHEMA `+RiverSchema+`; END IF;
	END $$`)
	if err != nil {
		return fmt.Errorf("%w: connect as the database's owner, or have the schema created for this role", err)
	}
	migrator, err := riverMigrator(pool)
	if err != nil {
		return err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return err
	}
	_, err = pool.Exec(ctx, sealRiverSQL)
	return err
}

const sealRiverSQL = `REVOKE ALL ON ALL FUNCTIONS IN SCHEMA ` + RiverSchema + ` FROM PUBLIC;`

func applyOwn(ctx context.Context, pool *pgxpool.Pool) error {
	own, err := version(ctx, pool, `SELECT coalesce(max(version_id), 0) FROM `+versionTable)
	if err != nil {
		return err
	}
	if own > 0 {
		return upgrade(ctx, pool, own)
	}
	_, err = pool.Exec(ctx, installSQL())
	return err
}
