package hasura_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func hasColumns(t *testing.T, db *pgtest.DB, in object, columns ...string) {
	t.Helper()
	if _, err := db.Exec(t.Context(), "SELECT "+strings.Join(columns, ", ")+" FROM "+in.String()); err != nil {
		t.Errorf("%s: %v", in, err)
	}
}

func existsInDatabase(t *testing.T, db *pgtest.DB, tab table) {
	t.Helper()
	var columns []string
	for _, p := range slices.Concat(tab.Insert, tab.Select, tab.Update, tab.Delete) {
		columns = append(columns, p.Permission.Columns...)
		columns = slices.AppendSeq(columns, maps.Keys(p.Permission.Filter))
		columns = slices.AppendSeq(columns, maps.Keys(p.Permission.Check))
		columns = slices.AppendSeq(columns, maps.Keys(p.Permission.Set))
	}
	for _, r := range slices.Concat(tab.Objects, tab.Arrays) {
		columns = slices.AppendSeq(columns, maps.Keys(r.Using.Manual.Mapping))
		hasColumns(t, db, r.Using.Manual.Remote, slices.Collect(maps.Values(r.Using.Manual.Mapping))...)
	}
	for _, trig := range tab.Triggers {
		if insert := trig.Definition.Insert; insert != nil {
			columns = append(columns, insert.Payload...)
		}
		if update := trig.Definition.Update; update != nil {
			columns = append(columns, update.Columns...)
		}
	}
	for _, field := range tab.Computed {
		columns = slices.DeleteFunc(columns, func(name string) bool { return name == field.Name })
	}
	hasColumns(t, db, tab.Table, columns...)
}

func TestMetadataMatchesTheMigratedDatabase(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	tables, functions := loadMetadata(t)
	for _, tab := range tables {
		existsInDatabase(t, db, tab)
	}
	// What Hasura asks of a mutation, and that no argument names the user.
	for _, f := range functions {
		fits := pgtest.Value[[]bool](t, db, `SELECT array_agg(provolatile = 'v' AND proretset AND prorettype IN ('push_devices'::regtype, 'push_receipt_times'::regtype)
				AND proargmodes IS NULL AND proargnames[1] = $3 AND proargtypes[0] = 'json'::regtype AND 'user_id' <> ALL (proargnames))
			FROM pg_proc WHERE pronamespace::regnamespace::text = $1 AND proname = $2`,
			f.Function.Schema, f.Function.Name, f.Configuration.SessionArgument)
		if !slices.Equal(fits, []bool{true}) || f.Configuration.ExposedAs != "mutation" || fmt.Sprint(f.Permissions) != "[{user}]" {
			t.Errorf("%s cannot be the user's mutation: %v, %+v", f.Function, fits, f)
		}
	}
}

func TestAUserReachesOnlyTheirOwnRowsInTheirOwnApp(t *testing.T) {
	tables, _ := loadMetadata(t)
	for _, tab := range tables {
		for kind, permissions := range map[string][]permission{"insert": tab.Insert, "select": tab.Select, "update": tab.Update, "delete": tab.Delete} {
			for _, p := range permissions {
				if p.Role == "backend" {
					continue
				}
				rule := p.Permission.Filter
				if kind == "insert" {
					rule = p.Permission.Check
				}
				open := tab.Table.Name == "push_users" || tab.Table.Name == "push_devices" && kind != "insert" ||
					tab.Table.Name == "push_receipt_times" && kind == "select"
				if !open || rule["user_id"]["_eq"].Value != "X-Hasura-User-Id" || rule["in_session_app"]["_eq"].Value != "true" {
					t.Errorf("%s may %s in %s beyond their own rows", p.Role, kind, tab.Table)
				}
				for _, column := range []string{"user_id", "app_id", "device_token", "platform", "provider", "is_active"} {
					if kind == "update" && slices.Contains(p.Permission.Columns, column) {
						t.Errorf("%s may change %s", p.Role, column)
					}
				}
			}
		}
	}
}

func TestTheComputedFieldFollowsTheSessionsApp(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_users (app_id, user_id) VALUES ('default', 'ann'), ('shop', 'ann'), ('staff', 'ann');
		SELECT push_register_device('aa', 'ios', app_id, user_id) FROM push_users;
		INSERT INTO push_receipt_times (push_id, app_id, received_at) SELECT gen_random_uuid(), app_id, now() FROM push_users`)
	tables, _ := loadMetadata(t)
	for _, name := range []string{"push_devices", "push_users", "push_receipt_times"} {
		field := tables[slices.IndexFunc(tables, func(tab table) bool { return tab.Table.Name == name })].Computed[0].Definition
		for session, want := range map[string]string{
			`{}`: "default shop staff", `{"x-hasura-app-id": "shop"}`: "shop", `{"x-hasura-app-id": ""}`: "default",
		} {
			got := pgtest.Value[string](t, db, fmt.Sprintf(`SELECT string_agg(app_id, ' ' ORDER BY app_id) FROM %s t WHERE %s(t, %s => $1)`,
				name, field.Function, field.SessionArgument), session)
			if got != want {
				t.Errorf("%s with %s shows %q, want %q", name, session, got, want)
			}
		}
	}
}

func TestMutationsTakeTheUserFromTheSession(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const ann, bob, nobody = `{"x-hasura-user-id":"ann"}`, `{"x-hasura-user-id":"bob"}`, `{"x-hasura-role":"user"}`
	for _, step := range []struct{ session, call, want string }{
		{ann, "register_device($1, device_token => 'aa', platform => 'ios')", "ann t"},
		{nobody, "register_device($1, device_token => 'bb', platform => 'ios')", "sign in first"},
		{ann, "register_device($1, device_token => 'a@example.com', platform => 'email')", "only a backend"},
		{bob, "unregister_device($1, device_token => 'aa')", "ann t"},
		{ann, "unregister_device($1, device_token => 'aa')", "ann f"},
	} {
		_, err := db.Exec(t.Context(), "SELECT FROM push_hasura_"+step.call, step.session)
		got := pgtest.Value[string](t, db, "SELECT string_agg(concat(user_id, ' ', is_active), ', ') FROM push_devices")
		if err == nil && got != step.want || err != nil && !strings.Contains(err.Error(), step.want) {
			t.Errorf("%s as %s: got %q and %v, want %q", step.call, step.session, got, err, step.want)
		}
	}
}

func TestOutboxHasItsFamilyAndAnInsertOnlyTrigger(t *testing.T) {
	tables, _ := loadMetadata(t)
	outbox := tables[slices.IndexFunc(tables, func(tab table) bool { return tab.Table.Name == "push_outbox" })]
	describe := func(relationships []relationship) (text string) {
		for _, r := range relationships {
			text += fmt.Sprintf("%s %s %v; ", r.Name, r.Using.Manual.Remote.Name, r.Using.Manual.Mapping)
		}
		return text
	}
	if got := describe(outbox.Objects); got != "parent push_outbox map[parent_id:id]; device push_devices map[push_device_id:id]; " {
		t.Errorf("object relationships: %s", got)
	}
	if got := describe(outbox.Arrays); got != "children push_outbox map[id:parent_id]; " {
		t.Errorf("array relationships: %s", got)
	}
	trig := outbox.Triggers[0]
	if d := trig.Definition; len(outbox.Triggers) != 1 || d.Insert == nil || d.Update != nil || !d.EnableManual || trig.Transform != nil {
		t.Errorf("triggers: %+v", outbox.Triggers)
	}
	if trig.WebhookFromEnv != "PUSH_DISPATCH_URL" || !slices.Equal(trig.Headers, []header{{"Authorization", "PUSH_DISPATCH_AUTHORIZATION"}}) {
		t.Errorf("the trigger calls %s with %v", trig.WebhookFromEnv, trig.Headers)
	}
}
