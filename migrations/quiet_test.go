package migrations_test

import (
	"fmt"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestQuietHoursEndByTheDevicesClock(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	// Moments are in UTC. In 2025 Paris moved its clocks at 01:00 UTC on 30 March and 26 October.
	for _, c := range []struct{ name, start, end, zone, moment, want string }{
		{"before they start", "22:00", "07:00", "Europe/Paris", "01-15 20:59", ""},
		{"as they start", "22:00", "07:00", "Europe/Paris", "01-15 21:00", "01-16 06:00"},
		{"after midnight", "22:00", "07:00", "Europe/Paris", "01-15 23:30", "01-16 06:00"},
		{"as they end", "22:00", "07:00", "Europe/Paris", "01-16 06:00", ""},
		{"within a day", "13:00", "15:00", "Asia/Kolkata", "01-15 08:00", "01-15 09:30"},
		{"outside, within a day", "13:00", "15:00", "Asia/Kolkata", "01-15 14:00", ""},
		{"until midnight", "22:00", "00:00", "UTC", "01-15 23:00", "01-16 00:00"},
		{"until 24:00", "22:00", "24:00", "UTC", "01-15 23:00", "01-16 00:00"},
		{"equal times", "07:00", "07:00", "UTC", "01-15 07:00", ""},
		{"no zone", "22:00", "07:00", "", "01-15 23:00", "01-16 07:00"},
		{"no quiet hours", "", "", "UTC", "01-15 23:00", ""},
		{"a day ahead of UTC", "22:00", "07:00", "Pacific/Kiritimati", "01-15 11:00", "01-15 17:00"},
		{"the short night", "22:00", "07:00", "Europe/Paris", "03-29 22:00", "03-30 05:00"},
		{"the long night", "22:00", "07:00", "Europe/Paris", "10-25 21:00", "10-26 06:00"},
		{"an end that is skipped", "22:00", "02:30", "Europe/Paris", "03-30 00:30", "03-30 01:30"},
		{"an end that comes twice, first pass", "22:00", "02:30", "Europe/Paris", "10-26 00:15", "10-26 01:30"},
		{"an end that comes twice, second pass", "22:00", "02:30", "Europe/Paris", "10-26 01:15", "10-26 01:30"},
	} {
		t.Run(c.name, func(t *testing.T) {
			expect(t, db, fmt.Sprintf(`SET LOCAL TimeZone = 'America/Denver';
				SELECT to_char(push_quiet_until(nullif('%s', '')::time, nullif('%s', '')::time, nullif('%s', ''), '2025-%sZ')
					AT TIME ZONE 'UTC', 'MM-DD HH24:MI')`, c.start, c.end, c.zone, c.moment), c.want)
		})
	}
}

// Otherwise a push would be put off for ever, or claimed in a loop.
func TestTheEndOfQuietHoursIsAheadAndNotQuiet(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `SELECT count(until) > 1000, count(*) FILTER (WHERE until <= moment
			OR until > moment + interval '25 hours' OR push_quiet_until('22:00', quiet_end, zone, until) IS NOT NULL)
		FROM (VALUES ('Europe/Paris', timestamptz '2025-03-29Z'), ('Europe/Paris', '2025-10-25Z'),
				('America/Santiago', '2025-04-05Z'), ('America/Santiago', '2025-09-06Z'),
				('Australia/Lord_Howe', '2025-04-05Z')) AS changes (zone, day),
			generate_series(day, day + interval '48 hours', '15 minutes') moment,
			unnest('{23:30,00:00,00:30,01:45,02:00,02:30,03:00,07:00}'::time[]) quiet_end,
			push_quiet_until('22:00', quiet_end, zone, moment) until`, "t|0")
}

func TestQuietHoursOfAWholeDayNeverEnd(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `SELECT push_quiet_until('00:00', '24:00', 'Asia/Tokyo', now()), push_quiet_until('24:00', '00:00', NULL, now())`,
		"infinity|")
}
