package migrations_test

import (
	"bytes"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
)

const turkish = `ENCODING 'UTF8' LOCALE 'C' LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR'`

func migrated(t *testing.T, db *pgtest.DB) *pgtest.DB {
	t.Helper()
	apply(t, db)
	return db
}

func TestTurkishKeepsTheDotOnI(t *testing.T) {
	t.Parallel()
	db := migrated(t, pgtest.EmptyWith(t, turkish))
	expect(t, db, `SELECT lower('I') = 'i'`, "f")
	expect(t, db, registering(`'INFO@Example.com', 'EMAIL'`)+registering(`'info@example.com', 'email'`)+`SELECT count(*) FROM push_devices`, "1")
	expect(t, db, `INSERT INTO push_outbox (device_token, platform, priority)
		VALUES ('https://API.example.com/', 'WEBHOOK', 'HIGH'), ('NIL', 'ANDROID', NULL), ('UNDEFINED', 'IOS', NULL)
		RETURNING lane, priority, token_problem LIKE '%placeholder%'`,
		"webhook//api.example.com/default|high|", "fcm///default|normal|t", "apns///default|normal|t")
	expect(t, db, `SELECT time_zone FROM push_register_device('aa', 'IOS', token_kind => 'VOIP', time_zone => 'Indian/Maldives')`, "Indian/Maldives")
}

func TestNoTextAbortsAnInsertInAnotherEncoding(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"LATIN1", "SQL_ASCII"} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			db := migrated(t, pgtest.EmptyWith(t, `ENCODING '`+encoding+`' LOCALE 'C'`))
			// The byte 0xE9, and JSON escapes for characters that the database lacks.
			expect(t, db, `WITH added AS (
					INSERT INTO push_outbox (device_token, platform, title, user_id, data)
					SELECT token, platform, E'caf\xe9', E'Zo\xe9', jsonb_build_object('a', E'\xe9')
					FROM unnest(ARRAY[E'\xe9', E'zo\xe9@example.com', E'https://caf\xe9.example/', '{"endpoint": "\u4e2d"}', '"\u00e9"']) token,
						unnest('{ios,android,web,email,telegram,webhook,NULL}'::text[]) platform
					RETURNING token_digest)
				SELECT count(token_digest) FROM added`, "35")
			expect(t, db, registering(`E'zo\xe9@example.com', 'email', user_id => E'Zo\xe9', time_zone => E'Europe/Z\xfcrich'`)+
				`SELECT count(*) FROM push_unregister_device(E'ZO\xe9@example.com')`, "1")
			expect(t, db, `SELECT ordinal FROM push_import_devices(ARRAY['{"device_name": "\u4e2d"}',
				'{"device_token": "aa", "platform": "ios", "app_id": "default", "is_active": true, "token_refreshed_at": "epoch"}'])`, "1")
			expect(t, db, `SELECT octet_length(convert_to(host, 'UTF8')) FROM push_read_token('webhook', 'https://a' || repeat(E'\xc3\xa9', 200))`, "260")
		})
	}
}

// pg_dump --data-only writes a COPY, which the triggers see row by row.
func TestADataOnlyRestoreChangesNoRow(t *testing.T) {
	t.Parallel()
	source, target := pgtest.New(t), pgtest.New(t)
	source.MustExec(t, registering(annsPhone)+registering(`'bb', 'ios', user_id => 'ann'`)+`SELECT push_unregister_device('bb');
		INSERT INTO push_outbox (user_id, title) SELECT 'ann', unnest('{pending,queued,delivered,failed,halfway}'::text[]);
		INSERT INTO push_outbox (device_token, status) SELECT 'AA', unnest('{pending,retrying,delivered,cancelled}'::text[]);
		INSERT INTO push_outbox (parent_id, user_id, device_token, lane, status, next_attempt_at, finished_at)
			SELECT id, user_id, 'aa', 'apns///default', 'delivered', NULL, now() FROM push_outbox WHERE title <> 'pending';
		UPDATE push_outbox SET status = title, next_attempt_at = NULL, finished_at = CASE WHEN title <> 'queued' THEN now() END,
			revision = revision + 1 WHERE title IN ('queued', 'delivered', 'failed');
		UPDATE push_outbox SET status = 'queued', fan_out_after = gen_random_uuid(), revision = revision + 1 WHERE title = 'halfway'`)
	from, err := source.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer from.Release()
	to, err := target.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer to.Release()

	for _, order := range []string{"id", "id DESC"} {
		target.MustExec(t, `TRUNCATE push_devices, push_outbox CASCADE`)
		for _, table := range []string{"push_devices", "push_outbox"} {
			var dump bytes.Buffer
			if _, err := from.Conn().PgConn().CopyTo(t.Context(), &dump, `COPY (TABLE `+table+` ORDER BY `+order+`) TO STDOUT`); err != nil {
				t.Fatal(err)
			}
			if _, err := to.Conn().PgConn().CopyFrom(t.Context(), &dump, `COPY `+table+` FROM STDIN`); err != nil {
				t.Fatal(err)
			}
			all := `SELECT string_agg(r::text, E'\n' ORDER BY id) FROM ` + table + ` r`
			expect(t, target, all, pgtest.Value[string](t, source, all))
		}
	}
}

func TestAnUpgradeKeepsWhatWasStoredUnderTheOldRules(t *testing.T) {
	t.Parallel()
	db := pgtest.EmptyWith(t, turkish)
	release.Load(t, db)
	db.MustExec(t, `TRUNCATE push_devices, push_outbox`)
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, app_id, user_id, device_id) VALUES
			('info@example.com', 'email', 'default', 'earlier', NULL), ('INFO@Example.com', 'email', 'default', 'later', NULL),
			('IT@example.com', 'email', '', 'alone', NULL), ('aa', 'ios', 'default', 'earlier', NULL), ('aa', 'ios', '', 'later', NULL),
			('bb', 'ios', '', 'ann', 'phone'), ('cc', 'ios', 'default', 'ann', 'phone'), ('dd', 'ios', 'shop', 'ann', 'phone');
		INSERT INTO push_outbox (device_token, platform, app_id) VALUES ('IT@example.com', 'email', '')`)
	apply(t, db)
	expect(t, db, `SELECT app_id, device_token, user_id FROM push_devices ORDER BY device_token COLLATE "C"`,
		"default|INFO@Example.com|later", "default|IT@example.com|alone", "default|aa|later", "default|cc|ann", "shop|dd|ann")
	expect(t, db, `SELECT status, lane FROM push_outbox JOIN push_devices USING (token_digest, app_id)`, "pending|email///default")
	expect(t, db, `SELECT user_id FROM push_unregister_device('it@example.com')`, "alone")
}
