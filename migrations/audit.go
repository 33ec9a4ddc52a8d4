package migrations

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Finding is something about an installation that [Check] lets pass, with its remedy.
type Finding struct {
	// Leak says that anybody can use what they should not.
	Leak bool
	Text string
}

// Audit returns the installation's schema, and names what is missing from it and
// each unexpected right of PUBLIC, anon and authenticated. It changes nothing.
func Audit(ctx context.Context, pool *pgxpool.Pool) (schema string, findings []Finding, err error) {
	in, err := inspect(ctx, pool)
	if err != nil {
		return "", nil, err
	}
	rights, err := listRights(ctx, pool, in)
	if err != nil {
		return "", nil, err
	}
	leaks, expected := leaked(rights), in.supabaseRights()
	if len(leaks) > 0 {
		findings = append(findings, Finding{Leak: true, Text: fmt.Sprintf(
			"a restore or a general grant has opened pushrelay's objects: run `pushrelay migrate`\n%s", describe(leaks))})
	}
	rights = slices.DeleteFunc(rights, func(r right) bool {
		return !r.isOutsiders() || slices.Contains(leaks, r) || slices.Contains(expected, r)
	})
	inRiver, err := riverRights(ctx, pool)
	if err != nil {
		return "", nil, err
	}
	if rights = append(rights, inRiver...); len(rights) > 0 {
		findings = append(findings, Finding{Text: "anybody may be able to use these rights: revoke those that you did not mean to give\n" + describe(rights)})
	}
	if in.check() != nil {
		return in.schema, findings, nil //nolint:nilerr // Check reports that.
	}
	if missing := in.missing(len(known)); len(missing) > 0 {
		findings = append(findings, Finding{Text: fmt.Sprintf("the schema lacks %s: run `pushrelay migrate --repair`", abridge(missing))})
	}
	if in.hasSupabase() && slices.ContainsFunc(in.objects, func(s stored) bool { return s.kind == table && !s.rowSecurity }) {
		findings = append(findings, Finding{Text: "not every table has row-level security: run `pushrelay migrate --supabase`"})
	}
	return in.schema, findings, nil
}

// riverRights are the outsiders' on River's schema, without which none on its tables is of use.
func riverRights(ctx context.Context, pool *pgxpool.Pool) ([]right, error) {
	rows, _ := pool.Query(ctx, `
		SELECT role, privilege_type FROM pg_namespace, aclexplode(nspacl),
			LATERAL (SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) AS named (role)
		WHERE nspname = $1 AND role = ANY ($2) ORDER BY 1, 2`, RiverSchema, outsiders) // CollectRows returns the error.
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (r right, err error) {
		r.name = "schema " + RiverSchema
		err = row.Scan(&r.role, &r.privilege)
		return r, err
	})
}

// describe gives a line to each role and set of privileges, with the objects that it has them on.
func describe(rights []right) string {
	var heads []string
	objects := map[string][]string{}
	for len(rights) > 0 {
		first := rights[0]
		var privileges []string
		for ; len(rights) > 0 && rights[0].role == first.role && rights[0].name == first.name; rights = rights[1:] {
			privileges = append(privileges, rights[0].privilege)
		}
		head := first.role + " has " + strings.Join(slices.Compact(privileges), ", ")
		if objects[head] == nil {
			heads = append(heads, head)
		}
		objects[head] = append(objects[head], first.name)
	}
	for i, head := range heads {
		heads[i] += " on " + strings.Join(objects[head], ", ")
	}
	return strings.Join(heads, "\n")
}
