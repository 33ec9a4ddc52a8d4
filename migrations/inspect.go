package migrations

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/dburl"
)

// installation is what one schema holds of ours.
type installation struct {
	schema string
	// version is the last that is recorded. A restore or a test's cleaner can
	// leave it behind the objects, and unrecorded says so.
	version    int
	unrecorded bool
	seeded     bool
	objects    []stored
	// inTheWay are the app's own tables with names that we need.
	inTheWay []string
	// elsewhere are the other schemas that hold an installation.
	elsewhere []string

	riverVersion int
	riverHasJobs bool
}

type stored struct {
	object
	oid uint32
	// target names it in SQL, with its schema and its arguments.
	target      string
	columns     []string
	rowSecurity bool
}

func (in installation) has(kind, name string) bool {
	return slices.ContainsFunc(in.objects, func(s stored) bool { return s.object == object{kind, name} })
}

func (in installation) targets(kind string) (targets []string) {
	for _, s := range in.objects {
		if s.kind == kind {
			targets = append(targets, s.target)
		}
	}
	return targets
}

func (in installation) oids(kinds ...string) (oids []uint32) {
	for _, s := range in.objects {
		if slices.Contains(kinds, s.kind) {
			oids = append(oids, s.oid)
		}
	}
	return oids
}

func (in installation) missing(version int) []object {
	return slices.DeleteFunc(objectsIn(version), func(o object) bool { return in.has(o.kind, o.name) })
}

func (in installation) isEmpty() bool {
	return in.version == 0 && !in.has(routine, "push_seal") && !in.has(table, "push_outbox") && !in.has(table, "push_devices")
}

func (in installation) qualify(name string) string { return pgx.Identifier{in.schema, name}.Sanitize() }

// inspect looks at the schema that the pool leads to.
func inspect(ctx context.Context, pool *pgxpool.Pool) (installation, error) {
	return inspectSchema(ctx, pool, "")
}

// inspectSchema reads one snapshot, so that another's migration shows whole or not at all.
func inspectSchema(ctx context.Context, pool *pgxpool.Pool, schema string) (in installation, err error) {
	in.schema = schema
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(tx pgx.Tx) error {
		if err := in.locate(ctx, tx); err != nil {
			return err
		}
		return in.read(ctx, tx)
	})
	if hasCode(err, insufficientPrivilege) {
		return in, fmt.Errorf("read the schema's version: %w: connect as the role that owns pushrelay's tables, and restore a dump as that role too", err)
	}
	if err != nil {
		return in, fmt.Errorf("read the schema's version: %w", err)
	}
	return in, nil
}

func (in *installation) locate(ctx context.Context, tx pgx.Tx) error {
	var server int
	var found string
	err := tx.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::integer,
			coalesce((SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
				WHERE c.oid = to_regclass('`+versionTable+`')), current_schema(), ''),
			ARRAY(SELECT nspname::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
				WHERE relname = 'push_outbox' AND EXISTS (SELECT FROM pg_proc WHERE proname = 'push_seal' AND pronamespace = n.oid)
				ORDER BY 1)`).Scan(&server, &found, &in.elsewhere)
	if err != nil {
		return err
	}
	if server < 150000 {
		return fmt.Errorf("the server is PostgreSQL %d: pushrelay needs 15 or later", server/10000)
	}
	if in.schema = cmp.Or(in.schema, dburl.Schema(tx.Conn().PgConn()), found); in.schema == "" {
		return errors.New("the search path has no schema that this role may use: set PUSH_DATABASE_SCHEMA")
	}
	in.elsewhere = slices.DeleteFunc(in.elsewhere, func(schema string) bool { return schema == in.schema })
	return nil
}

const objectsSQL = `
	SELECT CASE relkind WHEN 'v' THEN 'VIEW' WHEN 'S' THEN 'SEQUENCE' WHEN 'i' THEN 'INDEX' WHEN 'I' THEN 'INDEX' ELSE 'TABLE' END,
		relname, c.oid, format('%I.%I', nspname, relname), ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid), relrowsecurity
	FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
	WHERE nspname = $1 AND relname LIKE 'push%' AND NOT EXISTS (SELECT FROM pg_index WHERE indexrelid = c.oid AND NOT indisvalid)
	UNION ALL
	SELECT 'ROUTINE', proname, p.oid, format('%I.%I(%s)', nspname, proname, oidvectortypes(proargtypes)), NULL, false
	FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1 AND proname LIKE 'push%'
	UNION ALL
	SELECT 'TRIGGER', tgname, t.oid, '', NULL, false
	FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid JOIN pg_namespace n ON n.oid = relnamespace
	WHERE nspname = $1 AND tgname LIKE 'push%'
	ORDER BY 1, 2`

func listObjects(ctx context.Context, tx pgx.Tx, schema string) ([]stored, error) {
	rows, _ := tx.Query(ctx, objectsSQL, schema) // CollectRows returns the error.
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (s stored, err error) {
		err = row.Scan(&s.kind, &s.name, &s.oid, &s.target, &s.columns, &s.rowSecurity)
		return s, err
	})
}

func (in *installation) read(ctx context.Context, tx pgx.Tx) (err error) {
	if in.objects, err = listObjects(ctx, tx, in.schema); err != nil {
		return err
	}
	var hasRiver bool
	err = tx.QueryRow(ctx, `
		SELECT count(*) FILTER (WHERE tablename = 'river_migration') > 0, count(*) FILTER (WHERE tablename = 'river_job') > 0
		FROM pg_tables WHERE schemaname = $1`, RiverSchema).Scan(&hasRiver, &in.riverHasJobs)
	if err == nil && hasRiver {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM `+RiverSchema+`.river_migration`).Scan(&in.riverVersion)
	}
	if err == nil && slices.ContainsFunc(in.objects, func(s stored) bool { return s.name == versionTable && s.hasOurColumns() }) {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM `+in.qualify(versionTable)).Scan(&in.version)
	}
	if in.keepOurs(); err == nil && in.has(table, "push_settings") {
		err = tx.QueryRow(ctx, `SELECT EXISTS (TABLE `+in.qualify("push_settings")+`)`).Scan(&in.seeded)
	}
	return err
}

func (s stored) hasOurColumns() bool {
	return !slices.ContainsFunc(catalog()[s.object].columns, func(name string) bool { return !slices.Contains(s.columns, name) })
}

// keepOurs drops the app's objects from the list. Beyond the recorded version a
// name proves nothing, and a table is told by its columns.
func (in *installation) keepOurs() {
	in.unrecorded = in.version == 0
	for _, s := range in.objects {
		switch {
		case s.kind != table || catalog()[s.object].since <= in.version:
		case s.hasOurColumns():
			in.unrecorded = true
		default:
			in.inTheWay = append(in.inTheWay, s.name)
		}
	}
	in.objects = slices.DeleteFunc(in.objects, func(s stored) bool {
		d, ours := catalog()[s.object]
		return !ours || d.since > in.version && !in.unrecorded || slices.Contains(in.inTheWay, s.name)
	})
}

// obstacle says why no migration may run here.
func (in installation) obstacle() error {
	switch {
	case in.version > len(known):
		return fmt.Errorf("%w (version %d, and this release knows %d): upgrade pushrelay", ErrSchemaAhead, in.version, len(known))
	case len(in.elsewhere) > 0 && !in.has(table, "push_outbox"):
		return fmt.Errorf("pushrelay is already installed in schema %[1]s of this database, and a second installation in %[2]s would not get its rows: "+
			"set PUSH_DATABASE_SCHEMA=%[1]s, or bring the tables here with `pushrelay migrate --move`", in.elsewhere[0], in.schema)
	case len(in.inTheWay) > 0:
		remedy := "set PUSH_DATABASE_SCHEMA to a schema of pushrelay's own"
		if !in.isEmpty() {
			remedy += " and run `pushrelay migrate --move`"
		}
		return fmt.Errorf("pushrelay needs the name of your table %s in schema %s: rename the table, or %s", strings.Join(in.inTheWay, " and "), in.schema, remedy)
	}
	return nil
}

// change runs a transaction in which a plain name is one of the installation's.
func (in installation) change(ctx context.Context, pool *pgxpool.Pool, work func(pgx.Tx) error) error {
	return briefly(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SET LOCAL search_path = `+pgx.Identifier{in.schema}.Sanitize()); err != nil {
			return err
		}
		return work(tx)
	})
}
