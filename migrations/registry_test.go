package migrations_test

import (
	"strconv"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	annsPhone = `'aa', 'ios', user_id => 'ann', device_id => 'phone', environment => 'sandbox', device_name => 'Phone',
		time_zone => 'Europe/Paris', quiet_start => '22:00', quiet_end => '07:00', category_preferences => '{"news": false}'`
	annsSettings = `sandbox|Phone|Europe/Paris|22:00:00|{"news": false}`
	noSettings   = `sandbox|Phone|Europe/Paris||{}`

	listDevices = `SELECT device_token, user_id, is_active, environment, device_name, time_zone, quiet_start, category_preferences
		FROM push_devices ORDER BY device_token`
)

func upserting(token, user string) string {
	return `INSERT INTO push_devices (device_token, platform, user_id, device_id) VALUES ('` + token + `', 'ios', '` + user + `', 'phone')
		ON CONFLICT ON CONSTRAINT push_devices_token_key DO UPDATE SET user_id = excluded.user_id,
			device_id = excluded.device_id, is_active = true, token_refreshed_at = excluded.token_refreshed_at;`
}

func TestTheFunctionAndAnUpsertFollowTheSameRules(t *testing.T) {
	t.Parallel()
	for name, add := range map[string]func(token, user string) string{
		"upsert": upserting,
		"function": func(token, user string) string {
			return registering(`'` + token + `', 'ios', user_id => '` + user + `', device_id => 'phone'`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.MustExec(t, registering(annsPhone)+`SELECT push_unregister_device('aa'); CREATE TABLE first AS TABLE push_devices`)
			const sameRow = `SELECT d.token_refreshed_at > f.token_refreshed_at, d.deactivated_at, d.deactivated_reason
				FROM push_devices d JOIN first f USING (id, created_at)`

			// Registering again.
			expect(t, db, add("<AA>", "ann")+listDevices, "aa|ann|t|"+annsSettings)
			expect(t, db, sameRow, "t||")
			// A new token, after the old one died.
			expect(t, db, `UPDATE push_devices SET is_active = false;`+add("bb", "ann")+listDevices, "bb|ann|t|"+annsSettings)
			expect(t, db, sameRow, "t||")
			// Another user, who then gives the phone back.
			expect(t, db, add("bb", "bob")+listDevices, "bb|bob|t|"+noSettings)
			expect(t, db, add("bb", "ann")+listDevices, "bb|ann|t|"+noSettings)
			// Ann's old token is still listed when she takes over Bob's.
			db.MustExec(t, `DELETE FROM push_devices;`+registering(annsPhone)+add("cc", "bob")+
				`UPDATE push_devices SET category_preferences = '{"chat": false}' WHERE user_id = 'bob'`)
			expect(t, db, add("cc", "ann")+listDevices, "cc|ann|t|"+annsSettings)
		})
	}
}

func TestWhoKeepsPreferences(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for then, want := range map[string]string{
		registering(`'aa', 'ios'`):                               "aa|ann|t|" + annsSettings,
		registering(`'aa', 'ios', user_id => ''`):                "aa||t|" + noSettings,
		registering(`'aa', 'ios', category_preferences => '{}'`): "aa|ann|t|sandbox|Phone|Europe/Paris|22:00:00|{}",
		`UPDATE push_devices SET user_id = 'bob';`:               "aa|bob|t|" + noSettings,
		registering(`'aa', 'ios', user_id => 'bob', quiet_start => '22:00', quiet_end => '07:00',
			category_preferences => '{"news": false}'`): "aa|bob|t|" + annsSettings,
	} {
		expect(t, db, `DELETE FROM push_devices;`+registering(annsPhone)+then+listDevices, want)
	}
	// What was chosen before anybody signed in is the first user's.
	expect(t, db, registering(`'bb', 'ios', category_preferences => '{"news": false}'`)+
		`SELECT category_preferences FROM push_register_device('bb', 'ios', user_id => 'eve')`, `{"news": false}`)
}

func TestANewTokenReplacesOnlyItsOwnKind(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const phone = `, 'ios', device_id => 'phone', user_id => `
	expect(t, db, registering(`'01'`+phone+`'ann'`)+
		registering(`'02'`+phone+`'ann', token_kind => 'VoIP'`)+
		registering(`'03:x'`+phone+`'ann', provider => 'fcm'`)+
		registering(`'04'`+phone+`'ann', app_id => 'shop'`)+
		registering(`'05'`+phone+`'bob'`)+
		registering(`'06'`+phone+`NULL`)+
		registering(`'07'`+phone+`NULL`)+
		registering(`'08'`+phone+`'ann', token_kind => 'background'`)+
		registering(`'03:x', 'ios'`)+
		`SELECT device_token, provider, token_kind FROM push_devices ORDER BY 1`,
		"02|apns|voip", "03:x|fcm|alert", "04|apns|alert", "05|apns|alert", "07|apns|alert", "08|apns|alert")
}

func TestARefusedOrIgnoredTokenLeavesTheOldOne(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(annsPhone)+registering(`'bb', 'ios'`))
	expectRefusal(t, db, registering(`'bb', 'ios', user_id => 'ann', device_id => 'phone', time_zone => 'Mars/Olympus'`),
		"push_devices_time_zone_is_known")
	expect(t, db, `INSERT INTO push_devices (device_token, platform, user_id, device_id) VALUES ('bb', 'ios', 'ann', 'phone')
		ON CONFLICT DO NOTHING; SELECT device_token, user_id FROM push_devices ORDER BY 1`, "aa|ann", "bb|")
}

func TestLogoutAndOptOutKeepTheFirstReason(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, user_id, app_id) VALUES
		('aa', 'ios', 'ann', 'default'), ('b:B', 'android', 'ann', 'default'), ('cc', 'ios', 'ann', 'default'),
		('aa', 'ios', 'ann', 'shop'), ('dd', 'ios', 'bob', 'default');
		UPDATE push_devices SET is_active = false, deactivated_reason = 'unregistered' WHERE device_token = 'cc'`)
	expect(t, db, `SELECT device_token FROM push_unregister_device('b:b')`)
	expect(t, db, `SELECT device_token, deactivated_at IS NOT NULL FROM push_unregister_device(device_token => '<AA>')`, "aa|t")
	expect(t, db, `SELECT device_token, deactivated_reason FROM push_unregister_user(user_id => 'ann') ORDER BY 1`,
		"aa|logout", "b:B|logout", "cc|unregistered")
	expect(t, db, `SELECT app_id, user_id FROM push_devices WHERE is_active ORDER BY 1`, "default|bob", "shop|ann")
}

func TestErasureDeletesAUsersDevicesAndRowsAndNoOthers(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(annsPhone)+registering(`'bb', 'ios', user_id => 'bob'`)+registering(`'aa', 'ios', 'shop', 'ann'`)+`
		INSERT INTO push_outbox (title, app_id, user_id, device_token) VALUES
			('parent', 'default', 'ann', NULL), ('by token', 'default', NULL, 'AA'), ('by both', 'default', 'ann', 'ee'),
			('other user', 'default', 'bob', NULL), ('other token', 'default', NULL, 'bb'), ('other app', 'shop', 'ann', NULL);
		INSERT INTO push_outbox (title, parent_id, device_token) SELECT 'child', id, 'ff' FROM push_outbox WHERE title = 'parent'`)
	expect(t, db, `SELECT device_token FROM push_unregister_user(user_id => 'ann', erase => true)`, "aa")
	expect(t, db, `SELECT title FROM push_outbox ORDER BY 1`, "other app", "other token", "other user")
	expect(t, db, `SELECT app_id, user_id FROM push_devices ORDER BY 1`, "default|bob", "shop|ann")
}

func TestEachRuleHasAName(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(`'bb', 'ios'`))
	for rule, cases := range map[string][][2]string{
		"provider_serves_platform":    {{"provider", `'webpush'`}, {"provider", `'gcm'`}},
		"environment_is_known":        {{"environment", `'staging'`}},
		"token_kind_is_a_push_type":   {{"token_kind", `'no kind'`}},
		"quiet_hours_are_whole":       {{"quiet_start", `'22:00'`}, {"quiet_end", `'07:00'`}},
		"category_preferences_length": {{"category_preferences", `jsonb_build_object(repeat('c', 17000), true)`}},
		"category_preferences_shape": {
			{"category_preferences", `'["news"]'`}, {"category_preferences", `'{"news": "no"}'`},
			{"category_preferences", `'{"news": null}'`}, {"category_preferences", `'{"news": [true]}'`},
		},
		"time_zone_is_known": {{"time_zone", `'Mars/Olympus'`}},
		"app_id_length":      {{"app_id", `repeat('é', 129)`}},
		"user_id_length":     {{"user_id", `repeat('é', 256)`}},
		"device_id_length":   {{"device_id", `repeat('é', 256)`}},
		"device_name_length": {{"device_name", `repeat('é', 256)`}},
		"app_version_length": {{"app_version", `repeat('é', 256)`}},
		"locale_length":      {{"locale", `repeat('é', 256)`}},
		"time_zone_length":   {{"time_zone", `repeat('é', 256)`}},
	} {
		for _, c := range cases {
			for _, sql := range []string{
				registering(`'aa', 'ios', ` + c[0] + ` => ` + c[1]),
				`INSERT INTO push_devices (device_token, platform, ` + c[0] + `) VALUES ('aa', 'ios', ` + c[1] + `)`,
				`UPDATE push_devices SET ` + c[0] + ` = ` + c[1],
			} {
				expectRefusal(t, db, sql, "push_devices_"+rule)
			}
		}
	}
	expectRefusal(t, db, registering(`'aa', 'windows'`), "push_devices_platform_is_known")
	expectRefusal(t, db, registering(`'aa', NULL`), "push_devices_platform_is_known")
	expectRefusal(t, db, registering(`NULL, 'ios'`), "push_devices_token_is_valid")
	// The longest ids, in four-byte characters that do not compress, fit the indexes.
	expect(t, db, `SELECT length(d.user_id) FROM (SELECT string_agg(chr(65536 + (n * 7919) % 60000), '') FROM generate_series(1, 255) n) s (id),
		push_register_device('cc', 'ios', left(s.id, 128), s.id, reverse(s.id)) d`, "255")
}

func TestRegisteringReadsNoOtherDevices(t *testing.T) {
	t.Parallel()
	const each = ` FROM generate_series(1, 200) n`
	for name, add := range map[string]string{
		"one device_id": `SELECT push_register_device(md5(n::text), 'ios', user_id => n::text, device_id => 'primary')` + each,
		"one user":      `SELECT push_register_device(md5(n::text), 'ios', user_id => 'kiosks', device_id => n::text)` + each,
		"insert": `INSERT INTO push_devices (device_token, platform, user_id, device_id)
			SELECT md5(n::text), 'ios', n, 'primary'` + each + ` ON CONFLICT DO NOTHING`,
		"import of dead tokens": `SELECT push_import_devices(array_agg(json_build_object('device_token', md5(n::text), 'platform', 'ios',
			'app_id', 'default', 'user_id', n, 'device_id', 'primary', 'is_active', false, 'token_refreshed_at', now())::text))` + each,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// A session keeps the plans that it made while the table was small.
			for _, before := range []string{`SELECT`, registering(annsPhone) + `ANALYZE push_devices`} {
				db := pgtest.New(t)
				db.MustExec(t, before)
				read, err := run(t, db, add+`;`+add+`; SELECT sum(pg_stat_get_xact_tuples_returned(oid)) / 200
					FROM pg_class WHERE relname LIKE 'push_devices%'`)
				if perDevice, _ := strconv.ParseFloat(read, 64); err != nil || perDevice == 0 || perDevice > 30 {
					t.Errorf("after %.20s, registering twice read %s entries per device: %v", before, read, err)
				}
			}
		})
	}
}
