package relay_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// confirmer gives its last word by token, and has none for a token that is not listed.
type confirmer struct {
	*provider
	results map[string]outbox.Result
	down    atomic.Bool
}

func (*confirmer) ConfirmAfter() time.Duration { return time.Hour }

func (c *confirmer) Confirm(_ context.Context, ids []string) (map[string]outbox.Result, error) {
	if c.down.Load() {
		return nil, errors.New("503")
	}
	tokens, results := map[string]string{}, map[string]outbox.Result{}
	for _, m := range c.all() {
		tokens["sent-"+m.ID] = m.DeviceToken
	}
	for _, id := range ids {
		if result, known := c.results[tokens[id]]; known {
			results[id] = result
		}
	}
	return results, nil
}

func (e *env) confirmWith(results map[string]outbox.Result) *confirmer {
	c := &confirmer{provider: e.apns, results: results}
	e.changeAPNs(func(r *relay.Route) { r.Sender = c })
	return c
}

// confirmNow makes every confirmation due, and waits until so many are left.
func (e *env) confirmNow(r running, left int) {
	e.Helper()
	e.exec(`UPDATE push_confirmations SET due = now()`)
	r.Wake()
	e.db.Await(e, `SELECT count(*) = $1 AND coalesce(bool_and(due > now()), true) FROM push_confirmations`, left)
}

func TestALateFailureReachesTheRowItsParentAndItsDevice(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(outbox.EventPushFailed, outbox.EventDeviceDeactivated)
	c := e.confirmWith(map[string]outbox.Result{token(1): {}, token(2): gone, token(3): refusedKey, token(4): gone})
	for n, user := range []string{"fine", "gone", "key", "back", "silent"} {
		e.register(user, n+1)
		e.insert(`(user_id, title) VALUES ($1, 'Hi')`, user)
	}
	r := e.start()
	e.awaitQuiet()
	e.expect("5", `SELECT count(*) FROM push_confirmations WHERE due > now() + interval '59 minutes'`)
	e.register("back", 4)

	c.down.Store(true)
	e.confirmNow(r, 5)
	e.awaitLog("receipts could not be fetched")
	r.stop()
	c.down.Store(false)
	e.exec(`TRUNCATE push_river.river_job CASCADE`)
	r = e.start()
	e.confirmNow(r, 1)
	e.expect("back failed unregistered true, fine delivered - true, gone failed unregistered false, key failed credentials true, silent delivered - true",
		`SELECT DISTINCT user_id, status, coalesce(error_code, '-'), is_active FROM push_outbox JOIN push_devices USING (user_id)
		WHERE (delivered_at IS NULL) = (status = 'failed') ORDER BY 1`)
	e.expectEvents(webhook, "push.failed back failed unregistered", "push.failed gone failed unregistered",
		"push.failed key failed credentials", "device.deactivated gone unregistered")

	e.exec(`UPDATE push_confirmations SET sent_at = sent_at - interval '1 day'`)
	e.confirmNow(r, 0)
	e.expect("delivered, delivered", `SELECT status FROM push_outbox WHERE user_id = 'silent'`)
	e.expectSends(e.apns, 5)
}

func TestALateFailureWaitsForALockAndSparesARequeuedRow(t *testing.T) {
	e := setup(t)
	e.confirmWith(map[string]outbox.Result{token(1): refusedKey, token(2): refusedKey, token(3): refusedKey})
	locked, requeued, free := e.push(1), e.push(2), e.push(3)
	r := e.start()
	e.awaitQuiet()
	e.exec(`UPDATE push_outbox SET status = 'pending', send_at = now() + interval '1 day' WHERE id = $1`, requeued)
	tx := e.begin()
	e.in(tx, `SELECT FROM push_outbox WHERE id = $1 FOR UPDATE`, locked)
	e.confirmNow(r, 1)
	e.awaitStatus(free, outbox.StatusFailed)
	e.in(tx, `COMMIT`)
	e.confirmNow(r, 0)
	e.expect("failed, pending", `SELECT status FROM push_outbox WHERE id IN ($1, $2) ORDER BY 1`, locked, requeued)
}

func TestLateFailuresCorrectAFinishedCampaign(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(outbox.EventCampaignFinished, outbox.EventPushFailed)
	results := map[string]outbox.Result{}
	for n := 1; n <= 1500; n++ {
		if results[token(n)] = (outbox.Result{}); n%10 == 0 {
			results[token(n)] = gone
		}
	}
	e.confirmWith(results)
	r := e.start()
	e.trackedCampaign(1500)
	e.confirmNow(r, 0)
	e.expect("finished 1350 150 0", `SELECT status, delivered, failed, waiting FROM push_campaign_progress`)
	e.expect("150", `SELECT count(*) FROM push_deactivated_devices`)
	e.expectEvents(webhook, "campaign.finished finished")
}

func TestOtherChannelsLeaveNothingToConfirm(t *testing.T) {
	e := setup(t)
	e.start()
	e.expectEnd(e.push(1), "delivered 1")
	e.expect("0", `SELECT count(*) FROM push_confirmations`)
}
