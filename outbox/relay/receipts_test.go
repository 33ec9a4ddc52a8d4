package relay_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func (e *env) record(receipt, event string, known bool) {
	e.Helper()
	e.expect(fmt.Sprint(known), `SELECT push_record_receipt($1, $2)`, receipt, event)
}

// sentTo returns the latest push to a token.
func (e *env) sentTo(n int) (m outbox.Message) {
	for _, got := range e.apns.all() {
		if got.DeviceToken == token(n) {
			m = got.Message
		}
	}
	return m
}

// trackedCampaign sends to n users, each with the token of their number.
func (e *env) trackedCampaign(n int) {
	e.exec(`INSERT INTO push_devices (device_token, platform, user_id) SELECT lpad(to_hex(n), 64, '0'), 'ios', n FROM generate_series(1, $1::integer) n`, n)
	e.exec(`INSERT INTO push_campaigns (everyone, title, track) VALUES (true, 'Hi', true)`)
	e.awaitQuiet()
}

func TestARowsReceiptCountsTheFirstTime(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(outbox.EventPushOpened)
	e.register("ann", 1)
	e.register("ann", 2)
	parent := e.insert(`(user_id, title, track) VALUES ('ann', 'Hi', true)`)
	e.push(3)
	e.start()
	e.awaitQuiet()
	first, second := e.sentTo(1), e.sentTo(2)
	if e.sentTo(3).Receipt != "" || first.Receipt == second.Receipt {
		t.Fatalf("receipts: %q, %q, and untracked %q", first.Receipt, second.Receipt, e.sentTo(3).Receipt)
	}
	e.expect("", `TABLE push_receipts`)

	e.record(first.Receipt, "received", true)
	e.expect("ann true false", `SELECT r.user_id, r.push_device_id = o.push_device_id AND r.parent_id = $2, opened_at IS NOT NULL
		FROM push_receipts r JOIN push_outbox o ON id = push_id WHERE id = $1`, first.ID, parent)
	e.record(first.Receipt, "opened", true)
	e.record(" "+second.Receipt+"\n", "Opened", true)
	const times = `SELECT received_at, opened_at FROM push_receipts WHERE received_at <= opened_at ORDER BY 1`
	before := e.query(times)
	e.record(first.Receipt, "opened", true)
	e.record(second.Receipt, "received", true)
	e.expect(before, times)
	e.expect("2", `SELECT count(opened_at) FROM push_receipts`)
	if events := e.expectEvents(webhook, "push.opened ann delivered"); len(events) > 0 && events[0].Data.ID != parent {
		t.Errorf("the event names %s, not the user's row", events[0].Data.ID)
	}
}

func TestAReceiptWithAnyCharacterChangedIsUnknown(t *testing.T) {
	e := setup(t)
	e.start()
	e.trackedCampaign(20)
	id := e.insert(`(device_token, platform, title, track) VALUES ($1, 'ios', 'Hi', true)`, token(99))
	e.awaitQuiet()
	wrong := []string{"", id, strings.Repeat("c", 37), strings.Repeat("r", 1<<20), "r" + strings.Repeat("é", 18), "c" + strings.Repeat("=", 36)}
	for _, receipt := range []string{e.sentTo(1).Receipt, e.sentTo(99).Receipt} {
		for i := range receipt {
			for _, c := range "ABrc-_" {
				if c != rune(receipt[i]) {
					wrong = append(wrong, receipt[:i]+string(c)+receipt[i+1:])
				}
			}
		}
	}
	e.expect("false", `SELECT bool_or(push_record_receipt(r, 'opened')) FROM unnest($1::text[] || NULL::text) r`, wrong)
	e.expect("", `TABLE push_receipts`)
	if _, err := e.db.Exec(t.Context(), `SELECT push_record_receipt($1, 'clicked')`, e.sentTo(1).Receipt); err == nil || !strings.Contains(err.Error(), "received or opened") {
		t.Errorf("an unknown event: %v", err)
	}
}

func TestACampaignsReceiptsNameTheirPushesAndAreCounted(t *testing.T) {
	e := setup(t)
	webhook := e.wantEvents(outbox.EventPushOpened)
	e.apns.forToken(token(7), unavailable)
	r := e.start()
	e.trackedCampaign(1200)
	r.stop()
	var receipts, ids, users []string
	for _, m := range e.apns.all() {
		receipts, ids, users = append(receipts, m.Receipt), append(ids, m.ID), append(users, m.UserID)
	}
	const opened = `SELECT opened FROM push_campaign_progress`
	e.exec(`SELECT push_record_receipt(r, 'received') FROM unnest($1::text[]) r`, receipts[:600])
	e.expect("0", opened)
	e.exec(`SELECT push_record_receipt(r, 'opened') FROM unnest($1::text[] || $1) r`, receipts)
	e.expect("1200", opened)
	e.expect("1200", `SELECT count(DISTINCT push_id) FROM unnest($1::uuid[], $2::text[]) sent (push_id, user_id)
		JOIN push_receipts r USING (push_id, user_id) JOIN push_devices d ON (d.id, d.user_id) = (push_device_id, r.user_id)
		JOIN push_campaigns c ON c.id = campaign_id`, ids, users)

	e.start()
	e.db.Await(t, `SELECT NOT EXISTS (SELECT FROM push_campaign_opens)`)
	e.expect("1200", opened)
	e.expectEvents(webhook)
}

func TestOpenTransactionsRecordACampaignsReceiptsWithoutWaiting(t *testing.T) {
	e := setup(t)
	e.start()
	e.trackedCampaign(3)
	first, second := e.begin(), e.begin()
	e.in(first, `SELECT push_record_receipt($1, 'opened')`, e.sentTo(1).Receipt)
	e.in(second, `SET LOCAL lock_timeout = '5s'`)
	e.in(second, `SELECT push_record_receipt($1, 'opened')`, e.sentTo(2).Receipt)
	e.in(second, `UPDATE push_campaigns SET name = 'Sale'`)
	e.record(e.sentTo(3).Receipt, "opened", true)
	e.db.Await(t, `SELECT opened = 1 FROM push_campaign_runs`)
}

func TestAnEndUserRecordsOnlyTheirOwnReceipts(t *testing.T) {
	e := setup(t)
	e.start()
	e.trackedCampaign(2)
	ofCampaign := e.sentTo(1).Receipt
	e.insert(`(device_token, title, track) VALUES ($1, 'Hi', true)`, token(1))
	e.awaitQuiet()
	for _, receipt := range []string{ofCampaign, e.sentTo(1).Receipt} {
		const record = `SELECT user_id FROM push_hasura_record_receipt($1, $2, 'opened')`
		before := e.query(`TABLE push_receipts`)
		e.expect("", record, `{"x-hasura-user-id": "2"}`, receipt)
		e.expect("", record, `{"x-hasura-user-id": "1", "x-hasura-app-id": "shop"}`, receipt)
		if _, err := e.db.Exec(t.Context(), record, `{}`, receipt); err == nil {
			t.Error("a request without a user was taken")
		}
		e.expect(before, `TABLE push_receipts`)
		e.expect("1", record, `{"x-hasura-user-id": "1"}`, receipt)
	}
}

func TestReceiptsGoWithTheirUserRowOrCampaign(t *testing.T) {
	e := setup(t)
	r := e.start()
	e.trackedCampaign(2)
	e.exec(`INSERT INTO push_outbox (user_id, title, track) VALUES ('1', 'Hi', true), ('2', 'Hi', true)`)
	e.awaitQuiet()
	recordAll := func(known func(user string) bool) {
		for _, m := range e.apns.all() {
			e.record(m.Receipt, "opened", known(m.UserID))
		}
	}
	recordAll(func(string) bool { return true })
	e.exec(`SELECT push_unregister_user('1', erase => true)`)
	recordAll(func(user string) bool { return user == "2" })
	e.expect("2, 2", `SELECT user_id FROM push_receipts`)

	r.stop()
	e.exec(`INSERT INTO push_receipt_times (push_id, campaign_id, app_id, received_at) VALUES (gen_random_uuid(), gen_random_uuid(), 'orphan', now())`)
	e.cfg.Retention = time.Millisecond
	e.start()
	e.db.Await(t, `SELECT NOT EXISTS (TABLE push_receipts)`)
	recordAll(func(string) bool { return false })
	if left := pgtest.Value[int](t, e.db, `SELECT count(*) FROM push_receipts`); left != 0 {
		t.Errorf("%d receipts came back", left)
	}
}
