package migrations_test

import (
	"fmt"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

const openToEverybody = `GRANT ALL ON ALL TABLES IN SCHEMA public TO anon, authenticated;
	GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO anon, authenticated; GRANT ALL ON ALL FUNCTIONS IN SCHEMA public TO anon, authenticated, PUBLIC`

// grantsToOutsiders lists every privilege, down to the column.
const grantsToOutsiders = `SELECT concat_ws(' ', name, grantee::regrole, privilege_type) FROM (
		SELECT relname::text, relacl FROM pg_class UNION ALL SELECT proname, coalesce(proacl, acldefault('f', proowner)) FROM pg_proc
		UNION ALL SELECT attrelid::regclass || '.' || attname, attacl FROM pg_attribute) AS object (name, acl), aclexplode(acl)
	WHERE name LIKE 'push\_%' AND grantee::regrole::text IN ('-', 'anon', 'authenticated') ORDER BY 1`

func TestALostSealIsNamedAndRestored(t *testing.T) {
	t.Parallel()
	for _, o := range []migrations.Options{{}, {NoMigrate: true}} {
		t.Run(fmt.Sprint("NoMigrate=", o.NoMigrate), func(t *testing.T) {
			t.Parallel()
			db, _ := newSupabase(t)
			applySupabase(t, db)
			expectWords(t, audit(t, db))
			db.MustExec(t, `GRANT SELECT (status) ON push_outbox TO anon; CREATE TABLE push_subscriptions ()`)
			before, err := run(t, db, grantsToOutsiders)
			if err != nil {
				t.Fatal(err)
			}
			db.MustExec(t, openToEverybody)
			expectWords(t, audit(t, db), "run `pushrelay migrate`", "PUBLIC has EXECUTE on ", "anon has DELETE, INSERT", "push_unregister_user")
			expectWords(t, prepare(t, db, o), "took back", "PUBLIC and anon and authenticated")
			expect(t, db, grantsToOutsiders, before)
		})
	}
}

func TestAGrantOnPurposeIsNamedAndKept(t *testing.T) {
	t.Parallel()
	db, _ := newSupabase(t)
	db.MustExec(t, `GRANT SELECT ON push_backlog TO PUBLIC; GRANT EXECUTE ON FUNCTION push_unregister_device TO anon`)
	expectWords(t, prepare(t, db, migrations.Options{}))
	db.MustExec(t, `GRANT EXECUTE ON ALL ROUTINES IN SCHEMA public, push_river TO PUBLIC`)
	apply(t, db)
	expect(t, db, rightsOf("anon"), "push_backlog", "push_unregister_device")
	expectWords(t, audit(t, db), "PUBLIC has SELECT on push_backlog\nanon has EXECUTE on push_unregister_device\n")
	db.MustExec(t, `GRANT USAGE ON SCHEMA push_river TO anon`)
	expectWords(t, audit(t, db), "anon has USAGE on schema push_river")
}

func TestRowSecurityStopsClientsAndNoBackend(t *testing.T) {
	t.Parallel()
	db, admin := newSupabase(t)
	db.CreateRoles(t, "shop")
	applySupabase(t, db)
	expect(t, db, `SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND NOT rowsecurity`)
	db.MustExec(t, openToEverybody+`; GRANT SELECT, INSERT ON push_outbox, push_templates TO shop;`+registering(`'aa', 'ios', user_id => 'eve'`))
	expect(t, admin, `SET LOCAL ROLE shop; INSERT INTO push_templates (name, title) VALUES ('hi', 'Hi');`+insertPush+` RETURNING status`, "pending")
	for _, client := range []string{`SET LOCAL ROLE anon;`, signedIn(ann)} {
		expect(t, admin, client+`SELECT 1 FROM push_outbox UNION ALL SELECT 1 FROM push_devices UNION ALL SELECT 1 FROM push_templates`)
		expectRefusal(t, admin, client+insertPush, denied)
	}
}

func TestAnUpgradeLeavesSupabasesPoliciesWorkingAndAsksForTheNew(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	admin := imitateSupabase(t, db)
	db.MustExec(t, release.SupabaseSQL)
	expectWords(t, prepare(t, db, migrations.Options{}), "migrate --supabase")
	expect(t, admin, signedIn(ann)+`SELECT push_register_my_device('aa', 'ios'); SELECT device_token FROM push_devices`, "aa")
	expectWords(t, audit(t, db), "migrate --supabase")

	db.MustExec(t, openToEverybody)
	apply(t, db)
	expect(t, db, rightsOf("authenticated"), "push_devices", "push_register_my_device", "push_unregister_my_device")
	expectWords(t, prepare(t, db, migrations.Options{Supabase: true})+audit(t, db))
}
