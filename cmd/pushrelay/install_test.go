package main

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMoveAndUninstall(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	insertPush(t, db)
	own := sh.with("DATABASE_URL=" + db.URL + "&schema=push&connection_limit=5")
	own.fails(exitFailure, "migrate", "already installed in schema public", "--move")
	contains(t, own.ok("migrate", "--move"), "Moved the tables out of schema public")
	contains(t, own.ok("migrate", "--print"), `CREATE SCHEMA IF NOT EXISTS "push"`)

	sh.fails(exitFailure, "uninstall --yes", "PUSH_DATABASE_SCHEMA=push")
	own.fails(exitFailure, "uninstall", "the rows of push_outbox", "--yes")
	equal(t, "rows", pgtest.Value[int](t, db, `SELECT count(*) FROM push.push_outbox`), 1)
	contains(t, own.ok("uninstall", "--yes"), "Dropped")
	contains(t, own.ok("uninstall", "--yes"), "not installed")
	equal(t, "tables", pgtest.Value[int](t, db, `SELECT count(*) FROM pg_tables WHERE schemaname LIKE 'push%'`), 0)
}

func TestServeRestoresTheSealAndRefusesASecondInstallation(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, _ = sh.with("PUSH_HTTP_ADDR=off").withAPNs()
	sh.fails(exitFailure, "serve --database-schema push", "already installed in schema public")

	db.MustExec(t, `GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA public TO PUBLIC`)
	sh.serve("--no-migrate").await("took back the rights")
	equal(t, "open", pgtest.Value[bool](t, db, `SELECT has_function_privilege('public', 'push_unregister_user'::regproc, 'EXECUTE')`), false)
}
