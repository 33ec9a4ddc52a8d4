package migrations_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

// onEveryTable runs one statement on all the tables that a condition picks.
func onEveryTable(verb, where string) string {
	return `DO $$ BEGIN EXECUTE (SELECT '` + verb + ` ' || string_agg(format('%I.%I', schemaname, tablename), ', ') || ' CASCADE'
		FROM pg_tables WHERE schemaname IN ('public', 'push_river') AND ` + where + `); END $$`
}

// prepare returns what was reported.
func prepare(t *testing.T, db *pgtest.DB, o migrations.Options) (report string) {
	t.Helper()
	o.Report = func(text string) { report += text + "\n" }
	if err := migrations.Prepare(t.Context(), db.Pool, o); err != nil {
		t.Fatal(err)
	}
	return report
}

func audit(t *testing.T, db *pgtest.DB) (text string) {
	t.Helper()
	_, findings, err := migrations.Audit(t.Context(), db.Pool)
	if err != nil {
		t.Fatal(err)
	}
	for _, finding := range findings {
		text += finding.Text + "\n"
	}
	return text
}

func expectWords(t *testing.T, text string, words ...string) {
	t.Helper()
	if len(words) == 0 && text != "" {
		t.Errorf("got %q, want nothing", text)
	}
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q lacks %q", text, word)
		}
	}
}

func expectError(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", words)
	}
	expectWords(t, err.Error(), words...)
}

func TestDamageThatLosesNothingIsRepaired(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]string{
		"every table truncated":          onEveryTable("TRUNCATE", "true"),
		"all but the versions truncated": onEveryTable("TRUNCATE", "tablename NOT LIKE '%migration%'"),
		"the tables dropped":             onEveryTable("DROP TABLE", "schemaname = 'public'"),
		"River's dropped too":            onEveryTable("DROP TABLE", "true"),
		"all but the versions dropped":   onEveryTable("DROP TABLE", "tablename NOT LIKE '%migration%'"),
	} {
		for version, database := range map[string]func(testing.TB) *pgtest.DB{"today": pgtest.New, "release": release.Database} {
			t.Run(name+"/"+version, func(t *testing.T) {
				t.Parallel()
				db := database(t)
				db.MustExec(t, damage)
				if err := migrations.Check(t.Context(), db.Pool); !errors.Is(err, migrations.ErrSchemaBehind) {
					t.Errorf("Check = %v", err)
				}
				expectWords(t, prepare(t, db, migrations.Options{}), "repaired schema public")
				expectWhole(t, db, "public")
				expect(t, db, rightsOf("public"))
				expect(t, db, registering(`'aa', 'ios'`)+insertPush+`; SELECT count(*) FROM push_settings`, "1")
				expectWords(t, prepare(t, db, migrations.Options{})+audit(t, db))
			})
		}
	}
}

func TestARepairKeepsRowsGrantsAndWhatTheAppAttached(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	apply(t, db)
	db.MustExec(t, `CREATE TABLE orders (push_id uuid REFERENCES push_outbox); CREATE VIEW sent AS TABLE push_outbox;
		DROP TABLE push_migrations, push_tallies; DROP FUNCTION push_outbox_prepare CASCADE`)
	const state = `SELECT (SELECT md5(string_agg(sent::text, '' ORDER BY id)) FROM sent), (SELECT md5(string_agg(d::text, '' ORDER BY id)) FROM push_devices d),
		(SELECT count(*) FROM pg_constraint WHERE conrelid = 'orders'::regclass), ARRAY(`
	before, err := run(t, db, state+rightsOf("shop")+`)`)
	if err != nil {
		t.Fatal(err)
	}
	apply(t, db)
	expectWhole(t, db, "public")
	expect(t, db, state+rightsOf("shop")+`)`, before)
}

func TestALostTableBesideStoredRowsIsLeftToTheOperator(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	db.MustExec(t, `DROP TABLE push_devices CASCADE`)
	expectError(t, migrations.Apply(t.Context(), db.Pool), "lost push_devices", "push_outbox still has rows", "backup", "--repair")
	expectWords(t, prepare(t, db, migrations.Options{Repair: true}), "grants again")
	expectWhole(t, db, "public")
	expect(t, db, `SELECT count(*) FROM push_outbox`, "19")
}

func TestADroppedViewOrIndexIsNamedAndMadeOnlyOnRequest(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `DROP VIEW push_stale_devices; DROP INDEX push_outbox_expiring`)
	apply(t, db)
	expectWords(t, audit(t, db), "index push_outbox_expiring, view push_stale_devices", "--repair")
	prepare(t, db, migrations.Options{Repair: true})
	expectWhole(t, db, "public")
}
