//go:build interop

package main

import (
	"net/http"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestASchemaOfItsOwnWorksThroughAPooler(t *testing.T) {
	t.Parallel()
	db := pgtest.Empty(t)
	sh, apns := newShell(t, "DATABASE_URL="+db.Pooler(t, "transaction")+"&schema=public&pgbouncer=true", "PUSH_DATABASE_SCHEMA=My App").withAPNs()
	address := sh.with("PUSH_HTTP_ADDR=127.0.0.1:0").serve().httpAddr()

	call(t, http.MethodPost, address+"/push/devices", `{"device_token": "`+apnstest.Token+`", "platform": "ios", "user_id": "ann"}`, http.StatusOK)
	contains(t, sh.ok("send", "--user", "ann", "--title", "Through the pooler", "--wait"), "delivered")
	equal(t, "pushes", len(apns.Requests()), 1)
	contains(t, call(t, http.MethodGet, address+"/console/pushes", "", http.StatusOK), "Through the pooler")
	call(t, http.MethodGet, address+"/ready", "", http.StatusOK)

	sh.ok("devices", "import", sh.write("devices.csv", sh.ok("devices", "export")))
	contains(t, sh.ok("devices", "list", "--user", "ann"), "ios")
	sh.ok("status")
	sh.ok("requeue", "--all")
	sh.ok("migrate", "--repair")
	contains(t, sh.ok("doctor"), "up to date, in My App", "warning notify the database URL leads to a pooler")
	equal(t, "tables in public", pgtest.Value[int](t, db, `SELECT count(*) FROM pg_tables WHERE schemaname = 'public'`), 0)
}

func TestDoctorHearsThroughAPoolerInSessionMode(t *testing.T) {
	t.Parallel()
	sh, _ := newShell(t, "DATABASE_URL="+pgtest.New(t).Pooler(t, "session")).withAPNs()
	contains(t, sh.ok("doctor"), "ok notify a notification came back")
}
