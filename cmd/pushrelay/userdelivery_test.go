package main

import (
	"html"
	"net/http"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAUsersChoicesAreJudgedWhenThePushGoes(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	addr := sh.serve().httpAddr()
	db.MustExec(t, `INSERT INTO push_devices (user_id, platform, device_token, device_name, category_preferences) VALUES
		('42', 'ios', repeat('a', 64), 'a', '{"marketing": true, "tips": false}')`)
	outcome := func(title string) string {
		t.Helper()
		db.Await(t, `SELECT bool_and(finished_at IS NOT NULL OR last_error IS NOT NULL) FROM push_outbox WHERE title = $1 AND device_token IS NOT NULL`, title)
		return pgtest.Value[string](t, db, `SELECT string_agg(concat_ws(' ', left(device_token, 1), status, error_code), ', ' ORDER BY device_token)
			FROM push_outbox WHERE title = $1 AND device_token IS NOT NULL`, title)
	}
	userPage := func() string {
		return html.UnescapeString(call(t, http.MethodGet, addr+"/console/pushes?user=42", "", http.StatusOK))
	}

	// The opt-out comes after the row, and a new phone after the opt-out.
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title, category, send_at) VALUES ('42', 'Sale', 'marketing', now() + interval '1 day')`)
	db.MustExec(t, pageSQL(t, "docs/users.md", "push_users")[0])
	db.MustExec(t, `UPDATE push_users SET quiet_start = NULL, quiet_end = NULL, category_preferences = category_preferences || '{"tips": true}';
		INSERT INTO push_users (app_id, user_id, category_preferences) VALUES ('other', '42', '{"tips": false}');
		INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', 'ios', repeat('b', 64));
		UPDATE push_outbox SET send_at = now()`)
	awaitAllFinal(t, db)
	equal(t, "turned off by the user", countRows(t, db, `parent_id IS NULL AND status = 'skipped' AND error_code = 'opted_out'`), 1)
	contains(t, userPage(), "he user has turned off")
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title, category) VALUES ('42', 'Tip', 'tips');
		INSERT INTO push_outbox (device_token, title, category) VALUES (repeat('b', 64), 'Sale by token', 'marketing')`)
	equal(t, "a row for a token", outcome("Sale by token"), "b skipped opted_out")
	awaitAllFinal(t, db)
	equal(t, "what was sent", alerts(server, 0), "Tip")

	// It is quiet in the user's zone, but for a device with a zone or hours of its own.
	db.MustExec(t, `
		UPDATE push_users SET time_zone = 'Asia/Tokyo', quiet_start = (now() AT TIME ZONE 'Asia/Tokyo')::time - interval '1 hour',
			quiet_end = (now() AT TIME ZONE 'Asia/Tokyo')::time + interval '1 hour';
		INSERT INTO push_devices (user_id, platform, device_token, time_zone, quiet_start, quiet_end) VALUES
			('42', 'ios', repeat('c', 64), 'Europe/Paris', NULL, NULL), ('42', 'ios', repeat('d', 64), NULL, '00:00', '00:00');
		INSERT INTO push_outbox (user_id, title, priority) VALUES ('42', 'Urgent', 'high')`)
	equal(t, "high priority", outcome("Urgent"), "a delivered, b delivered, c delivered, d delivered")
	db.MustExec(t, `INSERT INTO push_outbox (user_id, title) VALUES ('42', 'Night')`)
	equal(t, "in quiet hours", outcome("Night"), "a pending, b pending, c delivered, d delivered")
	equal(t, "put off until they end", countRows(t, db, `next_attempt_at BETWEEN now() + interval '55 minutes' AND now() + interval '1 hour'`), 2)
	contains(t, userPage(), "the user's quiet hours")

	// Before it is rendered, this looks like a background push.
	db.MustExec(t, `INSERT INTO push_templates (name, locale, body) VALUES ('hi', '', 'Hi'), ('hi', 'fr', 'Salut')`)
	sent := len(server.Requests())
	db.MustExec(t, `INSERT INTO push_outbox (user_id, template, data) VALUES ('42', 'hi', '{"id": "7"}')`)
	db.Await(t, `SELECT count(*) = 4 FROM push_outbox WHERE template = 'hi' AND parent_id IS NOT NULL AND (finished_at IS NOT NULL OR last_error IS NOT NULL)`)
	equal(t, "a template in quiet hours", alerts(server, sent), "Salut | Salut")

	db.MustExec(t, `UPDATE push_users SET quiet_start = NULL, quiet_end = NULL;
		INSERT INTO push_devices (user_id, platform, device_token) VALUES ('43', 'ios', repeat('e', 64))`)
	sent = len(server.Requests())
	db.MustExec(t, `INSERT INTO push_campaigns (everyone, template, category) VALUES (true, 'hi', 'marketing'), (true, 'hi', 'tips')`)
	db.Await(t, `SELECT bool_and(status = 'finished') FROM push_campaigns`)
	equal(t, "campaigns", alerts(server, sent), "Hi | Hi | Salut | Salut | Salut")
}

func TestPlatformsLimitAUsersRow(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, _ = sh.withAPNs()
	sh.serve()
	db.MustExec(t, `INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', 'ios', repeat('a', 64)), ('42', 'email', 'ada@example.com')`)
	db.MustExec(t, pageSQL(t, "docs/users.md", "platforms")[0])
	sh.fails(exitFailure, "send --user 42 --title Hi --platforms web,telegram --wait", "no_devices")
	awaitAllFinal(t, db)
	equal(t, "children", pgtest.Value[string](t, db, `SELECT string_agg(platform || ' ' || status, ',') FROM push_outbox WHERE parent_id IS NOT NULL`), "ios delivered")
}
