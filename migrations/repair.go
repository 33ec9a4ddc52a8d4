package migrations

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// firstRelease is the oldest version that a database without a record can have.
const firstRelease = 7

// bookkeeping are the tables whose rows nobody would miss.
var bookkeeping = []string{versionTable, "push_settings", "push_lane_states", "push_tallies", "push_recipient_sends", "push_parent_checks",
	"push_event_targets", "push_receipt_keys"}

// damage says what keeps a relay from working here. A missing view or index does
// not, and the operator may have dropped it on purpose.
func (in installation) damage() string {
	if in.isEmpty() {
		return ""
	}
	essential := []object{{routine, "push_seal"}, {trigger, "push_outbox_prepare_insert"}, {trigger, "push_devices_prepare"}}
	missing := slices.DeleteFunc(in.missing(cmp.Or(in.version, firstRelease)), func(o object) bool {
		return o.kind != table && o.kind != sequence && !slices.Contains(essential, o)
	})
	switch {
	case len(missing) > 0:
		return "it lacks " + abridge(missing)
	case in.unrecorded:
		return "the record in " + versionTable + " is lost"
	case !in.seeded:
		return "push_settings was emptied"
	}
	return ""
}

// abridge lists the first few.
func abridge[T fmt.Stringer](items []T) string {
	const most = 4
	var names []string
	for _, item := range items[:min(len(items), most)] {
		names = append(names, item.String())
	}
	if len(items) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(items)-most)
	}
	return strings.Join(names, ", ")
}

// repair runs every migration again, and steps over each statement whose work is
// there. So it needs no record of the version, and keeps rows, grants, and
// whatever the app has attached to the tables.
func repair(ctx context.Context, pool *pgxpool.Pool, in installation, o Options) error {
	lost := slices.DeleteFunc(namesOf(table, in.missing(cmp.Or(in.version, firstRelease))), isBookkeeping)
	filled, err := filledTables(ctx, pool, in)
	if err != nil {
		return err
	}
	// Without its devices, say, each waiting row would end as skipped.
	if len(lost) > 0 && len(filled) > 0 && !o.Repair {
		return fmt.Errorf("schema %s has lost %s, while %s still has rows: restore what is lost from a backup, "+
			"or go on without it by `pushrelay migrate --repair`", in.schema, strings.Join(lost, " and "), filled[0])
	}
	again := slices.Clone(known)
	for i, m := range again {
		if !m.stepwise {
			again[i].sql = repeatable(m.sql)
		}
	}
	err = upgrade(ctx, pool, in, again, func(tx pgx.Tx) error {
		if err := dropImitations(ctx, tx, in); err != nil {
			return err
		}
		return execute(ctx, createVersionTableSQL)(tx)
	})
	if err != nil {
		return err
	}
	if damage := in.damage(); damage != "" {
		o.reportf("repaired schema %s, since %s", in.schema, damage)
	}
	if len(lost) > 0 {
		o.reportf("the tables that were dropped are new and empty: give your grants again, and on Supabase run `pushrelay migrate --supabase`. " +
			"If an ORM dropped them, set PUSH_DATABASE_SCHEMA to a schema that it does not manage, and run `pushrelay migrate --move`")
	}
	return nil
}

func isBookkeeping(name string) bool { return slices.Contains(bookkeeping, name) }

// filledTables names the tables that hold something of the user's.
func filledTables(ctx context.Context, pool *pgxpool.Pool, in installation) (names []string, err error) {
	for _, s := range in.objects {
		if s.kind != table || isBookkeeping(s.name) {
			continue
		}
		var filled bool
		if err := pool.QueryRow(ctx, `SELECT EXISTS (TABLE `+s.target+`)`).Scan(&filled); err != nil {
			return nil, fmt.Errorf("read %s: %w", s.name, err)
		}
		if filled {
			names = append(names, s.name)
		}
	}
	return names, nil
}

func repeatable(sql string) string {
	var out strings.Builder
	for _, statement := range statements(sql) {
		// An index that a later version drops would be built for nothing, under the lock.
		if match := creation.FindStringSubmatch(statement); match != nil && match[1] == "CREATE" && catalog()[object{index, match[3]}].until > 0 {
			continue
		}
		fmt.Fprintf(&out, `DO $repair$ BEGIN EXECUTE $statement$%s$statement$;
			EXCEPTION WHEN duplicate_table OR duplicate_column OR duplicate_function OR duplicate_object OR undefined_object
				OR unique_violation THEN NULL; END $repair$;`, statement)
	}
	return out.String()
}

// dropImitations drops the empty tables that an ORM made from its own dump, such
// as schema.rb, which leaves out functions and some of each table's definition.
// One that has a trigger, a foreign key or a view on it stays.
func dropImitations(ctx context.Context, tx pgx.Tx, in installation) error {
	if in.has(routine, "push_seal") {
		return nil
	}
	for _, s := range in.objects {
		if s.kind != table {
			continue
		}
		_, err := tx.Exec(ctx, fmt.Sprintf(`DO $$ BEGIN
			IF NOT EXISTS (TABLE %[1]s) AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = %[2]d) THEN DROP TABLE %[1]s; END IF;
			EXCEPTION WHEN dependent_objects_still_exist THEN NULL; END $$`, s.target, s.oid))
		if err != nil {
			return err
		}
	}
	return nil
}
