package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestDoctor(t *testing.T) {
	t.Parallel()
	sh, _ := withDatabase(t)
	simulators := sh.simulate("--json")
	healthy := sh.ok("doctor", simulated)
	contains(t, healthy, "ok database PostgreSQL", "ok schema", "ok notify a notification came back")
	for _, kind := range kinds {
		contains(t, healthy, "ok "+string(kind.Provider)+" ")
	}
	contains(t, sh.ok("doctor", "--fallback-config", "sim/pushrelay.yaml", "--notify=false"), "warning channels pushes are SIMULATED", "ok fcm", "turned off")

	sh.fails(exitFailure, "doctor", "FAILED channels no channel has credentials", "1 check failed")
	sh.with("DATABASE_URL=").fails(exitFailure, "doctor "+simulated, "FAILED database DATABASE_URL is not set", "ok apns")

	empty := pgtest.Empty(t)
	ill := sh.with("PUSH_DATABASE_URL="+empty.URL, "PUSH_HTTP_ADDR=:0", "PUSH_APNS_KEY_ID=UNKNOWN123", "PUSH_FCM_SERVICE_ACCOUNT_JSON={}",
		"PUSH_DATABASE_LISTEN_URL="+pgtest.Empty(t).URL).
		fails(exitFailure, "doctor "+simulated, "FAILED http", "FAILED schema", "pushrelay migrate", "FAILED notify", "the same database",
			"FAILED apns", "InvalidProviderToken", "FAILED fcm PUSH_FCM_SERVICE_ACCOUNT_JSON", "ok email", "5 checks failed")
	equal(t, "lines", strings.Count(ill.stdout.String(), "\n"), 4+len(kinds))
	equal(t, "tables made", pgtest.Value[int](t, empty, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'push%'`), 0)
	equal(t, "pushes delivered", len(simulators.arrivals()), 0)
}

func TestDoctorNamesOpenRightsAndHasurasMissingGrant(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, _ = sh.withAPNs()
	db.MustExec(t, `GRANT SELECT ON push_backlog TO PUBLIC; GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA public TO PUBLIC`)
	sh.fails(exitFailure, "doctor", "FAILED schema a restore", "PUBLIC has EXECUTE on", "warning schema", "PUBLIC has SELECT on push_backlog")
	contains(t, sh.ok("migrate"), "took back")
	contains(t, sh.ok("doctor"), "PUBLIC has SELECT on push_backlog")

	hasura, err := pgx.Connect(t.Context(), db.AdminURL)
	check(t, err)
	defer hasura.Close(t.Context())
	_, err = hasura.Exec(t.Context(), `CREATE SCHEMA hdb_catalog; CREATE TABLE hdb_catalog.event_log ();
		CREATE FUNCTION hdb_catalog.capture() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO hdb_catalog.event_log DEFAULT VALUES; RETURN NULL; END';
		CREATE TRIGGER capture AFTER INSERT ON push_outbox FOR EACH ROW EXECUTE FUNCTION hdb_catalog.capture()`)
	check(t, err)
	remedy := regexp.MustCompile(`GRANT .*;`).FindAllString(sh.fails(exitFailure, "doctor", "FAILED hasura").stdout.String(), -1)
	_, err = hasura.Exec(t.Context(), strings.Join(remedy, ""))
	check(t, err)
	contains(t, sh.ok("doctor"), "ok hasura")
	insertPush(t, db)
}
