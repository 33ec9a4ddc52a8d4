package migrations_test

import (
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

// inSchema returns the same database as PUSH_DATABASE_SCHEMA shows it.
func inSchema(t *testing.T, db *pgtest.DB, schema string) *pgtest.DB {
	t.Helper()
	config, err := dburl.Parse(db.URL, schema, "test")
	if err != nil {
		t.Fatal(err)
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return &pgtest.DB{Pool: pool, URL: db.URL, AdminURL: db.AdminURL}
}

const everythingInPublic = `SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace
	UNION ALL SELECT proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace
	UNION ALL SELECT typname FROM pg_type WHERE typnamespace = 'public'::regnamespace AND typrelid = 0 AND typelem = 0 ORDER BY 1`

func TestASecondInstallationIsRefused(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	own := inSchema(t, db, "My App")
	apply(t, own)
	expectWhole(t, own, `"My App"`)
	expectError(t, migrations.Apply(t.Context(), db.Pool), "already installed in schema My App", "PUSH_DATABASE_SCHEMA=My App")
	expect(t, db, everythingInPublic)

	db = pgtest.New(t)
	expectError(t, migrations.Apply(t.Context(), inSchema(t, db, "push").Pool), "already installed in schema public", "--move")
	expect(t, db, `SELECT to_regnamespace('push')`, "")
}

func TestTheScriptForASchemaLeavesTheSessionAsItWas(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	script, err := migrations.ScriptIn("My App", false)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, db, `SET search_path = public, other;`+script+`SHOW search_path`, "public, other")
	expectWhole(t, inSchema(t, db, "My App"), `"My App"`)
}

func TestAnAppsTableWithOneOfOurNamesIsLeftAlone(t *testing.T) {
	t.Parallel()
	const appsOwn = `CREATE TABLE push_templates (name text, title text); CREATE TABLE push_subscriptions (); GRANT SELECT ON push_templates TO PUBLIC`
	db := pgtest.Empty(t)
	db.MustExec(t, appsOwn)
	expectError(t, migrations.Apply(t.Context(), db.Pool), "your table push_templates", "PUSH_DATABASE_SCHEMA")

	db = release.Database(t)
	db.MustExec(t, appsOwn)
	expectError(t, migrations.Apply(t.Context(), db.Pool), "your table push_templates", "--move")
	own := inSchema(t, db, "push")
	if from, err := migrations.Move(t.Context(), own.Pool); from != "public" || err != nil {
		t.Fatalf("Move = %q, %v", from, err)
	}
	apply(t, own)
	expectWhole(t, own, "push")
	expect(t, db, everythingInPublic, "push_subscriptions", "push_templates")
	expect(t, asAdmin(t, db), `SET LOCAL ROLE shop; SELECT push.push_register_device('aa', 'ios');
		INSERT INTO push.push_outbox (device_token) VALUES ('aa'); SELECT count(*) FROM push.push_outbox`, "20")
}

func TestAMoveTakesEverything(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	own := inSchema(t, db, "My App")
	for _, want := range []string{"public", ""} {
		if from, err := migrations.Move(t.Context(), own.Pool); from != want || err != nil {
			t.Fatalf("Move = %q, %v", from, err)
		}
	}
	expectWhole(t, own, `"My App"`)
	expect(t, db, everythingInPublic)
}

func TestUninstallDropsAllOfOursAndNothingElse(t *testing.T) {
	t.Parallel()
	db, _ := newSupabase(t)
	applySupabase(t, db)
	db.MustExec(t, insertPush+`; CREATE TABLE push_subscriptions (push_id uuid CONSTRAINT sent REFERENCES push_outbox);
		CREATE INDEX ON push_outbox (title); CREATE VIEW mine AS TABLE push_backlog;
		CREATE FUNCTION push_mine() RETURNS SETOF push_devices LANGUAGE sql AS 'TABLE push_devices'`)
	_, err := migrations.Uninstall(t.Context(), db.Pool, false)
	expectError(t, err, "first: constraint sent on table push_subscriptions; function push_mine(); view mine")

	db.MustExec(t, `DROP VIEW mine; DROP FUNCTION push_mine; ALTER TABLE push_subscriptions DROP CONSTRAINT sent`)
	for _, dryRun := range []bool{true, false} {
		expect(t, db, `SELECT count(*) FROM push_outbox`, "1")
		removal, err := migrations.Uninstall(t.Context(), db.Pool, dryRun)
		if err != nil || len(removal.Filled) != 1 || removal.Filled[0] != "push_outbox" {
			t.Fatalf("Uninstall = %+v, %v", removal, err)
		}
	}
	expect(t, db, everythingInPublic, "push_subscriptions")
	expect(t, db, `SELECT to_regnamespace('push_river')`, "")
	apply(t, db)
}
