package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Tokens are as long as real ones and as scattered. Each holds its device's number n,
// where the sink looks for it.
const (
	apnsTokenSQL = `md5(n::text) || left(md5('x' || n), 25) || lpad(n::text, 7, '0')`
	fcmTokenSQL  = `left(md5(n::text), 22) || '` + fcmTokenMiddle + `' || lpad(n::text, 7, '0') || left(repeat(md5('y' || n), 4), 121)`

	fcmTokenMiddle = ":APA91b"
)

// The platform of device n.
const (
	allIOS     = `'ios'`
	allAndroid = `'android'`
	halfEach   = `CASE n % 2 WHEN 0 THEN 'ios' ELSE 'android' END`
)

// Device n has the locale n modulo their number.
var locales = []string{"en-US", "de-DE", "fr-FR", "ru-RU", "ja-JP"}

// registry describes the devices that a measurement starts with. They are numbered from 0.
type registry struct {
	devices int
	// platform defaults to allIOS.
	platform string
	// Device n belongs to user n / perUser, which defaults to 1.
	perUser int
	// smallApp is how many more devices the app "small" has, spread evenly over the table.
	smallApp int
	// asleep puts every device in its quiet hours.
	asleep bool
	// afterBacklog names the database that the case backlog leaves behind.
	afterBacklog bool
}

// rowsSQL gives the columns that an app would write.
func (r registry) rowsSQL() string {
	return fmt.Sprintf(`
		SELECT CASE WHEN small THEN 'small' ELSE 'default' END AS app_id, (n / %[4]d)::text AS user_id,
			CASE platform WHEN 'ios' THEN %[5]s ELSE %[6]s END AS device_token, platform,
			('{%[8]s}'::text[])[n %% %[9]d + 1] AS locale,
			CASE WHEN %[10]t THEN (now() AT TIME ZONE 'UTC' - interval '1 hour')::time END AS quiet_start,
			CASE WHEN %[10]t THEN (now() AT TIME ZONE 'UTC' + interval '12 hours')::time END AS quiet_end
		FROM generate_series(0, %[1]d + %[2]d - 1) place,
			LATERAL (SELECT least(place / %[3]d, %[2]d) AS passed, place %% %[3]d = %[3]d - 1 AND place / %[3]d < %[2]d AS small) a,
			LATERAL (SELECT CASE WHEN small THEN %[1]d + passed ELSE place - passed END AS n OFFSET 0) b,
			LATERAL (SELECT %[7]s::text AS platform) c`,
		r.devices, r.smallApp, r.devices/max(r.smallApp, 1)+1, max(r.perUser, 1), apnsTokenSQL, fcmTokenSQL,
		cmp.Or(r.platform, allIOS), strings.Join(locales, ","), len(locales), r.asleep)
}

const registryColumns = `app_id, user_id, device_token, platform, locale, quiet_start, quiet_end`

// indexesSQL gives the statements that drop and rebuild each index of push_devices.
const indexesSQL = `
	SELECT coalesce('ALTER TABLE push_devices DROP CONSTRAINT ' || conname, 'DROP INDEX ' || indexrelid::regclass),
		coalesce('ALTER TABLE push_devices ADD CONSTRAINT ' || conname || ' ' || pg_get_constraintdef(c.oid), pg_get_indexdef(indexrelid))
	FROM pg_index LEFT JOIN pg_constraint c ON conindid = indexrelid WHERE indrelid = 'push_devices'::regclass ORDER BY indexrelid`

// fill writes what the trigger would, without it, and builds the indexes afterwards.
// That is many times as fast.
func (r registry) fill(ctx context.Context, db *database) error {
	var drop, rebuild string
	var drops, rebuilds []string
	rows, _ := db.Query(ctx, indexesSQL)
	if _, err := pgx.ForEachRow(rows, []any{&drop, &rebuild}, func() error {
		drops, rebuilds = append(drops, drop), append(rebuilds, rebuild)
		return nil
	}); err != nil {
		return err
	}
	return db.execAll(ctx, `SET LOCAL session_replication_role = replica; SET LOCAL maintenance_work_mem = '512MB';
		`+strings.Join(drops, ";")+`;
		INSERT INTO push_devices (`+registryColumns+`, provider, token_digest)
		SELECT *, CASE platform WHEN 'ios' THEN 'apns' ELSE 'fcm' END,
			encode(substr(sha256(convert_to(device_token, 'UTF8')), 1, 16), 'hex')::uuid
		FROM (`+r.rowsSQL()+` OFFSET 0) devices;
		`+strings.Join(rebuilds, ";"), `VACUUM (FREEZE, ANALYZE) push_devices`)
}
