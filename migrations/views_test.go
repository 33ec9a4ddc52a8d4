package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestTheBacklogCountsOpenRowsAndTheOldestThatIsDue(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `INSERT INTO push_outbox (device_token, platform, status, next_attempt_at) VALUES
			('aa', 'ios', 'pending', now() - interval '5 minutes'), ('aa', 'ios', 'queued', now()),
			('aa', 'ios', 'retrying', now() + interval '1 minute'), ('aa', 'ios', 'delivered', now() - interval '1 day');
		INSERT INTO push_outbox (topic, send_at) VALUES ('news', now() + interval '1 day');
		INSERT INTO push_outbox (user_id, app_id) VALUES ('ann', 'shop');
		SELECT app_id, provider, waiting, due, in_flight, retrying, now() - oldest_due_at FROM push_backlog ORDER BY 1, 2`,
		"default|apns|3|2|1|1|00:05:00", "default|fcm|1|0|0|0|", "shop||1|1|0|0|00:00:00")
}

func TestFailuresAreCountedOncePerPush(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `INSERT INTO push_outbox (user_id, status, error_code, last_error) VALUES
			('ann', 'failed', 'unregistered', 'Gone'), ('bob', 'failed', 'expired', 'Late'),
			('eve', 'skipped', 'no_devices', 'None'), ('joe', 'retrying', 'rate_limited', 'Slow');
		INSERT INTO push_outbox (parent_id, device_token, status, error_code, last_error)
		SELECT id, unnest('{aa,bb}'::text[]), status, error_code, last_error FROM push_outbox WHERE user_id = 'ann';
		SELECT error_code, failures, example, last_failed_at = now() FROM push_failures ORDER BY 1`,
		"expired|1|Late|t", "unregistered|2|Gone|t")
}

func TestDeactivatedAndStaleDevices(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, is_active, created_at, token_refreshed_at, last_used_at)
		SELECT token, 'ios', active, now() - age * interval '1 day', now() - age * interval '1 day', now() - unused * interval '1 day'
		FROM (VALUES ('01', true, 200, 91), ('02', true, 200, 89), ('03', true, 91, NULL), ('04', true, 1, NULL),
			('05', false, 200, 100)) AS d (token, active, age, unused)`)
	expect(t, db, `SELECT device_token, deactivated_reason, deactivated_at IS NOT NULL FROM push_deactivated_devices`, "05|manual|t")
	expect(t, db, `SELECT device_token FROM push_stale_devices ORDER BY 1`, "01", "03")
	expect(t, db, `UPDATE push_settings SET devices_stale_after = '30 days';
		SELECT device_token FROM push_stale_devices ORDER BY 1`, "01", "02", "03")
}

func TestLanesOfARelayThatStoppedReportingAreHidden(t *testing.T) {
	t.Parallel()
	expect(t, pgtest.New(t), `INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, since, reported_at)
		VALUES ('live', 'default', 'fcm', '', '', 'held', now(), now()),
			('gone', 'default', 'fcm', '', '', 'held', now(), now() - interval '1 minute');
		SELECT relay, state, environment IS NULL FROM push_lanes`, "live|held|t")
}
