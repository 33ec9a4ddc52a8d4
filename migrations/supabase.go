package migrations

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed supabase.sql
var supabaseFile string

// An upgrade does not run supabase.sql by itself, which would undo an operator's
// edits to its policies and functions.
const supabaseIsBehind = "the policies and functions for Supabase are those of an older release: run `pushrelay migrate --supabase`"

func supabaseSQL() string {
	return strings.Replace(supabaseFile, "ALL_TABLES", strings.Join(namesOf(table, objectsIn(len(known))), ","), 1)
}

// ApplySupabase turns on row-level security, and adds the policies and functions
// with which a signed-in Supabase user manages their own devices and choices.
// Call it after [Apply].
func ApplySupabase(ctx context.Context, pool *pgxpool.Pool) error {
	var isSupabase bool
	err := pool.QueryRow(ctx,
		`SELECT to_regrole('authenticated') IS NOT NULL AND to_regprocedure('auth.uid()') IS NOT NULL`).Scan(&isSupabase)
	if err != nil {
		return fmt.Errorf("look for Supabase's auth.uid(): %w", err)
	}
	if !isSupabase {
		return errors.New(`this database lacks the role "authenticated" or the function auth.uid(): use --supabase only on Supabase`)
	}
	return whileLocked(ctx, pool, func() error {
		in, err := inspect(ctx, pool)
		if err != nil {
			return err
		}
		if err := in.check(); err != nil {
			return err
		}
		err = in.change(ctx, pool, func(tx pgx.Tx) error {
			if err := lockTables(ctx, tx, in); err != nil {
				return err
			}
			return execute(ctx, supabaseSQL())(tx)
		})
		if err != nil {
			return fmt.Errorf("install row-level security: %w", err)
		}
		return nil
	})
}

func (in installation) hasSupabase() bool { return in.has(routine, "push_register_my_device") }

var (
	endUserGrant = regexp.MustCompile(`(?s)^GRANT (.*)\sON (?:FUNCTION )?(.*) TO authenticated$`)
	privilege    = regexp.MustCompile(`(\w+)(?: \(([^)]*)\))?`)
)

// supabaseRights are those that supabase.sql gives. A table is left out until
// its policies are there.
func (in installation) supabaseRights() (rights []right) {
	if !in.hasSupabase() {
		return nil
	}
	for _, sql := range statements(supabaseFile) {
		grant := endUserGrant.FindStringSubmatch(sql)
		if grant == nil {
			continue
		}
		names := word.FindAllString(grant[2], -1)
		for _, s := range in.objects {
			if slices.Contains(names, s.name) && (s.kind == routine || s.kind == table && s.rowSecurity) {
				rights = append(rights, endUserRights(s, grant[1])...)
			}
		}
	}
	return rights
}

func endUserRights(on stored, privileges string) (rights []right) {
	for _, p := range privilege.FindAllStringSubmatch(privileges, -1) {
		for name := range strings.SplitSeq(p[2], ",") {
			rights = append(rights, right{object: on.object, target: on.target, column: strings.TrimSpace(name), role: "authenticated", privilege: p[1]})
		}
	}
	return rights
}
