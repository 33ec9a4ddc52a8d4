package main

import (
	"testing"

	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAnImportAsksInsteadOfGuessing(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	path := sh.write("devices.csv", "registration_id,type,account_id,status,date_created\n"+fcmtest.Token+",ios,42,revoked,01/02/2025\n")
	const registry = `SELECT coalesce(string_agg(concat_ws(' ', platform, user_id, is_active, (created_at AT TIME ZONE 'UTC')::date), ','), '') FROM push_devices`
	const mapped = "devices import devices.csv --provider fcm --map account_id=user_id,status=is_active"

	sh.fails(exitFailure, "devices import devices.csv --provider fcm", "--map account_id=user_id", "--map status=is_active")
	dry := sh.fails(0, mapped+" --dry-run", "type platform", "account_id user_id", "ios fcm default 42 inactive", "--date-order",
		"Would import 1 device from CSV: 1 ios, 1 inactive, 0 without a user")
	lacks(t, dry.stdout.String(), fcmtest.Token)
	equal(t, "after a refusal and a dry run", pgtest.Value[string](t, db, registry), "")
	newShell(t).fails(exitFailure, "devices import --dry-run "+path, "status (ignored)", "tokens are not checked", "--map status=is_active")

	sh.fails(0, mapped+" --date-order dmy", "Imported 1 device")
	equal(t, "the device", pgtest.Value[string](t, db, registry), "ios 42 f 2025-02-01")
}
