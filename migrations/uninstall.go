package migrations

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Removal says what [Uninstall] drops.
type Removal struct {
	Schema string
	// Objects counts the tables, views, sequences and functions.
	Objects int
	// Filled names the tables that hold rows of the user's.
	Filled []string
}

// Uninstall drops pushrelay's objects with all their rows, in one transaction,
// or with dryRun only says what it would drop. It drops nothing of the app's, and
// refuses while a view, a function or a foreign key of the app's depends on ours.
func Uninstall(ctx context.Context, pool *pgxpool.Pool, dryRun bool) (removal Removal, err error) {
	err = whileLocked(ctx, pool, func() error {
		in, err := inspect(ctx, pool)
		if err != nil {
			return err
		}
		if in.version > len(known) {
			return in.obstacle()
		}
		if in.isEmpty() && len(in.elsewhere) > 0 {
			return fmt.Errorf("pushrelay is installed in schema %[1]s, not in %[2]s: set PUSH_DATABASE_SCHEMA=%[1]s", in.elsewhere[0], in.schema)
		}
		if in.isEmpty() {
			in.objects = nil
		}
		removal = Removal{Schema: in.schema, Objects: len(in.oids(table, view, sequence, routine))}
		if removal.Filled, err = filledTables(ctx, pool, in); err != nil {
			return err
		}
		return in.change(ctx, pool, func(tx pgx.Tx) error {
			if err := refuseDependants(ctx, tx, in); err != nil || dryRun {
				return err
			}
			return drop(ctx, tx, in)
		})
	})
	return removal, err
}

// A rule, constraint, trigger, default, policy or index is judged by its table.
const dependantsSQL = `
	SELECT DISTINCT CASE classid WHEN 'pg_rewrite'::regclass THEN pg_describe_object('pg_class'::regclass, host, 0)
		ELSE pg_describe_object(classid, objid, objsubid) END
	FROM pg_depend, LATERAL (SELECT CASE classid
		WHEN 'pg_rewrite'::regclass THEN (SELECT ev_class FROM pg_rewrite WHERE oid = objid)
		WHEN 'pg_constraint'::regclass THEN (SELECT conrelid FROM pg_constraint WHERE oid = objid)
		WHEN 'pg_trigger'::regclass THEN (SELECT tgrelid FROM pg_trigger WHERE oid = objid)
		WHEN 'pg_attrdef'::regclass THEN (SELECT adrelid FROM pg_attrdef WHERE oid = objid)
		WHEN 'pg_policy'::regclass THEN (SELECT polrelid FROM pg_policy WHERE oid = objid)
		WHEN 'pg_publication_rel'::regclass THEN (SELECT prrelid FROM pg_publication_rel WHERE oid = objid)
		ELSE coalesce((SELECT indrelid FROM pg_index WHERE indexrelid = objid), objid) END) AS dependant (host)
	WHERE deptype = 'n' AND host <> ALL ($1) AND (refobjid = ANY ($1) OR refobjid IN (
		SELECT unnest(ARRAY[oid, typarray]) FROM pg_type WHERE typrelid = ANY ($1)))
	ORDER BY 1`

func refuseDependants(ctx context.Context, tx pgx.Tx, in installation) error {
	rows, _ := tx.Query(ctx, dependantsSQL, in.oids(table, view, sequence, routine)) // CollectRows returns the error.
	dependants, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil || len(dependants) == 0 {
		return err
	}
	return fmt.Errorf("these depend on pushrelay's objects, so drop them first: %s", strings.Join(dependants, "; "))
}

func drop(ctx context.Context, tx pgx.Tx, in installation) error {
	if err := lockTables(ctx, tx, in); err != nil {
		return err
	}
	var sql strings.Builder
	for _, kind := range []string{routine, view, table, sequence} {
		if targets := in.targets(kind); len(targets) > 0 {
			fmt.Fprintf(&sql, "DROP %s IF EXISTS %s CASCADE;", kind, strings.Join(targets, ", "))
		}
	}
	if len(in.elsewhere) == 0 {
		sql.WriteString(emptyRiverSQL + ";")
		// The schema stays for a role that could not create it again.
		sql.WriteString(`DO $$ BEGIN
			IF has_database_privilege(current_database(), 'CREATE') THEN DROP SCHEMA IF EXISTS ` + RiverSchema + `; END IF;
			EXCEPTION WHEN insufficient_privilege OR dependent_objects_still_exist THEN NULL; END $$`)
	}
	return execute(ctx, sql.String())(tx)
}

// Move brings the database's installation into the schema that the pool leads to,
// with its rows and grants, and returns the schema that it was in. If it is there
// already, the name is empty.
func Move(ctx context.Context, pool *pgxpool.Pool) (from string, err error) {
	err = whileLocked(ctx, pool, func() error {
		to, err := inspect(ctx, pool)
		switch {
		case err != nil:
			return err
		case to.has(table, "push_outbox") && len(to.elsewhere) == 0:
			return nil
		case !to.isEmpty():
			return fmt.Errorf("schema %s holds objects of pushrelay's already: remove them with `pushrelay uninstall`, or choose another", to.schema)
		case len(to.elsewhere) != 1:
			return errors.New("there must be exactly one installation to move, and this database has none or several")
		}
		in, err := inspectSchema(ctx, pool, to.elsewhere[0])
		if err != nil {
			return err
		}
		if in.version > len(known) {
			return in.obstacle()
		}
		if err := createSchema(ctx, pool, to.schema); err != nil {
			return err
		}
		from = in.schema
		return in.change(ctx, pool, func(tx pgx.Tx) error { return move(ctx, tx, in, pgx.Identifier{to.schema}.Sanitize()) })
	})
	return from, err
}

func move(ctx context.Context, tx pgx.Tx, in installation, to string) error {
	if err := lockTables(ctx, tx, in); err != nil {
		return err
	}
	rows, _ := tx.Query(ctx, `
		SELECT format('ALTER ROUTINE %s SET search_path = %s, pg_temp;', oid::regprocedure, $2::text)
		FROM pg_proc WHERE oid = ANY ($1) AND proconfig::text LIKE '%search_path=%'`, in.oids(routine), to) // CollectRows returns the error.
	sql, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	// Functions go first, since their arguments name the tables.
	for _, target := range in.targets(routine) {
		sql = append(sql, fmt.Sprintf("ALTER ROUTINE %s SET SCHEMA %s;", target, to))
	}
	// A table takes its own sequences along.
	for _, kind := range []string{table, view, sequence} {
		for _, target := range in.targets(kind) {
			sql = append(sql, fmt.Sprintf("ALTER %s IF EXISTS %s SET SCHEMA %s;", kind, target, to))
		}
	}
	rights, err := listRights(ctx, tx, in)
	if err != nil {
		return err
	}
	for _, r := range rights {
		sql = append(sql, fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s;", to, r.role))
	}
	return execute(ctx, strings.Join(slices.Compact(sql), ""))(tx)
}
