package migrations_test

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	zeroUUID = `'00000000-0000-0000-0000-000000000000'`
	zeroTime = `'0001-01-01 00:00:00+00'`
)

// blanks are what ORMs write, by a column's type, for a value that the program left out.
var blanks = map[string][]string{
	"text":                     {`''`},
	"uuid":                     {zeroUUID},
	"jsonb":                    {`'null'`, `'""'`},
	"timestamp with time zone": {zeroTime, `'0001-01-01 00:00:00+09'`},
}

func TestABlankInAnyColumnGivesTheRowThatLeavesItOut(t *testing.T) {
	t.Parallel()
	// In these, a blank has a meaning, or only the relay writes a value.
	const kept = `{title,body,rendered,fan_out_after,failing_since,lease_until,attempt_log,child_count,had_user}`
	for _, c := range []struct{ table, columns, values string }{
		{"push_outbox", "user_id", `'42'`},
		{"push_outbox", "device_token, platform", `'aa', 'ios'`},
		{"push_outbox", "topic", `'news'`},
		{"push_devices", "device_token, platform", `'aa', 'ios'`},
	} {
		t.Run(c.table+" "+c.columns, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			insert := func(column, value string) string {
				return `DELETE FROM ` + c.table + `; INSERT INTO ` + c.table + ` AS r (` + c.columns + column + `) VALUES (` + c.values + value + `)
					RETURNING id <> ` + zeroUUID + `, regexp_replace(jsonb_strip_nulls(to_jsonb(r) - 'id')::text, '"2\d{3}-[^"]+"', 'now', 'g')`
			}
			want, err := run(t, db, insert("", ""))
			if err != nil {
				t.Fatal(err)
			}
			for _, column := range pgtest.Value[[]string](t, db, `SELECT array_agg(attname || ':' || atttypid::regtype) FROM pg_attribute
				WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped AND attname <> ALL ($2::text::name[])
					AND attname <> ALL (string_to_array($3, ', '))`, c.table, kept, c.columns) {
				name, kind, _ := strings.Cut(column, ":")
				for _, blank := range append([]string{"NULL"}, blanks[kind]...) {
					expect(t, db, insert(", "+name, ", "+blank), want)
				}
			}
		})
	}
}

func TestEmptyStringsThatMeanSomething(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	expect(t, db, `INSERT INTO push_outbox (user_id, title, body, idempotency_key) VALUES ('1', '', '', ''), ('2', '', '', '')
		ON CONFLICT (idempotency_key, app_id) DO NOTHING RETURNING title = '', body = ''`, "t|t", "t|t")
	expect(t, db, `INSERT INTO push_outbox (device_token, user_id, topic, condition, channel_id, platform) VALUES ('', '', '', '', '', 'ios')
		RETURNING token_problem LIKE '%is empty%'`, "t")
	expect(t, db, `INSERT INTO push_outbox (user_id) VALUES ('') RETURNING lane`, "users///default")
	expect(t, db, `INSERT INTO push_outbox (user_id, expires_at) VALUES ('1', '-infinity'), ('1', '1969-01-01Z') RETURNING expires_at < now()`, "t", "t")
}

func TestABlankInAnUpdateChangesNoState(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_outbox (topic, status, attempts, created_at) VALUES ('news', 'delivered', 2, '2020-01-01Z');`+
		registering(`'aa', 'ios', ''`)+`SELECT push_unregister_device('aa', '')`)
	expect(t, db, `UPDATE push_outbox SET status = '', attempts = NULL, created_at = `+zeroTime+`, app_id = '', user_id = ''
		RETURNING status, attempts, created_at = '2020-01-01Z', lane, next_attempt_at`, "delivered|2|t|fcm///default|")
	expect(t, db, `UPDATE push_devices SET is_active = NULL RETURNING app_id, is_active, deactivated_reason`, "default|f|logout")
}

func TestATokenTakesItsRouteFromItsOwnAppFirst(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(`'aa', 'ios', 'a', environment => 'sandbox'`)+registering(`'aa', 'ios', 'b', environment => 'production'`)+
		registering(`'bb', 'ios', 'a', environment => 'sandbox'`))
	expect(t, db, `INSERT INTO push_outbox (device_token, platform, app_id) VALUES ('aa', 'ios', 'a'), ('aa', 'ios', 'b'), ('bb', 'ios', 'b')
		RETURNING lane`, "apns/sandbox//a", "apns/production//b", "apns/sandbox//b")
}
