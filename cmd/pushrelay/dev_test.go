package main

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestDevNeedsNoSetUpAndIgnoresTheEnvironment(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	insertPush(t, db)
	// Not t.TempDir, which PostgreSQL's account may not enter.
	temp, err := os.MkdirTemp("", "dev")
	check(t, err)
	defer os.RemoveAll(temp)
	check(t, os.Chmod(temp, 0o755))

	dev := sh.with("TMPDIR="+temp, "PUSH_DATABASE_URL="+db.URL, "PUSH_DATABASE_LISTEN_URL="+db.URL, "PUSH_CONFIG=none.yaml").start("dev")
	console := dev.await(`http://(\S+/console/)`)
	contains(t, dev.stdout.String(), "arrived apns a1b2c3…b2c3d4 Order shipped", "arrived fcm", "Both rows are delivered")

	runPrintedPsql(t, sh, dev, db)
	sent := sh.startProgram("/bin/sh", "-c", dev.await(`(?m)^  (.* send --database-url .*)$`)).ends(0)
	equal(t, "the demo user's devices", strings.Count(sent.stdout.String(), "delivered"), len(kinds))
	for _, provider := range strings.Fields("apns fcm webpush webhook telegram email expo huawei") {
		dev.await(`(?m)arrived +` + provider + ` .* Hello(: Hello)?$`)
	}
	contains(t, call(t, http.MethodGet, console+"inbox", "", http.StatusOK), "From psql")

	equal(t, "standard error", dev.signal(syscall.SIGINT).ends(0).stderr.String(), "")
	left, err := os.ReadDir(temp)
	check(t, err)
	equal(t, "files left behind", len(left), 0)
	equal(t, "real rows left waiting", countRows(t, db, `status = 'pending'`), 1)
	equal(t, "connections to the real provider", server.Connections(), 0)
}

func TestDevOnceOnAGivenDatabase(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	sh := newShell(t)
	dev := sh.start("dev", "--once", "--database-url", db.URL).ends(0)
	contains(t, dev.stderr.String(), "warning: every waiting row")
	equal(t, "delivered", countRows(t, db, `status = 'delivered'`), 2)
	equal(t, "devices", pgtest.Value[int](t, db, `SELECT count(*) FROM push_devices`), 0)

	sh.fails(exitFailure, "dev --once --postgres-bin "+sh.dir, "PUSH_POSTGRES_BIN")
}

func TestDevsCommandsWorkInASchemaOfItsOwn(t *testing.T) {
	t.Parallel()
	db, sh := pgtest.Empty(t), newShell(t)
	separator := "?"
	if strings.Contains(db.URL, "?") {
		separator = "&"
	}
	dev := sh.start("dev", "--database-url", db.URL+separator+"schema=push&connection_limit=5")
	runPrintedPsql(t, sh, dev, db)
	sh.startProgram("/bin/sh", "-c", dev.await(`(?m)^  (.* send --database-url .*)$`)).ends(0)
	dev.signal(syscall.SIGINT).ends(0)
	equal(t, "rows", pgtest.Value[int](t, db, `SELECT count(*) FROM push.push_outbox WHERE title = 'Hello'`), 2)
}

// runPrintedPsql runs the psql command that dev prints, and waits for its push.
func runPrintedPsql(t *testing.T, sh shell, dev *process, db *pgtest.DB) {
	t.Helper()
	psql := dev.await(`(?m)^  (\S*psql .*)$`)
	if findPsql(t, db) != "" {
		sh.startProgram("/bin/sh", "-c", psql).ends(0)
	} else {
		words := strings.Split(psql, `"`)
		conn, err := pgx.Connect(t.Context(), words[1])
		check(t, err)
		defer conn.Close(t.Context())
		_, err = conn.Exec(t.Context(), words[3])
		check(t, err)
	}
	dev.await("Hello: From psql")
}
