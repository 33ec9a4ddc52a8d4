package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAProgrammingErrorHitsANamedConstraint(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for row, rule := range map[string]string{
		`(title) VALUES ('Hi')`:                                          "has_one_address",
		`(device_token, topic) VALUES ('ab', 'news')`:                    "has_one_address",
		`(user_id, channel_id) VALUES ('1', 'c')`:                        "has_one_address",
		`(topic, condition) VALUES ('a', 'b')`:                           "has_one_address",
		`(device_token, platform) VALUES ('ab', 'windows')`:              "platform_is_known",
		`(user_id, platforms) VALUES ('1', '{ios,windows}')`:             "platform_is_known",
		`(user_id, platform, provider) VALUES ('1', 'ios', 'huawei')`:    "provider_serves_platform",
		`(device_token, provider) VALUES ('ab', 'gcm')`:                  "provider_is_known",
		`(user_id, platform, provider) VALUES ('1', 'android', 'apns')`:  "provider_serves_platform",
		`(topic, provider) VALUES ('news', 'apns')`:                      "provider_takes_address",
		`(user_id, environment) VALUES ('1', 'staging')`:                 "environment_is_known",
		`(user_id, priority) VALUES ('1', 'urgent')`:                     "priority_is_known",
		`(user_id, status) VALUES ('1', 'sent')`:                         "status_is_known",
		`(user_id) VALUES (repeat('u', 3000))`:                           "ids_fit_an_index",
		`(user_id, idempotency_key) VALUES ('1', 'once'), ('2', 'once')`: "idempotency_key",
	} {
		expectRefusal(t, db, `INSERT INTO push_outbox `+row, "push_outbox_"+rule)
	}
}

func TestBadDataNeverAbortsTheInsert(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, row := range []string{
		`(device_token) VALUES (repeat('junk ', 200000))`,
		`(device_token, platform) VALUES ('https://' || repeat('h', 4000), 'webhook')`,
		`(device_token) VALUES ('')`,
		`(user_id, payload, data, headers) VALUES ('1', '[1]', '"text"', '7')`,
		`(user_id, payload) VALUES ('1', jsonb_build_object('aps', repeat('x', 1000000)))`,
		`(user_id, send_at, expires_at) VALUES ('1', '-infinity', 'infinity')`,
		`(topic, collapse_key, category) VALUES (repeat('t', 9000), repeat('k', 9000), repeat('c', 9000))`,
	} {
		expect(t, db, `INSERT INTO push_outbox `+row+` RETURNING status`, "pending")
	}
}

func TestARegisteredTokenNeedsNoPlatform(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, registering(`'ab12', 'ios', environment => 'sandbox'`)+registering(`'CD34', 'android'`)+
		registering(quote(subscription)+`, 'web'`)+registering(`'ann@example.com', 'email'`))
	expect(t, db, `INSERT INTO push_outbox (device_token) VALUES ('<AB 12>'), ('CD34'), (`+quote(subscription)+`), ('Ann@example.com')
		RETURNING lane, clean_token, token_problem`,
		"apns/sandbox//default|ab12|", "fcm///default||", "webpush//push.example.com/default||", "email///default||")
}
