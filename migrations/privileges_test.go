package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/migrations"
)

// rightsOf lists what a role may do with pushrelay's objects.
func rightsOf(role string) string {
	return `SELECT relname FROM pg_class WHERE relname LIKE 'push\_%' AND CASE
			WHEN relkind = 'S' THEN has_sequence_privilege('` + role + `', oid, 'USAGE, SELECT, UPDATE')
			WHEN relkind IN ('r', 'v') THEN has_any_column_privilege('` + role + `', oid, 'SELECT, INSERT, UPDATE, REFERENCES')
				OR has_table_privilege('` + role + `', oid, 'DELETE, TRUNCATE, TRIGGER') END
		UNION SELECT proname FROM pg_proc WHERE (proname LIKE 'push\_%' OR pronamespace = 'push_river'::regnamespace)
			AND has_function_privilege('` + role + `', oid, 'EXECUTE')
		UNION SELECT 'push_river' WHERE has_schema_privilege('` + role + `', 'push_river', 'USAGE, CREATE')
		ORDER BY 1`
}

const looseSearchPaths = `SELECT proname FROM pg_proc WHERE proname LIKE 'push\_%'
	AND ('search_path=' || pronamespace::regnamespace || ', pg_temp' = ANY (proconfig)) IS NOT TRUE`

func TestPublicHasNoRightAndEverySearchPathIsFixed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	expect(t, db, rightsOf("public"))
	expect(t, db, looseSearchPaths)
	expect(t, db, `SELECT proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace AND proname NOT LIKE 'push\_%'`)
}

func TestTheDocumentedGrantsAreEnoughAndNoMore(t *testing.T) {
	t.Parallel()
	for name, schema := range map[string]string{"public": "public", "another schema": `"My App"`} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, next := pgtest.Empty(t), readPage(t, "privileges.md")
			admin := asAdmin(t, db)
			db.CreateRoles(t, "shop")
			db.MustExec(t, `CREATE SCHEMA IF NOT EXISTS `+schema+`; GRANT USAGE ON SCHEMA `+schema+` TO shop;
				ALTER ROLE CURRENT_USER IN DATABASE `+db.Config().ConnConfig.Database+` SET search_path = `+schema)
			db.Reset()
			apply(t, db)
			expect(t, db, looseSearchPaths)
			// A table of the caller's must not stand in for pushrelay's.
			shop := `SET LOCAL ROLE shop; SET LOCAL search_path = pg_catalog; CREATE TEMP TABLE push_devices () ON COMMIT DROP;`
			outbox := schema + ".push_outbox"

			db.MustExec(t, next("An app that sends"))
			expect(t, db, rightsOf("shop"), "push_outbox")
			expect(t, admin, shop+`INSERT INTO `+outbox+` (device_token, platform, user_id, title, idempotency_key)
				VALUES ('AA', 'ios', NULL, 'Hi', 'k'), (NULL, NULL, 'ann', 'Hi', 'k') ON CONFLICT DO NOTHING RETURNING status`, "pending")
			for _, sql := range []string{
				`INSERT INTO ` + outbox + ` (user_id, status) VALUES ('ann', 'delivered')`,
				`UPDATE ` + outbox + ` SET status = 'cancelled'`,
				`DELETE FROM ` + outbox,
				`TABLE ` + schema + `.push_devices`,
				`TABLE push_river.river_job`,
				`SELECT ` + schema + `.push_register_device('aa', 'ios')`,
			} {
				expectRefusal(t, admin, shop+sql, denied)
			}

			db.MustExec(t, next("Cancelling and re-queuing"))
			db.MustExec(t, `INSERT INTO push_outbox (user_id) VALUES ('ann');
				INSERT INTO push_outbox (parent_id, device_token) SELECT id, 'bb' FROM push_outbox WHERE user_id = 'ann'`)
			expect(t, admin, shop+`UPDATE `+outbox+` SET status = 'cancelled' WHERE parent_id IS NULL;
				SELECT DISTINCT status FROM `+outbox, "cancelled")
			expect(t, admin, shop+`UPDATE `+outbox+` SET status = 'pending' WHERE device_token = 'AA' RETURNING status`, "pending")
			expectRefusal(t, admin, shop+`UPDATE `+outbox+` SET title = 'Other'`, denied)

			db.MustExec(t, next("Registering devices"))
			expect(t, admin, shop+`SELECT device_token FROM `+schema+`.push_register_device('AA', 'ios', user_id => 'ann')`, "aa")
			expect(t, admin, shop+`SELECT is_active FROM `+schema+`.push_unregister_device('aa')`, "f")
			expect(t, admin, shop+`SELECT device_token FROM `+schema+`.push_unregister_user('ann', erase => true)`, "aa")

			db.MustExec(t, next("Monitoring"))
			expect(t, admin, shop+`SELECT count(*) FROM `+schema+`.push_backlog, `+schema+`.push_failures, `+schema+`.push_lanes`, "0")
			expect(t, db, rightsOf("shop"), "push_backlog", "push_failures", "push_lanes", "push_outbox",
				"push_register_device", "push_unregister_device", "push_unregister_user")

			asShop := `SET LOCAL ROLE shop; SET LOCAL search_path = ` + schema + `;`
			db.MustExec(t, next("Users' choices")+next("Templates")+next("Campaigns"))
			expect(t, admin, asShop+`INSERT INTO push_users (user_id) VALUES ('ann') ON CONFLICT (app_id, user_id) DO UPDATE SET locale = 'fr';
				INSERT INTO push_templates (name, title) VALUES ('hi', 'Hi') ON CONFLICT (app_id, name, locale) DO UPDATE SET title = 'Hi';
				INSERT INTO push_campaigns (everyone, template) VALUES (true, 'hi');
				UPDATE push_campaigns SET status = 'paused', rate_limit = 5;
				SELECT status, (SELECT count(*) FROM push_campaign_results(id)) FROM push_campaign_progress`, "paused|0")
			expectRefusal(t, admin, asShop+`UPDATE push_campaigns SET title = 'Other'`, denied)

			db.MustExec(t, next("Receipts")+`INSERT INTO push_event_targets VALUES ('', 'default', 'https://shop.example', '{device.deactivated}')`)
			expect(t, admin, asShop+`SELECT push_record_receipt('unknown', 'opened'), count(*) FROM push_receipts`, "f|0")
			expect(t, admin, asShop+`SELECT push_register_device('aa', 'ios'); SELECT is_active FROM push_unregister_device('aa')`, "f")
			expect(t, db, `SELECT body ->> 'type' FROM push_new_events`, "device.deactivated")
			expectRefusal(t, admin, asShop+`TABLE push_receipt_keys`, denied)
		})
	}
}

func TestSupabaseIsRefusedElsewhere(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	if err := migrations.ApplySupabase(t.Context(), db.Pool); err == nil {
		t.Error("ApplySupabase took a database without auth.uid()")
	}
}
