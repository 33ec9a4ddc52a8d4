package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/migrations"
)

func checkSchema(ctx context.Context, pool *pgxpool.Pool) []Finding {
	schema, audit, err := migrations.Audit(ctx, pool)
	if err == nil {
		err = migrations.Check(ctx, pool)
	}
	findings := []Finding{{"schema", OK, "up to date, in " + schema}}
	if err != nil {
		findings[0] = failed("schema", err)
	}
	for _, found := range audit {
		finding := Finding{"schema", Warning, found.Text}
		if found.Leak {
			finding.Verdict = Failed
		}
		findings = append(findings, finding)
	}
	return append(findings, checkHasura(ctx, pool, schema)...)
}

// Hasura's event trigger writes to its own schema as the role that inserts. A
// role that cannot log in is judged through those that inherit its rights.
const hasuraWritersSQL = `
	SELECT r.oid::regrole::text, has_schema_privilege(r.oid, hdb.oid, 'USAGE') AND has_table_privilege(r.oid, log.oid, 'INSERT')
	FROM pg_class outbox JOIN pg_namespace home ON home.oid = outbox.relnamespace,
		pg_class log JOIN pg_namespace hdb ON hdb.oid = log.relnamespace, pg_roles r
	WHERE home.nspname = $1 AND outbox.relname = 'push_outbox' AND hdb.nspname = 'hdb_catalog' AND log.relname = 'event_log'
		AND EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
			WHERE tgrelid = outbox.oid AND tgtype & 4 > 0 AND tgenabled <> 'D' AND pronamespace = hdb.oid AND NOT prosecdef)
		AND (r.rolcanlogin OR r.oid = outbox.relowner) AND has_any_column_privilege(r.oid, outbox.oid, 'INSERT')
	ORDER BY 1`

// checkHasura finds nothing unless push_outbox has an event trigger on INSERT.
func checkHasura(ctx context.Context, pool *pgxpool.Pool, schema string) []Finding {
	var role string
	var granted bool
	var refused []string
	rows, _ := pool.Query(ctx, hasuraWritersSQL, schema) // ForEachRow returns the error.
	tag, err := pgx.ForEachRow(rows, []any{&role, &granted}, func() error {
		if !granted {
			refused = append(refused, role)
		}
		return nil
	})
	switch {
	case err != nil:
		return []Finding{failed("hasura", err)}
	case len(refused) > 0:
		return []Finding{{"hasura", Failed, fmt.Sprintf("its event trigger makes each INSERT into push_outbox fail for %[1]s. As Hasura's role, run:\n"+
			"GRANT USAGE ON SCHEMA hdb_catalog TO %[1]s;\nGRANT INSERT ON hdb_catalog.event_log TO %[1]s;", strings.Join(refused, ", "))}}
	case tag.RowsAffected() > 0:
		return []Finding{{"hasura", OK, "each role that inserts into push_outbox may write to hdb_catalog"}}
	}
	return nil
}
