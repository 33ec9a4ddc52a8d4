package migrations_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
)

var headingOrSQL = regexp.MustCompile("(?ms)^#+ ([^\n]+)$|^```sql\n(.*?)^```$")

// readPage returns a function that hands out a page's SQL blocks by their
// heading, in order. The test fails if a block is left.
func readPage(t *testing.T, name string) func(heading string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	blocks, heading := map[string][]string{}, ""
	for _, match := range headingOrSQL.FindAllStringSubmatch(strings.ReplaceAll(string(text), "\r\n", "\n"), -1) {
		if match[1] != "" {
			heading = match[1]
		} else {
			blocks[heading] = append(blocks[heading], match[2])
		}
	}
	t.Cleanup(func() {
		for heading, left := range blocks {
			if len(left) > 0 && !t.Failed() {
				t.Errorf("%s: SQL under %q was not run", name, heading)
			}
		}
	})
	return func(heading string) string {
		t.Helper()
		if len(blocks[heading]) == 0 {
			t.Fatalf("%s has no more SQL under %q", name, heading)
		}
		sql := blocks[heading][0]
		blocks[heading] = blocks[heading][1:]
		return sql
	}
}

func TestTheDevicesPage(t *testing.T) {
	t.Parallel()
	db, next := pgtest.New(t), readPage(t, "devices.md")
	const state = `SELECT user_id, is_active, quiet_start, category_preferences FROM push_devices`
	expect(t, db, next("Register")+state, "42|t||{}")
	expect(t, db, next("Preferences and quiet hours")+state, `42|t|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state, `42|f|22:00:00|{"marketing": false}`)
	expect(t, db, next("Without the function")+state, `42|t|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state, `42|f|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state)
}

func TestTheHostedPage(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	apply(t, db)
	db.MustExec(t, `INSERT INTO push_campaigns (everyone, title) VALUES (true, 'Hi')`)
	expect(t, db, readPage(t, "hosted.md")("Restores")+`SELECT status FROM push_campaigns UNION ALL SELECT status FROM push_outbox WHERE finished_at IS NULL`, "cancelled")
}

func TestTheRecipesPage(t *testing.T) {
	t.Parallel()
	db, next := pgtest.New(t), readPage(t, "recipes.md")
	db.MustExec(t, `CREATE TABLE orders (id bigint PRIMARY KEY, user_id bigint, status text);
		INSERT INTO orders VALUES (1001, 42, 'paid'), (1002, 43, 'paid');
		CREATE TABLE users (id bigint PRIMARY KEY, name text, plan text);
		INSERT INTO users VALUES (42, 'Ann', 'free'), (43, 'Bob', 'free'), (44, 'Eve', 'pro')`)

	db.MustExec(t, next("Send from your own table"))
	db.MustExec(t, `BEGIN; UPDATE orders SET status = 'shipped' WHERE id = 1002; ROLLBACK`)
	for _, status := range []string{"shipped", "returned", "shipped"} {
		db.MustExec(t, `UPDATE orders SET status = $1 WHERE id = 1001`, status)
	}
	expect(t, db, `SELECT user_id, title, data FROM push_outbox`, `42|Order shipped|{"order_id": 1001}`)

	campaign := next("Send a campaign")
	expect(t, db, campaign+campaign+`SELECT user_id, body, priority, next_attempt_at > now() FROM push_outbox WHERE category = 'marketing' ORDER BY 1`,
		"42|Ann, Pro is half price today|low|t", "43|Bob, Pro is half price today|low|t")

	// The order's push fails on its one device, as the relay would record it.
	db.MustExec(t, `INSERT INTO push_outbox (parent_id, user_id, device_token, platform)
			SELECT id, user_id, 'aa', 'ios' FROM push_outbox WHERE title = 'Order shipped';
		UPDATE push_outbox SET status = 'queued' WHERE title = 'Order shipped';
		UPDATE push_outbox SET status = 'failed', attempts = 3, error_code = 'provider_unavailable', last_error = 'No answer'
		WHERE parent_id IS NOT NULL`)
	expect(t, db, next("Read the status"), "failed|0|provider_unavailable|No answer")
	expect(t, db, next("Read the status"), "ios|failed|3|provider_unavailable")
	expect(t, db, next("Read the status"), "pending|2")
	expect(t, db, next("Watch the queue"), "default||2|0|")
	expect(t, db, next("Watch the queue"), "default|provider_unavailable|1|No answer")

	db.MustExec(t, `INSERT INTO push_outbox (topic, status, error_code) VALUES ('news', 'failed', 'invalid_payload')`)
	expect(t, db, next("Re-queue")+`SELECT status, attempts, error_code FROM push_outbox WHERE category IS NULL ORDER BY 1`,
		"failed|0|invalid_payload", "pending|0|", "queued|0|")

	db.MustExec(t, `UPDATE push_outbox SET status = 'delivered' WHERE category = 'marketing' AND user_id = '43'`)
	expect(t, db, next("Cancel")+`SELECT status FROM push_outbox WHERE category = 'marketing' ORDER BY user_id`, "cancelled", "delivered")

	db.MustExec(t, registering(annsPhone)+`SELECT push_unregister_device('aa');
		INSERT INTO push_devices (device_token, platform, created_at, token_refreshed_at) VALUES ('bb', 'ios', '2020-01-01', '2020-01-01');
		INSERT INTO push_devices (device_token, platform) VALUES ('cc', 'ios')`)
	expect(t, db, next("Look after the registry"), "ann|aa|logout")
	expect(t, db, next("Look after the registry")+`SELECT device_token, deactivated_reason FROM push_devices ORDER BY 1`,
		"aa|logout", "bb|stale", "cc|")
}
