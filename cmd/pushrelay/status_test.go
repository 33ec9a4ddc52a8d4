package main

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const unknownID = "0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11"

func TestStatus(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	equal(t, "JSON", strings.Join(strings.Fields(sh.ok("status", "--json")), ""), `{"backlog":[],"held_lanes":[],"failures":[]}`)

	insertPush(t, db)
	insertPush(t, db)
	id := pgtest.Value[string](t, db, `
		INSERT INTO push_outbox (app_id, device_token, platform, title, data, status, error_code, last_error)
		VALUES ($2, $1, 'ios', $2, jsonb_build_object('a', $2::text), 'failed', 'rejected', $2) RETURNING id::text`,
		apnstest.Token, "x\x1b[2J\u009by\nz")
	db.MustExec(t, `
		INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, reason, since)
		VALUES ('a', 'default', 'apns', 'sandbox', '', 'held', 'the key is refused', now())`)

	overview, row, rowJSON := sh.ok("status"), sh.ok("status", id), sh.ok("status", id, "--json")
	contains(t, overview, "default apns 2 2 0 0", "default apns sandbox", "the key is refused", "rejected 1")
	contains(t, row, "status failed", "rejected: x�[2J�y z", "a1b2c3…b2c3d4")
	lacks(t, overview+row+rowJSON, "\x1b", "\u009b", apnstest.Token)
	equal(t, "title", text(decode[query.Row](t, rowJSON).Title), "x\x1b[2J\u009by\nz")
	equal(t, "waiting", decode[query.Summary](t, sh.ok("status", "--json")).Backlog[0].Waiting, 2)

	sh.fails(exitFailure, "status "+unknownID, "no row has this id")
	lacks(t, sh.fails(exitUsage, "status "+apnstest.Token, "not a UUID").stderr.String(), apnstest.Token)
}

func TestRequeueByFilter(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	db.MustExec(t, `
		INSERT INTO push_outbox (app_id, topic, status, error_code, updated_at)
		SELECT app, 't', status, code, now() - age::interval FROM (VALUES
			('shop', 'failed', 'credentials', '1 min', $1), ('shop', 'failed', 'credentials', '3 days', 2),
			('shop', 'failed', 'rejected', '1 min', 3), ('news', 'failed', NULL, '1 min', 1),
			('shop', 'delivered', NULL, '1 min', 1), ('shop', 'skipped', 'no_devices', '1 min', 1)
		) kinds (app, status, code, age, n), generate_series(1, n)`, query.RequeueBatch+1)
	equal(t, "by age", sh.ok("requeue", "--older-than", "1d", "--dry-run"), "Would re-queue 2 rows.\n")
	equal(t, "by app", sh.ok("requeue", "--app", "news", "--dry-run"), "Would re-queue 1 row.\n")
	equal(t, "pending after a dry run", countRows(t, db, `status = 'pending'`), 0)

	equal(t, "by code and age", sh.ok("requeue", "--code", "credentials", "--since", "2h"), "Re-queued 2001 rows.\n")
	equal(t, "the rest", sh.ok("requeue", "--all"), "Re-queued 6 rows.\n")
	equal(t, "pending", countRows(t, db, `status = 'pending'`), 2007)
	equal(t, "left alone", countRows(t, db, `status IN ('delivered', 'skipped')`), 2)
}

func TestRequeueSendsOnlyToTheDevicesThatFailed(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	flaky := strings.Repeat("f1", 32)
	db.MustExec(t, `INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', 'ios', $1), ('42', 'ios', $2)`, apnstest.Token, flaky)
	server.Script(func(r apnstest.Request) apnstest.Reply {
		if r.Token == flaky {
			return apnstest.Reply{Status: 400, Reason: "BadCollapseId"}
		}
		return apnstest.Reply{}
	})
	sh.serve()
	id, _, _ := strings.Cut(sh.ok("send", "--user", "42", "--title", "Hi", "--wait"), "\n")
	contains(t, sh.ok("status", id), "2 devices", "delivered ios a1b2c3…", "failed ios f1f1f1…", "BadCollapseId")

	sh.fails(exitFailure, "requeue "+id+" "+unknownID, "no row has this id")
	equal(t, "by filter", sh.ok("requeue", "--all"), "Re-queued 1 row.\n")
	awaitAllFinal(t, db)
	server.Script(nil)
	equal(t, "by id", sh.ok("requeue", id, id), "Re-queued 1 row.\n")
	awaitAllFinal(t, db)
	equal(t, "delivered", countRows(t, db, `status = 'delivered'`), 3)
	equal(t, "requests", len(server.Requests()), 4)
	sh.fails(exitFailure, "requeue "+id, "is delivered")
}

func TestCancel(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	id := insertPush(t, db)
	sh.fails(exitFailure, "cancel "+id+" "+unknownID, "no row has this id")
	equal(t, "by id", sh.ok("cancel", id, id), "Cancelled 1 row.\n")
	sh.fails(exitFailure, "cancel "+id, "is cancelled", "nothing was changed")

	db.MustExec(t, `INSERT INTO push_outbox (app_id, user_id, category, idempotency_key, status) VALUES
		('shop', '42', 'marketing', NULL, 'pending'), ('shop', '42', 'orders', 'k', 'retrying'), ('shop', '42', 'marketing', NULL, 'delivered'),
		('news', '42', 'marketing', NULL, 'pending'), ('shop', '7', 'marketing', NULL, 'pending')`)
	db.MustExec(t, `INSERT INTO push_outbox (event_type, event_user_id, device_token, lane) VALUES ('push.failed', '8', 'https://shop.example', 'events///default')`)
	equal(t, "a dry run", sh.ok("cancel", "--all", "--dry-run"), "Would cancel 4 rows.\n")
	equal(t, "by filters", sh.ok("cancel", "--user", "42", "--app", "shop", "--category", "marketing"), "Cancelled 1 row.\n")
	equal(t, "by key", sh.ok("cancel", "--idempotency-key", "k"), "Cancelled 1 row.\n")
	equal(t, "left waiting", countRows(t, db, `status = 'pending' AND (app_id = 'news' OR user_id = '7')`), 2)
	equal(t, "left delivered", countRows(t, db, `status = 'delivered'`), 1)
}

func TestFromAddingADeviceToItsUsersStatus(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, _ = sh.withAPNs()
	sh.serve()
	contains(t, sh.ok("status", "--user", "42"), "no device", "No push for this user")
	added := sh.ok("devices", "add", "--token", strings.ToUpper(apnstest.Token), "--user", "42", "--environment", "sandbox", "--name", "Phone")
	equal(t, "added", added, "Registered a1b2c3…b2c3d4 (ios, apns, sandbox) for the user 42 in the app default.\n")
	contains(t, sh.ok("devices", "add", "--token", apnstest.Token, "--locale", "fr"), "for the user 42")
	sh.fails(0, "devices add --time-zone Mars --token "+apnstest.Token, "Mars is unknown")
	sh.fails(exitFailure, "devices add --platform android --token "+apnstest.TokenBad, "looks like an APNs token")

	sh.ok("send", "--user", "42", "--title", "To the user", "--wait")
	sh.ok("send", "--token", apnstest.Token, "--title", "To the token", "--wait")
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title, next_attempt_at, last_error) VALUES
		('42', 'At night', now() + '1h', 'the user''s quiet hours'), ('7', 'For another', now() + '1h', NULL)`)
	status, asJSON := sh.ok("status", "--user", "42"), sh.ok("status", "--user", "42", "--json")
	contains(t, status, "Phone", "To the user\ndelivered ios a1b2c3…", "To the token\ndelivered", "At night\npending - user 42 the user's quiet hours")
	lacks(t, status+asJSON, apnstest.Token, "For another")
	equal(t, "pushes", len(decode[userStatus](t, asJSON).Pushes), 3)
}

func TestACampaignsIDIsNotCalledUnknown(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	id := pgtest.Value[string](t, db, `INSERT INTO push_campaigns (everyone, title) VALUES (true, 'Hi') RETURNING id::text`)
	for _, command := range []string{"status ", "cancel ", "requeue "} {
		sh.fails(exitFailure, command+id, "is a campaign's", "pushrelay campaigns cancel")
	}
}
