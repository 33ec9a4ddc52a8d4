package migrations_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/migrations"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func apply(t *testing.T, db *pgtest.DB) {
	t.Helper()
	if err := migrations.Apply(t.Context(), db.Pool); err != nil {
		t.Fatal(err)
	}
}

func TestConcurrentAndRepeatedMigrationsApplyEachVersionOnce(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	if err := migrations.Check(t.Context(), db.Pool); !errors.Is(err, migrations.ErrSchemaBehind) {
		t.Fatalf("Check on an empty database = %v", err)
	}
	var group errgroup.Group
	for range 3 {
		group.Go(func() error { return migrations.Apply(t.Context(), db.Pool) })
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	apply(t, db)
	if !pgtest.Value[bool](t, db, `SELECT count(*) = count(DISTINCT version_id) FROM push_migrations`) {
		t.Error("a version was applied twice")
	}
	if err := migrations.Check(t.Context(), db.Pool); err != nil {
		t.Error(err)
	}
}

func TestANewerSchemaIsRefused(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	apply(t, db)
	db.MustExec(t, `INSERT INTO push_migrations (version_id, is_applied) VALUES (9999, true)`)
	err := migrations.Apply(t.Context(), db.Pool)
	if !errors.Is(err, migrations.ErrSchemaAhead) || !strings.Contains(err.Error(), "upgrade pushrelay") {
		t.Fatalf("Apply = %v", err)
	}
}

func TestTheScriptBuildsTheSameSchemaInOneTransaction(t *testing.T) {
	t.Parallel()
	const describe = `SELECT string_agg(line, E'\n' ORDER BY line) FROM (
		SELECT concat_ws(' ', table_schema, table_name, column_name, data_type, column_default)
		FROM information_schema.columns WHERE table_schema IN ('public', 'push_river')
		UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname IN ('public', 'push_river')
		UNION ALL SELECT concat(pg_get_functiondef(oid), proacl) FROM pg_proc WHERE pronamespace::regnamespace::text IN ('public', 'push_river')
		UNION ALL SELECT enum_range(NULL::push_river.river_job_state)::text) AS schema (line)`
	applied, scripted := pgtest.Empty(t), pgtest.Empty(t)
	apply(t, applied)
	script, err := migrations.Script(false)
	if err != nil {
		t.Fatal(err)
	}
	scripted.MustExec(t, "BEGIN;"+script+"COMMIT")
	if err := migrations.Check(t.Context(), scripted.Pool); err != nil {
		t.Error(err)
	}
	if want, got := pgtest.Value[string](t, applied, describe), pgtest.Value[string](t, scripted, describe); got != want {
		t.Errorf("the script built\n%s\nand Apply built\n%s", got, want)
	}
}

func TestTablesGoInTheCurrentSchemaAndWorkFromAnother(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	db.MustExec(t, `CREATE SCHEMA "My App"; ALTER ROLE CURRENT_USER IN DATABASE `+db.Config().ConnConfig.Database+` SET search_path = "My App"`)
	db.Reset()
	apply(t, db)
	db.MustExec(t, `SET LOCAL search_path = public;
		SELECT "My App".push_register_device(device_token => 'AB12', platform => 'iOS', environment => 'sandbox');
		INSERT INTO "My App".push_outbox (device_token, title) VALUES ('<ab 12>', 'Hello')`)
	if lane := pgtest.Value[string](t, db, `SELECT lane FROM "My App".push_outbox`); lane != "apns/sandbox//default" {
		t.Errorf("lane = %q", lane)
	}
}
