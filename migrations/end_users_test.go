package migrations_test

import (
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/migrations"
)

const (
	ann = "00000000-0000-0000-0000-00000000000a"
	bob = "00000000-0000-0000-0000-00000000000b"
)

func newSupabase(t *testing.T) (db, admin *pgtest.DB) {
	t.Helper()
	db = pgtest.Empty(t)
	admin = imitateSupabase(t, db)
	apply(t, db)
	return db, admin
}

// imitateSupabase gives a database Supabase's roles, its default privileges, and
// an auth.uid() that reads the request's claims.
func imitateSupabase(t *testing.T, db *pgtest.DB) (admin *pgtest.DB) {
	t.Helper()
	db.CreateRoles(t, "anon", "authenticated")
	db.MustExec(t, `CREATE SCHEMA auth; GRANT USAGE ON SCHEMA auth TO anon, authenticated;
		CREATE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql STABLE
			RETURN nullif(nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'sub', '')::uuid;
		ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO anon, authenticated;
		ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO anon, authenticated;
		ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON FUNCTIONS TO anon, authenticated`)
	return asAdmin(t, db)
}

func applySupabase(t *testing.T, db *pgtest.DB) {
	t.Helper()
	if err := migrations.ApplySupabase(t.Context(), db.Pool); err != nil {
		t.Fatal(err)
	}
}

func signedIn(user string) string {
	return `SET LOCAL ROLE authenticated; SET LOCAL request.jwt.claims = '{"sub": "` + user + `"}';`
}

func TestSupabasesRolesGetOnlyWhatIsAskedFor(t *testing.T) {
	t.Parallel()
	db, _ := newSupabase(t)
	expect(t, db, rightsOf("anon"))
	expect(t, db, rightsOf("authenticated"))
	applySupabase(t, db)
	applySupabase(t, db)
	expect(t, db, rightsOf("anon"))
	expect(t, db, rightsOf("authenticated"), "push_devices", "push_my_app", "push_record_my_receipt", "push_register_my_device", "push_unregister_my_device", "push_users")
	expect(t, db, looseSearchPaths)
}

func TestASupabaseUserReachesOnlyTheirOwnRows(t *testing.T) {
	t.Parallel()
	db, admin := newSupabase(t)
	applySupabase(t, db)
	db.MustExec(t, registering(`'bb', 'ios', user_id => '`+bob+`', device_id => 'phone'`)+
		registering(`'cc', 'ios', device_id => 'phone'`)+registering(`'ann@example.com', 'email', user_id => '`+ann+`'`))
	insert := func(token, platform, user string) string {
		return signedIn(ann) + `INSERT INTO push_devices (device_token, platform, user_id, device_id)
			VALUES ('` + token + `', '` + platform + `', ` + user + `, 'phone')`
	}
	expect(t, admin, insert("AA", "iOS", "auth.uid()")+`; SELECT device_token FROM push_devices ORDER BY 1`, "aa", "ann@example.com")
	for _, sql := range []string{
		insert("dd", "ios", quote(bob)),
		insert("dd", "ios", quote(bob)) + ` ON CONFLICT DO NOTHING`,
		insert("dd", "ios", "NULL"),
		insert("eve@example.com", "email", "auth.uid()"),
		insert("bb", "ios", "auth.uid()") + ` ON CONFLICT ON CONSTRAINT push_devices_token_key DO UPDATE SET locale = 'fr'`,
		signedIn(ann) + `UPDATE push_devices SET user_id = '` + bob + `'`,
		signedIn(ann) + `UPDATE push_devices SET device_token = 'eve@example.com'`,
		signedIn(ann) + `INSERT INTO push_outbox (user_id) VALUES ('` + bob + `')`,
		signedIn(ann) + `TABLE push_deactivated_devices`,
	} {
		expectRefusal(t, admin, sql, denied)
	}
	expect(t, admin, signedIn(ann)+`UPDATE push_devices SET category_preferences = '{"news": false}' RETURNING user_id`, ann, ann)
	expect(t, admin, signedIn(ann)+`DELETE FROM push_devices RETURNING user_id`, ann, ann)
	expect(t, db, `SELECT device_token, category_preferences FROM push_devices ORDER BY 1`, "bb|{}", "cc|{}")
}

func TestEndUsersRegisterOnlyTheirOwnPhonesAndBrowsers(t *testing.T) {
	t.Parallel()
	for name, call := range map[string]func(user, verb, arguments string) string{
		"hasura": func(user, verb, arguments string) string {
			return `SELECT user_id, is_active FROM push_hasura_` + verb + `_device('{"x-hasura-user-id": "` + user + `"}', ` + arguments + `)`
		},
		"supabase": func(user, verb, arguments string) string {
			return signedIn(user) + `SELECT user_id, is_active FROM push_` + verb + `_my_device(` + arguments + `)`
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, admin := newSupabase(t)
			applySupabase(t, db)
			for _, arguments := range []string{`'aa', 'iOS'`, `'a:b', 'android'`, quote(subscription) + `, 'web'`, `'c:d', 'web', provider => 'fcm'`} {
				expect(t, admin, call(ann, "register", arguments), ann+"|t")
			}
			expect(t, admin, call(bob, "unregister", `'aa'`))
			expect(t, admin, call(ann, "unregister", `'AA'`), ann+"|f")
			expect(t, admin, call(bob, "register", `'aa', 'ios'`), bob+"|t")
			expectRefusal(t, admin, call("", "register", `'aa', 'ios'`), denied)
			expectRefusal(t, admin, call("", "unregister", `'aa'`), denied)

			db.MustExec(t, registering(`'12345', 'telegram', user_id => 'eve'`))
			for arguments, rule := range map[string]string{
				`'eve@example.com', 'email'`:                          "platform_is_for_end_users",
				`'777', ' Telegram '`:                                 "platform_is_for_end_users",
				`'https://example.com', 'webhook'`:                    "platform_is_for_end_users",
				`'<123 45>', 'ios'`:                                   "platform_is_for_end_users",
				`'12345', 'android'`:                                  "platform_is_for_end_users",
				`'12345', NULL`:                                       "platform_is_known",
				`'eve@example.com', NULL, provider => 'email'`:        "platform_is_known",
				`'eve@example.com', 'web', provider => 'email'`:       "provider_serves_platform",
				`'777', 'ios', provider => 'telegram'`:                "provider_serves_platform",
				`'https://example.com', 'web', provider => 'webhook'`: "provider_serves_platform",
			} {
				expectRefusal(t, admin, call(ann, "register", arguments), "push_devices_"+rule)
			}
			expect(t, db, `SELECT user_id FROM push_devices WHERE platform NOT IN ('ios', 'android', 'web')`, "eve")
		})
	}
}

// inApp calls a wrapper as Ann, in a session that names an app.
var inApp = map[string]func(app, verb, arguments string) string{
	"hasura": func(app, verb, arguments string) string {
		return `SELECT app_id FROM push_hasura_` + verb + `_device('{"x-hasura-user-id": "` + ann + `", "x-hasura-app-id": "` + app + `"}', ` + arguments + `)`
	},
	"supabase": func(app, verb, arguments string) string {
		return signedInTo(app) + `SELECT app_id FROM push_` + verb + `_my_device(` + arguments + `)`
	},
}

func signedInTo(app string) string {
	return `SET LOCAL ROLE authenticated; SET LOCAL request.jwt.claims = '{"sub": "` + ann + `", "app_id": "` + app + `"}';`
}

func TestTheSessionsAppDecidesAndItsDevicesAreLimited(t *testing.T) {
	t.Parallel()
	for name, call := range inApp {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, admin := newSupabase(t)
			applySupabase(t, db)
			db.MustExec(t, `UPDATE push_settings SET devices_per_end_user = 3;`+registering(`'ee', 'ios', 'staff', '`+ann+`'`))
			expect(t, admin, call("shop", "register", `'aa', 'ios', 'staff', device_id => 'phone'`), "shop")
			expect(t, admin, call("shop", "unregister", `'ee', 'staff'`))
			expect(t, admin, call("", "register", `'aa', 'ios', 'staff'`), "default")

			var group errgroup.Group
			for i := range 8 {
				group.Go(func() error {
					_, err := admin.Exec(t.Context(), call("shop", "register", fmt.Sprintf(`'b%d', 'ios'`, i)))
					return err
				})
			}
			expectError(t, group.Wait(), "may register 3 active devices")
			expect(t, db, `SELECT count(*) FROM push_devices WHERE app_id = 'shop'`, "3")

			db.MustExec(t, registering(`'ff', 'ios', 'shop', '`+ann+`'`))
			expect(t, admin, call("shop", "register", `'cc', 'ios', device_id => 'phone'`), "shop")
			expect(t, admin, call("shop", "unregister", `'ff'`), "shop")
			expectRefusal(t, admin, call("shop", "register", `'ff', 'ios'`), "push_devices_per_end_user")
		})
	}
}

func TestSupabasesPoliciesFollowTheClaimAndTheLimit(t *testing.T) {
	t.Parallel()
	db, admin := newSupabase(t)
	applySupabase(t, db)
	db.MustExec(t, registering(`'ee', 'ios', 'staff', '`+ann+`'`)+`INSERT INTO push_users (app_id, user_id) VALUES ('staff', '`+ann+`'), ('shop', '`+bob+`')`)
	const both = `SELECT app_id FROM push_devices UNION ALL SELECT app_id FROM push_users`
	expect(t, admin, signedIn(ann)+both, "staff", "staff")
	expect(t, admin, signedInTo("shop")+both)

	devices := func(app string, count int) string {
		return signedInTo("shop") + fmt.Sprintf(`INSERT INTO push_devices (device_token, platform, app_id, user_id)
			SELECT md5(n::text), 'ios', '%s', auth.uid() FROM generate_series(1, %d) n`, app, count)
	}
	expectRefusal(t, admin, devices("staff", 1), denied)
	expectRefusal(t, admin, devices("shop", 101), "push_devices_per_end_user")
	admin.MustExec(t, devices("shop", 100))
	db.MustExec(t, registering(`'ff', 'ios', 'shop', '`+ann+`'`))

	choose := func(app, user, locale string) string {
		return signedInTo("shop") + fmt.Sprintf(`INSERT INTO push_users (app_id, user_id, locale) VALUES ('%s', '%s', '%s')
			ON CONFLICT (app_id, user_id) DO UPDATE SET app_id = excluded.app_id, user_id = excluded.user_id, locale = excluded.locale
			RETURNING locale`, app, user, locale)
	}
	expect(t, admin, choose("shop", ann, "fr"), "fr")
	expect(t, admin, choose("shop", ann, "de"), "de")
	for _, sql := range []string{choose("staff", ann, "fr"), choose("shop", bob, "fr"), signedInTo("shop") + `UPDATE push_users SET user_id = 'eve'`} {
		expectRefusal(t, admin, sql, denied)
	}
}

func TestASupabaseUserRecordsOnlyTheirOwnReceipt(t *testing.T) {
	t.Parallel()
	db, admin := newSupabase(t)
	applySupabase(t, db)
	db.MustExec(t, `INSERT INTO push_receipt_keys VALUES ('key'); INSERT INTO push_outbox (user_id, device_token) VALUES ('`+ann+`', 'aa')`)
	record := `SELECT push_record_my_receipt(` + pgtest.Value[string](t, db, `SELECT quote_literal('r' || translate(
		encode(uuid_send(id) || substr(sha256('key' || uuid_send(id)), 1, 11), 'base64'), '+/', '-_')) FROM push_outbox`) + `, 'opened')`
	expect(t, admin, signedIn(bob)+record, "f")
	expect(t, admin, signedIn(ann+`", "app_id": "shop`)+record, "f")
	expectRefusal(t, admin, `SET LOCAL ROLE anon;`+record, denied)
	expect(t, db, `TABLE push_receipts`)
	expect(t, admin, signedIn(ann)+record, "t")
	expectRefusal(t, admin, signedIn(ann)+`TABLE push_receipts`, denied)
}
