package relay_test

import (
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// The tests here put the app's locks and constraints in the relay's way.

func TestOneSlowOrLockedRowHoldsNoOtherBack(t *testing.T) {
	e := setup(t)
	results := e.apns.stall()
	locked := e.push(1)
	e.start()
	e.apns.await(t, 1)
	e.apns.script(nil)
	e.expectEnd(e.push(2), "delivered 1")

	tx := e.begin()
	e.in(tx, `SELECT FROM push_outbox WHERE id = $1 FOR UPDATE`, locked)
	results <- outbox.Result{}
	e.expectEnd(e.push(3), "delivered 1")
	e.in(tx, `COMMIT`)
	e.expectEnd(locked, "delivered 1")
	e.expectSends(e.apns, 3)
}

func TestRowThatTheAppIsReferringToIsSettled(t *testing.T) {
	e := setup(t)
	e.exec(`CREATE TABLE receipts (push uuid REFERENCES push_outbox)`)
	referred := e.push(1)
	tx := e.begin()
	e.in(tx, `INSERT INTO receipts VALUES ($1)`, referred)
	e.start()
	e.expectEnd(referred, "delivered 1")
	e.in(tx, `COMMIT`)
	e.expectSends(e.apns, 1)
}

func TestRefusedWriteIsRepeatedAndTheSendIsNot(t *testing.T) {
	e := setup(t)
	e.exec(`ALTER TABLE push_outbox ADD CONSTRAINT apps_own CHECK (status <> 'delivered' OR device_token <> '` + token(7) + `')`)
	e.pushMany(20, "normal")
	e.start()
	e.db.Await(t, `SELECT count(*) = 19 FROM push_outbox WHERE status = 'delivered'`)
	e.awaitLog("apps_own")
	e.exec(`ALTER TABLE push_outbox DROP CONSTRAINT apps_own`)
	e.awaitAllFinal()
	e.expectSends(e.apns, 20)
}

func TestResultThatWaitsForItsParentKeepsItsLease(t *testing.T) {
	e := setup(t)
	e.cfg.Lease = 4 * time.Second
	e.register("ann", 1)
	results := e.apns.stall()
	id := e.insert(toAnn)
	e.start()
	e.apns.await(t, 1)
	tx := e.begin()
	e.in(tx, `SELECT FROM push_outbox WHERE id = $1 FOR UPDATE`, id)
	close(results)
	e.db.Await(t, `SELECT now() > created_at + interval '5.5 s' FROM push_outbox WHERE parent_id = $1`, id)
	e.in(tx, `COMMIT`)
	e.expectEnd(id, "delivered 0")
	e.expectSends(e.apns, 1)
}

func TestRefusedClaimHoldsNoOtherRowBack(t *testing.T) {
	e := setup(t)
	e.exec(`ALTER TABLE push_outbox ADD CONSTRAINT apps_own CHECK (status <> 'queued' OR device_token <> '` + token(70) + `')`)
	e.pushMany(200, "normal")
	e.insert(`(topic, title) VALUES ('news', 'Hi')`)
	e.start()
	e.db.Await(t, `SELECT count(*) = 200 FROM push_outbox WHERE status = 'delivered'`)
	e.exec(`ALTER TABLE push_outbox DROP CONSTRAINT apps_own`)
	e.exec(`UPDATE push_outbox SET send_at = now() WHERE status = 'pending'`)
	e.awaitAllFinal()
	e.expectSends(e.apns, 200)
}

func TestRefusedFanOutHoldsNoOtherUserBack(t *testing.T) {
	e := setup(t)
	e.exec(`ALTER TABLE push_outbox ADD CONSTRAINT apps_own CHECK (parent_id IS NULL OR user_id <> 'ann')`)
	e.register("ann", 1)
	e.register("bob", 2)
	ann, bob := e.insert(toAnn), e.insert(`(user_id, title) VALUES ('bob', 'Hi')`)
	e.start()
	e.expectEnd(bob, "delivered 0")
	e.exec(`ALTER TABLE push_outbox DROP CONSTRAINT apps_own`)
	e.exec(`UPDATE push_outbox SET send_at = now() WHERE id = $1`, ann)
	e.expectEnd(ann, "delivered 0")
}

func TestNothingIsClaimedWhileResultsTimeOut(t *testing.T) {
	e := setup(t)
	// What a long table lock gives each statement, without the wait.
	e.exec(`CREATE FUNCTION too_slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE query_canceled; END $$`)
	e.exec(`CREATE TRIGGER too_slow BEFORE UPDATE ON push_outbox FOR EACH ROW WHEN (NEW.status = 'delivered') EXECUTE FUNCTION too_slow()`)
	e.cfg.Lease = 2 * time.Second
	e.pushMany(50, "normal")
	r := e.start()
	e.apns.await(t, 50)
	e.db.Await(t, `SELECT bool_and(now() > lease_until + interval '1.2 s') FROM push_outbox`)
	if r.Ready(t.Context()) == nil {
		t.Error("the relay says that it is ready")
	}
	e.exec(`DROP TRIGGER too_slow ON push_outbox`)
	e.awaitAllFinal()
	e.expectSends(e.apns, 50)
}

func TestRowsThatRefuseEveryWriteHoldNoOtherBack(t *testing.T) {
	e := setup(t)
	e.pushMany(120, "normal")
	e.insert(toAnn)
	e.exec(`ALTER TABLE push_outbox ADD CONSTRAINT apps_own CHECK (title <> 'Hi') NOT VALID`)
	byToken, byUser := e.insert(`(device_token, platform, title) VALUES ('aa', 'ios', 'Good')`), e.insert(`(user_id, title) VALUES ('bob', 'Good')`)
	e.start()
	e.expectEnd(byToken, "delivered 1")
	e.expectEnd(byUser, "skipped 0 no_devices")
}

func TestAppsTriggerThatWaitsForTheAppHoldsUpNothingElse(t *testing.T) {
	e := setup(t)
	e.exec(`CREATE TABLE orders AS SELECT 'new' AS note;
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE orders SET note = 'told'; RETURN NULL; END $$;
		CREATE TRIGGER note AFTER UPDATE ON push_outbox FOR EACH ROW WHEN (NEW.status = 'delivered' AND NEW.category = 'order') EXECUTE FUNCTION note()`)
	tx := e.begin()
	e.in(tx, `UPDATE orders SET note = 'cancelled'`)
	waits := e.insert(`(device_token, platform, title, category) VALUES ('aa', 'ios', 'Hi', 'order')`)
	e.start()
	e.apns.await(t, 1)
	e.expectEnd(e.push(2), "delivered 1")
	e.in(tx, `UPDATE push_outbox SET status = 'cancelled' WHERE id = $1`, waits)
	e.in(tx, `COMMIT`)
	e.awaitStatus(waits, outbox.StatusDelivered)
	e.expectSends(e.apns, 2)
}

func TestAppsForeignKeyThatWaitsForTheAppHoldsUpNoOtherUser(t *testing.T) {
	e := setup(t)
	e.addPhones(2)
	e.exec(`CREATE TABLE users (id text PRIMARY KEY); INSERT INTO users VALUES ('1'), ('2');
		ALTER TABLE push_outbox ADD FOREIGN KEY (user_id) REFERENCES users ON DELETE CASCADE`)
	e.insert(`(user_id, title) VALUES ('1', 'Hi')`)
	other := e.insert(`(user_id, title) VALUES ('2', 'Hi')`)
	tx := e.begin()
	e.in(tx, `SELECT FROM users WHERE id = '1' FOR UPDATE`)
	e.start()
	e.expectEnd(other, "delivered 0")
	e.in(tx, `DELETE FROM users WHERE id = '1'`)
	e.in(tx, `COMMIT`)
	e.expectSends(e.apns, 1)
}

func TestResultsWaitOutALockOnTheWholeTable(t *testing.T) {
	e := setup(t)
	e.cfg.Lease = 2 * time.Second
	results := e.apns.stall()
	e.pushMany(50, "normal")
	e.start()
	e.apns.await(t, 50)
	tx := e.begin()
	e.in(tx, `LOCK TABLE push_outbox IN SHARE MODE`)
	close(results)
	e.db.Await(t, `SELECT bool_and(now() > lease_until + interval '1.2 s') FROM push_outbox`)
	e.in(tx, `COMMIT`)
	e.awaitAllFinal()
	e.expectSends(e.apns, 50)
}
