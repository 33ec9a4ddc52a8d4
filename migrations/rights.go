package migrations

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// outsiders are the roles that anybody can act as.
var outsiders = []string{"PUBLIC", "anon", "authenticated"}

// Nobody would grant a right on these alone. One that an outsider has on them
// came from a default or from a grant on all objects, and so is on the others too.
var sentinels = []string{versionTable, versionTable + "_id_seq", "push_seal", "push_outbox_prepare"}

// right is one privilege of a role other than the owner. A view counts as a table.
type right struct {
	object
	target, column, role, privilege string
	grantable                       bool
}

func (r right) isOutsiders() bool { return slices.Contains(outsiders, r.role) }

func (r right) clause() string {
	if r.column != "" {
		return fmt.Sprintf("%s (%s) ON %s %s", r.privilege, pgx.Identifier{r.column}.Sanitize(), r.kind, r.target)
	}
	return fmt.Sprintf("%s ON %s %s", r.privilege, r.kind, r.target)
}

func (r right) grantSQL() string {
	if r.grantable {
		return "GRANT " + r.clause() + " TO " + r.role + " WITH GRANT OPTION;"
	}
	return "GRANT " + r.clause() + " TO " + r.role + ";"
}

// querier is a pool or a transaction.
type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

func listRights(ctx context.Context, db querier, in installation) ([]right, error) {
	rows, _ := db.Query(ctx, `
		SELECT kind, name, format('%I.%I', $3::text, name) || arguments, col,
			CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, privilege_type, is_grantable
		FROM (
			SELECT CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, relname, '', '', relowner, relacl FROM pg_class WHERE oid = ANY ($1)
			UNION ALL
			SELECT 'TABLE', relname, '', attname::text, relowner, attacl FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
			WHERE attrelid = ANY ($1) AND NOT attisdropped
			UNION ALL
			SELECT 'ROUTINE', proname, '(' || oidvectortypes(proargtypes) || ')', '', proowner, coalesce(proacl, acldefault('f', proowner))
			FROM pg_proc WHERE oid = ANY ($2)
		) AS object (kind, name, arguments, col, owner, acl), aclexplode(acl)
		WHERE grantee <> owner ORDER BY 5, 2, 6, 4`, in.oids(table, view, sequence), in.oids(routine), in.schema)
	rights, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (r right, err error) {
		err = row.Scan(&r.kind, &r.name, &r.target, &r.column, &r.role, &r.privilege, &r.grantable)
		return r, err
	})
	if err != nil {
		return nil, fmt.Errorf("read the grants: %w", err)
	}
	return rights, nil
}

// restoreRights gives those of the rights that are gone and whose object is there.
func restoreRights(ctx context.Context, tx pgx.Tx, schema string, wanted []right) error {
	objects, err := listObjects(ctx, tx, schema)
	if err != nil {
		return err
	}
	present, err := listRights(ctx, tx, installation{schema: schema, objects: objects})
	if err != nil {
		return err
	}
	var sql strings.Builder
	for _, r := range wanted {
		if !slices.Contains(present, r) && slices.ContainsFunc(objects, func(s stored) bool { return s.target == r.target }) {
			sql.WriteString(r.grantSQL())
		}
	}
	return execute(ctx, sql.String())(tx)
}

// leaked picks the rights that outsiders got wholesale. The others were given on purpose.
func leaked(rights []right) (leaks []right) {
	type blanket struct{ kind, role, privilege string }
	blankets := map[blanket]bool{}
	for _, r := range rights {
		if r.isOutsiders() && slices.Contains(sentinels, r.name) {
			blankets[blanket{r.kind, r.role, r.privilege}] = true
		}
	}
	for _, r := range rights {
		if r.column == "" && blankets[blanket{r.kind, r.role, r.privilege}] {
			leaks = append(leaks, r)
		}
	}
	return leaks
}

func rolesOf(rights []right) string {
	var roles []string
	for _, r := range rights {
		roles = append(roles, r.role)
	}
	return strings.Join(slices.Compact(roles), " and ")
}

// reseal takes back what outsiders have gained. A dump holds no REVOKE of what
// the default privileges of another database give, and --no-acl holds none at all.
func reseal(ctx context.Context, pool *pgxpool.Pool, in installation, o Options) error {
	rights, err := listRights(ctx, pool, in)
	if err != nil || len(leaked(rights)) == 0 || in.version > len(known) {
		return err
	}
	roles := rolesOf(leaked(rights))
	err = whileLocked(ctx, pool, func() error {
		return in.change(ctx, pool, func(tx pgx.Tx) error { return revokeLeaks(ctx, tx, in) })
	})
	if err != nil {
		return fmt.Errorf("%s can use pushrelay's tables or functions, which could not be changed: run `pushrelay migrate` as their owner: %w", roles, err)
	}
	o.reportf("took back the rights on all of pushrelay's objects that a restore or a general grant had given to %s", roles)
	return nil
}

func revokeLeaks(ctx context.Context, tx pgx.Tx, in installation) error {
	rights, err := listRights(ctx, tx, in)
	if err != nil {
		return err
	}
	leaks := leaked(rights)
	var sql strings.Builder
	for _, r := range leaks {
		fmt.Fprintf(&sql, "REVOKE %s FROM %s CASCADE;", r.clause(), r.role)
	}
	if in.riverHasJobs {
		sql.WriteString(sealRiverSQL)
	}
	if _, err := tx.Exec(ctx, sql.String()); err != nil {
		return err
	}
	// A REVOKE on a table also takes the rights on its columns.
	kept := slices.DeleteFunc(rights, func(r right) bool { return slices.Contains(leaks, r) })
	if slices.ContainsFunc(leaks, func(r right) bool { return r.role == "authenticated" }) {
		kept = append(kept, in.supabaseRights()...)
	}
	if err := restoreRights(ctx, tx, in.schema, kept); err != nil {
		return err
	}
	// For a role that is not the owner, a REVOKE only warns.
	if rights, err = listRights(ctx, tx, in); err == nil && len(leaked(rights)) > 0 {
		return fmt.Errorf("the rights of %s stayed", rolesOf(leaked(rights)))
	}
	return err
}
