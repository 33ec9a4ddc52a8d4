package relay_test

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
)

// The tests here have the app work on parents and children while the relay does.

// addDevices gives a user n iPhones, with the tokens from first on.
func (e *env) addDevices(user string, first, n int) {
	e.Helper()
	e.exec(`INSERT INTO push_devices (device_token, platform, user_id)
		SELECT lpad(to_hex(n), 64, '0'), 'ios', $1 FROM generate_series($2::integer, $2::integer + $3::integer - 1) n`, user, first, n)
}

// waitingFamily returns a user's row whose n children wait for the end of quiet hours.
func (e *env) waitingFamily(user string, first, n int) string {
	e.Helper()
	e.addDevices(user, first, n)
	e.exec(`INSERT INTO push_users (user_id, quiet_start, quiet_end)
		SELECT $1, wall - interval '1 hour', wall + interval '1 hour' FROM CAST(now() AT TIME ZONE 'UTC' AS time) wall`, user)
	id := e.insert(`(user_id, title) VALUES ($1, 'Hi')`, user)
	e.db.Await(e, `SELECT count(*) = $2 FROM push_outbox WHERE parent_id = $1 AND last_error LIKE '%the user''s quiet hours'`, id, n)
	return id
}

func TestLargeFamiliesFanOutInPages(t *testing.T) {
	e := setup(t)
	e.addDevices("ann", 1, 3000)
	e.addDevices("bob", 10_001, 1700)
	e.addDevices("cy", 20_001, 1)
	e.exec(`INSERT INTO push_outbox (user_id, title) SELECT unnest('{ann,nobody,bob,none,cy,ann}'::text[]), 'Hi'`)
	e.start()
	e.awaitAllFinal()
	e.expect("ann delivered, ann delivered, bob delivered, cy delivered, nobody skipped, none skipped",
		`SELECT user_id, status FROM push_outbox WHERE parent_id IS NULL ORDER BY 1`)
	e.expect("7701 7701", `SELECT count(*), count(DISTINCT (parent_id, push_device_id)) FROM push_outbox WHERE parent_id IS NOT NULL`)
	e.expectSends(e.apns, 7701)
	e.expect("true true", `SELECT max(children) < 3000, min(created_at) FILTER (WHERE has_cy) < max(created_at) FROM (
		SELECT created_at, count(*) AS children, bool_or(user_id = 'cy') AS has_cy FROM push_outbox WHERE parent_id IS NOT NULL GROUP BY 1) page`)
}

func TestWaitingChildrenFollowAnEdit(t *testing.T) {
	e := setup(t)
	e.start()
	id := e.waitingFamily("ann", 1, 2)
	e.exec(`UPDATE push_outbox SET title = 'Later', send_at = now() + '1 year' WHERE id = $1`, id)
	e.expect("Later true 2", `SELECT title, next_attempt_at > now() + '300 days', count(*) FROM push_outbox WHERE parent_id = $1 GROUP BY 1, 2`, id)
	e.exec(`UPDATE push_outbox SET title = 'Now', send_at = now(), priority = 'high' WHERE id = $1`, id)
	e.expectEnd(id, "delivered 0")
	if got := titles(e.apns.all()); got != "Now Now" {
		t.Errorf("sent: %s", got)
	}
}

func TestTwoTransactionsCancelChildrenOfTheSameParents(t *testing.T) {
	e := setup(t)
	e.start()
	ann, bob := e.waitingFamily("ann", 1, 2), e.waitingFamily("bob", 3, 2)
	const cancel = `UPDATE push_outbox SET status = 'cancelled' WHERE device_token = $1`
	one, other := e.begin(), e.begin()
	// A wait for the other transaction would be the first half of a deadlock.
	e.in(one, `SET LOCAL lock_timeout = '5s'`)
	e.in(other, `SET LOCAL lock_timeout = '5s'`)
	e.in(one, cancel, token(1))
	e.in(other, cancel, token(3))
	e.in(one, cancel, token(4))
	e.in(other, cancel, token(2))
	e.in(one, `COMMIT`)
	e.in(other, `COMMIT`)
	e.expectEnd(ann, "cancelled 0")
	e.expectEnd(bob, "cancelled 0")
}

func TestParentEndsAfterACancelFromAnOldSnapshot(t *testing.T) {
	e := setup(t)
	e.start()
	id := e.waitingFamily("ann", 1, 2)
	tx := e.begin()
	e.in(tx, `SET TRANSACTION ISOLATION LEVEL REPEATABLE READ`)
	e.in(tx, `SELECT FROM push_outbox`)
	e.exec(`UPDATE push_outbox SET priority = 'high', send_at = now() WHERE device_token = $1`, token(1))
	e.db.Await(t, `SELECT status = 'delivered' FROM push_outbox WHERE device_token = $1`, token(1))
	e.in(tx, `UPDATE push_outbox SET status = 'cancelled' WHERE device_token = $1`, token(2))
	e.in(tx, `COMMIT`)
	e.expectEnd(id, "delivered 0")
}

func TestParentWhoseChildrenAreDeletedIsCancelled(t *testing.T) {
	e := setup(t)
	e.start()
	id := e.waitingFamily("ann", 1, 2)
	e.exec(`DELETE FROM push_outbox WHERE parent_id = $1`, id)
	e.expectEnd(id, "cancelled 0")
}

func TestCancellingALargeFamilyReadsEachChildAFewTimes(t *testing.T) {
	e := setup(t)
	const children = 2000
	r := e.start()
	id := e.waitingFamily("ann", 1, children)
	r.stop()
	tx := e.begin()
	before := e.rowsRead(tx)
	e.in(tx, `UPDATE push_outbox SET status = 'cancelled' WHERE id = $1`, id)
	if read := e.rowsRead(tx) - before; read < children || read > 10*children {
		t.Errorf("the cancel read %d rows", read)
	}
	e.in(tx, `COMMIT`)
	e.expect("cancelled 2001", `SELECT status, count(*) FROM push_outbox GROUP BY 1`)
}

func TestRetentionStepsOverWhatTheAppHolds(t *testing.T) {
	e := setup(t)
	e.cfg.Retention, e.cfg.RetentionFailed, e.cfg.RetentionInactive = time.Hour, time.Hour, time.Hour
	e.exec(`INSERT INTO push_outbox (user_id, status, updated_at) SELECT n, 'failed', now() - interval '1 day' FROM generate_series(1, 1500) n`)
	e.exec(`INSERT INTO push_outbox (parent_id, user_id, device_token, platform, status) SELECT id, user_id, 'aa', 'ios', 'failed' FROM push_outbox`)
	e.exec(`INSERT INTO push_devices (device_token, platform, is_active, deactivated_at)
		SELECT to_hex(n), 'ios', false, now() - interval '1 day' FROM generate_series(1, 3) n`)
	e.exec(`CREATE TABLE orders (push uuid REFERENCES push_outbox, device uuid REFERENCES push_devices);
		INSERT INTO orders SELECT id FROM push_outbox WHERE user_id = '1' AND parent_id IS NULL OR user_id = '2' AND parent_id IS NOT NULL;
		INSERT INTO orders (device) SELECT id FROM push_devices WHERE device_token = '2'`)
	// A re-queue of many rows gets to a child before it gets to the parent.
	requeue := e.begin()
	e.in(requeue, `SELECT FROM push_outbox WHERE user_id = '3' AND parent_id IS NOT NULL FOR NO KEY UPDATE`)
	e.start()
	e.db.Await(t, `SELECT count(*) > 0 FROM push_river.river_job WHERE kind = 'push_upkeep' AND state = 'completed'`)

	e.in(requeue, `UPDATE push_outbox SET status = 'pending' WHERE user_id = '3'`)
	e.in(requeue, `COMMIT`)
	e.awaitAllFinal()
	e.expect("1 failed 2, 2 failed 2, 3 delivered 2", `SELECT user_id, status, count(*) FROM push_outbox GROUP BY 1, 2 ORDER BY 1`)
	e.expect("2", `SELECT device_token FROM push_devices`)
}

func TestQuietHoursOfAWholeDaySkip(t *testing.T) {
	e := setup(t)
	e.exec(`SELECT push_register_device('aa', 'ios', user_id => 'ann', quiet_start => '00:00', quiet_end => '24:00')`)
	e.start()
	e.expectEnd(e.insert(toAnn), "skipped 0 opted_out")
}

func TestTokenWithUserIsNotSentAfterTheirLogout(t *testing.T) {
	e := setup(t)
	e.register("ann", 1)
	id := e.insert(`(device_token, user_id, title) VALUES ($1, 'ann', 'Hi')`, token(1))
	e.exec(`SELECT push_unregister_user('ann')`)
	e.register("", 1)
	e.start()
	e.expectEnd(id, "skipped 0 device_inactive")
	e.register("ann", 1)
	e.exec(`UPDATE push_outbox SET status = 'pending'`)
	e.expectEnd(id, "delivered 1")
}

func TestAppsTriggerFindsItsTablesWhenAParentChanges(t *testing.T) {
	t.Parallel()
	e := setupOn(t, pgtest.Empty(t))
	e.cfg.Schema = "push"
	e.start()
	e.awaitLog("relay started")
	e.exec(`CREATE TABLE audit (is_parent boolean, status text);
		CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN INSERT INTO audit VALUES (NEW.parent_id IS NULL, NEW.status); RETURN NULL; END $$;
		CREATE TRIGGER audit AFTER UPDATE ON push.push_outbox FOR EACH ROW WHEN (NEW.status IN ('failed', 'pending')) EXECUTE FUNCTION audit();
		SELECT push.push_register_device('aa', 'ios', user_id => 'ann')`)
	e.apns.always(outbox.Result{Fault: outbox.FaultMessage})
	e.exec(`INSERT INTO push.push_outbox ` + toAnn)
	e.db.Await(t, `SELECT count(*) = 1 FROM audit WHERE is_parent`)
	e.exec(`UPDATE push.push_outbox SET status = 'pending' WHERE parent_id IS NULL`)
	e.db.Await(t, `SELECT count(*) = 2 FROM audit WHERE is_parent AND status = 'failed'`)
	e.expect("failed 2, pending 1", `SELECT status, count(*) FROM audit WHERE NOT is_parent GROUP BY 1 ORDER BY 1`)
}

func TestPagesKeepSmallFamiliesWholeAndCountBytes(t *testing.T) {
	e := setup(t)
	e.exec(`INSERT INTO push_devices (device_token, platform, user_id)
		SELECT lpad(to_hex(n), 64, '0'), 'ios', n / 7 FROM generate_series(0, 4199) n`)
	e.addDevices("ann", 10_000, 60)
	e.exec(`INSERT INTO push_outbox (user_id, title) SELECT n, 'Hi' FROM generate_series(0, 599) n`)
	large := e.insert(`(user_id, body) VALUES ('ann', repeat('x', 200000))`)
	e.start()
	e.awaitAllFinal()
	e.expectSends(e.apns, 4260)
	const pages = `SELECT max(children), min(children) FROM (
		SELECT count(*) AS children FROM push_outbox WHERE (parent_id = $1) = $2 GROUP BY parent_id, created_at) page`
	e.expect("7 7", pages, large, false)
	e.expect("10 10", pages, large, true)
}

func TestParentsFollowByIndexAfterAnAnalyzeOfTheEmptyTable(t *testing.T) {
	e := setup(t)
	e.exec(`ALTER TABLE push_outbox SET (autovacuum_enabled = false); ANALYZE`)
	tx := e.begin()
	for range 7 {
		e.in(tx, `SELECT push_follow_children(ARRAY[gen_random_uuid()])`)
	}
	e.in(tx, `INSERT INTO push_outbox (user_id, status, lane, next_attempt_at) SELECT n, 'queued', 'users///default', NULL FROM generate_series(1, 500) n`)
	before := e.rowsRead(tx)
	e.in(tx, `SELECT push_follow_children(ARRAY(SELECT id FROM push_outbox))`)
	if read := e.rowsRead(tx) - before; read < 500 || read > 10*500 {
		t.Errorf("following 500 parents read %d rows", read)
	}
}

// rowsRead counts the rows of push_outbox that a transaction has read so far.
func (e *env) rowsRead(tx pgx.Tx) (rows int) {
	e.Helper()
	err := tx.QueryRow(e.Context(), `SELECT idx_tup_fetch + seq_tup_read FROM pg_stat_xact_user_tables WHERE relname = 'push_outbox'`).Scan(&rows)
	if err != nil {
		e.Fatal(err)
	}
	return rows
}
