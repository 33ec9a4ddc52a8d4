package migrations_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// dropOldZoneNames makes the server seem to lack them, as one without tzdata-legacy does.
const dropOldZoneNames = `ALTER FUNCTION push_is_time_zone RENAME TO is_zone;
	CREATE FUNCTION push_is_time_zone(name text) RETURNS boolean LANGUAGE sql
		RETURN name NOT IN ('Asia/Calcutta', 'Europe/Kiev', 'US/Pacific') AND is_zone(name)`

func TestAReportedZoneIsMappedOrDropped(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, dropOldZoneNames)
	for given, want := range map[string]string{
		"Europe/Paris": "Europe/Paris", " Europe/Paris\n": "Europe/Paris", "UTC": "UTC", "Etc/GMT+3": "Etc/GMT+3",
		"Asia/Calcutta": "Asia/Kolkata", "Europe/Kiev": "Europe/Kyiv", "US/Pacific": "America/Los_Angeles",
		"GMT+05:30": "Asia/Kolkata", "+0545": "Asia/Kathmandu", "GMT+530": "Asia/Kolkata", "GMT-03:30": "America/St_Johns",
		"UTC+3": "Etc/GMT-3", "+03:00": "Etc/GMT-3", "GMT-0800": "Etc/GMT+8", "GMT+10": "Etc/GMT-10", "-11": "Etc/GMT+11",
		"GMT+00:00": "Etc/GMT-0", "CET": "Europe/Brussels", "CEST": "Europe/Brussels",
		"": "", "Etc/Unknown": "", "IST": "", "EST": "", "Etc/GMT+15": "", "GMT+25": "", "GMT+10:30": "", "19800": "",
		"America/Newly_Made": "", "India Standard Time": "",
	} {
		zone := quote(given)
		for _, sql := range []string{
			`SELECT time_zone FROM push_register_device('aa', 'ios', time_zone => ` + zone + `)`,
			registering(annsPhone) + `SELECT time_zone FROM push_register_device('aa', 'ios', time_zone => ` + zone + `)`,
			`INSERT INTO push_devices (device_token, platform, time_zone) VALUES ('aa', 'ios', ` + zone + `) RETURNING time_zone`,
			`INSERT INTO push_users (user_id, time_zone) VALUES ('ann', ` + zone + `) RETURNING time_zone`,
		} {
			expect(t, db, `DELETE FROM push_devices; DELETE FROM push_users;`+sql, want)
		}
	}
}

func TestADroppedZoneGivesAWarning(t *testing.T) {
	t.Parallel()
	config := pgtest.New(t).Config().ConnConfig
	var warnings []string
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { warnings = append(warnings, n.Severity+" "+n.Message) }
	conn, err := pgx.ConnectConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), registering(`'aa', 'ios', time_zone => 'CET'`)+registering(`'aa', 'ios', time_zone => 'Etc/Unknown'`))
	if err != nil || !slices.EqualFunc(warnings, []string{`WARNING time_zone "Etc/Unknown" is unknown`}, strings.HasPrefix) {
		t.Errorf("got %q, %v", warnings, err)
	}
}

func TestAnAliasKeepsTheClockOfItsOldName(t *testing.T) {
	t.Parallel()
	// As abbreviations, names such as CET have no summer time in PostgreSQL.
	expect(t, pgtest.New(t), `SELECT count(*) > 0,
			string_agg(DISTINCT name, ' ') FILTER (WHERE moment AT TIME ZONE name <> moment AT TIME ZONE alias)
		FROM pg_timezone_names, push_time_zone_alias(name) alias, generate_series(timestamptz '2025-01-01Z', '2026-01-01Z', '7 days') moment
		WHERE alias IS NOT NULL AND name NOT IN ('CET', 'MET', 'EET', 'WET')`, "t|")
}

func TestEveryZoneOfARegionIsKnown(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `SELECT count(*) > 300, string_agg(name, ' ') FILTER (WHERE NOT push_is_time_zone(name))
		FROM pg_timezone_names WHERE name ~ '^(Africa|America|Asia|Australia|Europe|Pacific|Etc)/|^(UTC|GMT)$'`, "t|")
}

func TestAZoneThatTheServerDroppedStopsNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(annsPhone)+`ALTER TABLE push_devices DISABLE TRIGGER USER;
		UPDATE push_devices SET time_zone = 'Atlantis/Gone'; ALTER TABLE push_devices ENABLE TRIGGER USER`)
	expect(t, db, `SELECT is_active, push_quiet_until(quiet_start, quiet_end, time_zone, '2025-01-01 23:00Z') AT TIME ZONE 'UTC'
		FROM push_unregister_device('aa')`, "f|2025-01-02 07:00:00")
}
