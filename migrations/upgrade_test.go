package migrations_test

import (
	"context"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

// definitions lists all that a schema defines, without the schema's name.
func definitions(t *testing.T, db *pgtest.DB, schema string) []string {
	t.Helper()
	return pgtest.Value[[]string](t, db, `SELECT ARRAY(
		WITH relation AS (SELECT * FROM pg_class WHERE relnamespace = $1::text::regnamespace AND relname LIKE 'push\_%')
		SELECT replace(replace(line, $1 || '.', ''), '=' || $1 || ',', '=,') FROM (
			SELECT concat_ws(' ', relname, relkind, reloptions, pg_get_indexdef(oid), pg_get_viewdef(oid),
				(SELECT indisvalid FROM pg_index WHERE indexrelid = relation.oid)) FROM relation
			UNION ALL SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable, is_identity, collation_name, column_default)
				FROM information_schema.columns WHERE table_schema::text = (parse_ident($1))[1] AND table_name LIKE 'push\_%'
			UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid IN (SELECT oid FROM relation)
			UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname LIKE 'push\_%' AND tgrelid IN (SELECT oid FROM relation)
			UNION ALL SELECT concat_ws(' ', proname, pg_get_function_arguments(oid), prosecdef, array_to_string(proconfig, ' '), md5(prosrc))
				FROM pg_proc WHERE pronamespace = $1::text::regnamespace AND proname LIKE 'push\_%'
		) AS schema (line) ORDER BY 1)`, schema)
}

// expectWhole wants a schema to be what a new installation is.
func expectWhole(t *testing.T, db *pgtest.DB, schema string) {
	t.Helper()
	surplus := map[string]int{}
	for _, line := range definitions(t, db, schema) {
		surplus[line]++
	}
	for _, line := range definitions(t, pgtest.New(t), "public") {
		surplus[line]--
	}
	for line, count := range surplus {
		if count != 0 {
			t.Errorf("%+d %s", count, line)
		}
	}
	if err := migrations.Check(t.Context(), db.Pool); err != nil {
		t.Error(err)
	}
}

func begin(t *testing.T, db *pgtest.DB, sql string) pgx.Tx {
	t.Helper()
	tx, err := db.Begin(t.Context())
	if err == nil {
		t.Cleanup(func() { _ = tx.Rollback(context.Background()) })
		_, err = tx.Exec(t.Context(), sql)
	}
	if err != nil {
		t.Fatal(err)
	}
	return tx
}

const insertPush = `INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi')`

func TestMigratorsWaitForALongTransactionWithoutStoppingTheApp(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	long := begin(t, db, insertPush)
	var group errgroup.Group
	for range 3 {
		group.Go(func() error { return migrations.Apply(t.Context(), db.Pool) })
	}
	db.Await(t, `SELECT count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = 'push_outbox'::regclass
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`)
	db.MustExec(t, `SET LOCAL lock_timeout = '20s';`+insertPush)
	if err := long.Commit(t.Context()); err != nil {
		t.Fatal(err)
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	expectWhole(t, db, "public")
	expect(t, db, `SELECT count(*) = count(DISTINCT version_id) FROM push_migrations`, "t")
}

func TestAnInterruptedIndexIsBuiltAgain(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `DROP INDEX push_outbox_expiring; DELETE FROM push_migrations WHERE version_id >= 18`)
	writer := begin(t, db, insertPush)
	result := make(chan error)
	go func() { result <- migrations.Apply(t.Context(), db.Pool) }()
	const builder = ` FROM pg_stat_progress_create_index WHERE datname = current_database() AND phase LIKE 'waiting for writers%'`
	db.Await(t, `SELECT true`+builder)
	db.MustExec(t, insertPush)
	db.MustExec(t, `SELECT pg_terminate_backend(pid, 20000)`+builder)
	if err := <-result; err == nil || !strings.Contains(err.Error(), "push_outbox_expiring") {
		t.Fatalf("Apply = %v", err)
	}
	expect(t, db, `SELECT indisvalid FROM pg_index WHERE indexrelid = 'push_outbox_expiring'::regclass`, "f")
	if err := writer.Commit(t.Context()); err != nil {
		t.Fatal(err)
	}
	apply(t, db)
	expectWhole(t, db, "public")
}

func TestAnUpgradeKeepsAGrantToEverybody(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	db.MustExec(t, `GRANT EXECUTE ON FUNCTION push_register_device, push_hasura_register_device TO PUBLIC`)
	apply(t, db)
	expect(t, db, rightsOf("public"), "push_hasura_register_device", "push_register_device")
}
