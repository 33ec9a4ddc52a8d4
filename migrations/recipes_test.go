package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestTheRecipesPage(t *testing.T) {
	t.Parallel()
	db, next := pgtest.New(t), readPage(t, "recipes.md")
	for _, recipe := range relayRecipes {
		blocks := make([]string, recipe.blocks)
		for i := range blocks {
			blocks[i] = next(recipe.heading)
		}
		t.Run(recipe.heading, func(t *testing.T) { recipe.test(t, startRelay(t), blocks) })
	}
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
