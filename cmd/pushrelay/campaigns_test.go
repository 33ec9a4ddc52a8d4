package main

import (
	"os"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestCampaignsWithoutARelay(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	equal(t, "no campaigns as JSON", sh.ok("campaigns", "list", "--json"), "[]\n")
	sh.write("users.csv", "\ufeffName;User ID\r\nAda;42\r\nBo;\"a\"\"\\b\"\r\n")
	args := []string{"campaigns", "create", "--users-file", "users.csv", "--users", "1, 2", "--name", "Trial\x1b[2J", "--template", "trial",
		"--local-time", "2090-03-01T09:00", "--rate-limit", "50", "--platforms", "ios", "--track", "--idempotency-key", "k"}
	id := strings.TrimSpace(sh.ok(args...))
	equal(t, "a repeat", decode[query.Campaign](t, sh.ok(append(args, "--json")...)).ID, id)
	equal(t, "stored", pgtest.Value[string](t, db, `SELECT concat_ws(' ', to_json(user_ids), local_time, rate_limit, platforms, track, priority) FROM push_campaigns`),
		`["1","2","42","a\"\\b"] 2090-03-01 09:00:00 50 {ios} t low`)
	sh.write("two.csv", "1\n2,3\n")
	sh.fails(exitFailure, "campaigns create --title Hi --users-file two.csv", "line 2 has several values")
	sh.fails(exitFailure, "campaigns create --title Hi --users-file -", "has no user")

	list, shown := sh.ok("campaigns", "list"), sh.ok("campaigns", "show", id)
	contains(t, list, id+" default pending 0 0 0 0 Trial")
	contains(t, shown, "does not start before 2090-0", "listed users on ios", "50 a second")
	contains(t, sh.ok("status"), id)
	lacks(t, list+shown, "\x1b")
	contains(t, sh.ok("campaigns", "list", "--status", "sending"), "No campaign")
	sh.fails(exitFailure, "campaigns show --wait --timeout 20ms "+id, "still pending")

	contains(t, sh.ok("campaigns", "rate", id, "none"), "no rate limit")
	lacks(t, sh.ok("campaigns", "show", id), "a second")
	for _, step := range [][2]string{{"pause", "paused"}, {"pause", "paused"}, {"resume", "pending"}, {"cancel", "cancelled"}} {
		equal(t, step[0], sh.ok("campaigns", step[0], id), "The campaign is "+step[1]+".\n")
	}
	sh.fails(exitFailure, "campaigns resume "+id, "has ended as cancelled")
	sh.fails(exitFailure, "requeue --campaign "+id, "has ended as cancelled")
	sh.fails(exitFailure, "campaigns pause "+unknownID, "no campaign has this id")
	sh.fails(exitUsage, "campaigns cancel Trial", "campaigns list")

	waiting := sh.start("campaigns", "create", "--everyone", "--title", "Hi", "--wait")
	waiting.await(`^[0-9a-f-]{36}\n`)
	contains(t, waiting.signal(os.Interrupt).ends(exitFailure).stderr.String(), "ends the wait but not the campaign")
}

func TestACampaignIsSentAndItsFailuresAreRequeued(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	db.MustExec(t, `INSERT INTO push_devices (user_id, platform, device_token, category_preferences)
		SELECT n, 'ios', CASE n WHEN 1 THEN $1 ELSE repeat(md5(n::text), 2) END, jsonb_build_object('marketing', n > 2 OR n = 1)
		FROM generate_series(1, 20) n`, apnstest.Token)
	server.Script(func(r apnstest.Request) apnstest.Reply {
		if r.Token == apnstest.Token {
			return apnstest.Reply{Status: 400, Reason: "BadCollapseId"}
		}
		return apnstest.Reply{}
	})
	addr := sh.with("PUSH_API_TOKEN=" + apiToken).serve().httpAddr()

	id := strings.TrimSpace(sh.ok("campaigns", "create", "--everyone", "--title", "Sale", "--category", "marketing", "--paused"))
	contains(t, sh.ok("campaigns", "resume", id, "--wait"), "status finished", "18 delivered, 1 failed, 1 skipped, 0 waiting",
		"failed rejected 1", "BadCollapseId", "skipped opted_out 1", "requeue --campaign "+id)
	contains(t, sh.ok("status", "--user", "2"), "skipped: opted_out Sale")

	server.Script(nil)
	equal(t, "re-queued", sh.ok("requeue", "--campaign", id), "Re-queued 1 row.\n")
	contains(t, sh.ok("campaigns", "show", id, "--wait"), "19 delivered, 0 failed, 1 skipped, 0 waiting")
	equal(t, "requests", len(server.Requests()), 20)

	byHTTP := decode[query.Inserted](t, call(t, "POST", addr+"/push/campaigns", `{"user_ids": [3, "4", "nobody"], "title": "Hi"}`, 202))
	equal(t, "delivered", decode[query.Campaign](t, sh.ok("campaigns", "show", byHTTP.ID, "--wait", "--json")).Progress.Delivered, 2)
	sh.fails(exitFailure, "campaigns create --wait --users nobody --title Hi", "found no active device")
	sh.fails(exitFailure, "campaigns create --wait --everyone --template nope", "invalid_template", "has ended as failed")
}
