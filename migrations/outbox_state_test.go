package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAUsersRowStaysDueUntilItsFanOutEnds(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_outbox (user_id) VALUES ('ann');
		INSERT INTO push_outbox (parent_id, user_id, device_token, lane) SELECT id, user_id, 'aa', 'apns///default' FROM push_outbox;
		UPDATE push_outbox SET status = 'queued', fan_out_after = gen_random_uuid(), failing_since = now(), revision = revision + 1
		WHERE parent_id IS NULL`)
	const parent = ` WHERE parent_id IS NULL RETURNING next_attempt_at IS NOT NULL, fan_out_after IS NOT NULL, failing_since IS NOT NULL`
	expect(t, db, `UPDATE push_outbox SET title = 'Edited'`+parent, "t|t|t")
	expect(t, db, `UPDATE push_outbox SET status = 'pending'`+parent, "t|t|f")
	expect(t, db, `UPDATE push_outbox SET status = 'failed', failing_since = now(), finished_at = now(), revision = revision + 1;
		UPDATE push_outbox SET status = 'pending'`+parent, "f|f|f")
}

func TestACampaignsRowKeepsWhatTheRelayWrote(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const state = ` RETURNING lane, token_shelf, next_attempt_at IS NOT NULL`
	expect(t, db, `INSERT INTO push_outbox (campaign_id, push_device_id, device_token, lane, status, next_attempt_at)
		VALUES (gen_random_uuid(), gen_random_uuid(), 'aa', 'apns/sandbox//shop', 'failed', NULL)`+state, "apns/sandbox//shop||f")
	expect(t, db, `UPDATE push_outbox SET status = 'pending'`+state, "apns/sandbox//shop||t")
	expect(t, db, `INSERT INTO push_outbox (campaign_id, push_device_id, device_token, platform)
		VALUES (gen_random_uuid(), gen_random_uuid(), 'aa', 'ios')`+state, "apns///default||t")
}
