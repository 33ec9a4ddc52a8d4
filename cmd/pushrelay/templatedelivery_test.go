package main

import (
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// pageSQL returns the SQL blocks of a page that mention something.
func pageSQL(t *testing.T, path, mention string) (blocks []string) {
	t.Helper()
	page, err := os.ReadFile("../../" + path)
	check(t, err)
	for _, match := range regexp.MustCompile("(?s)```sql\r?\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if strings.Contains(match[1], mention) {
			blocks = append(blocks, match[1])
		}
	}
	return blocks
}

// alerts returns the text of what an APNs simulator got after the first few requests, sorted.
func alerts(server *apnstest.Server, after int) string {
	var texts []string
	for _, request := range server.Requests()[after:] {
		alert := payload.JSON(request.Payload).Get("aps", "alert")
		texts = append(texts, joinNonEmpty(": ", alert.Get("title").Text(), alert.Get("body").Text()))
	}
	slices.Sort(texts)
	return strings.Join(texts, " | ")
}

func TestATemplateReachesEveryChannel(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	simulators := sh.simulate("--json", "--host", "localhost")
	for _, sample := range regexp.MustCompile(`(?m)^#   (\w+)/?(\w*) +(.+)$`).FindAllStringSubmatch(simulators.stderr.String(), -1) {
		db.MustExec(t, `INSERT INTO push_devices (user_id, platform, provider, device_token, locale) VALUES ('42', $1, $2, $3, 'ru_RU')`,
			sample[1], sample[2], sample[3])
	}
	addr := sh.with("PUSH_API_TOKEN=" + apiToken).serve(simulated).httpAddr()
	for _, block := range pageSQL(t, "docs/templates.md", "") {
		db.MustExec(t, block)
	}
	awaitAllFinal(t, db)
	call(t, http.MethodPost, addr+"/push/send", `{"user_id": "42", "template": "comment", "vars": {"name": "<Bob>", "text": "{n} & </b>", "post": 7}}`, http.StatusAccepted)
	awaitAllFinal(t, db)
	db.MustExec(t, `INSERT INTO push_campaigns (everyone, platforms, template, vars)
		VALUES (true, '{ios,android,web,email,telegram,webhook}', 'new_files', '{"name": "Eve", "n": 22}')`)
	db.Await(t, `SELECT status = 'finished' FROM push_campaigns`)
	equal(t, "rows that say what they gave", countRows(t, db,
		`status = 'delivered' AND rendered ->> 'locale' = 'ru' AND rendered ->> 'body' = '5 новых файлов'`), len(kinds))

	got := map[string]string{}
	for _, a := range simulators.arrivals() {
		got[a.Provider] += a.Title + "\n" + a.Body + "\n"
	}
	for _, kind := range kinds {
		comment := "<Bob> replied\n{n} & </b>"
		if kind.Provider == "telegram" {
			comment = "<b>&lt;Bob&gt;</b> replied: {n} &amp; &lt;/b&gt;"
		}
		contains(t, string(kind.Provider)+": "+got[string(kind.Provider)], "Привет, Ada\n5 новых файлов", comment, "Привет, Eve\n22 новых файла")
	}
}

func TestTemplatesAreUsedAsTheyAreWhenThePushGoes(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	sh.serve()
	db.MustExec(t, `
		INSERT INTO push_users (user_id, locale) VALUES ('42', 'de');
		INSERT INTO push_devices (user_id, platform, device_token, locale) VALUES
			('42', 'ios', repeat('a', 64), 'fr-BE'), ('42', 'ios', repeat('b', 64), NULL), ('42', 'ios', repeat('c', 64), 'ja');
		INSERT INTO push_templates (name, locale, body) VALUES ('hi', '', 'Hi {a}'), ('hi', 'fr', 'Salut {a}'), ('hi', 'de', 'Hallo {a}');
		INSERT INTO push_templates (app_id, name, body) VALUES ('other', 'new', 'Not ours')`)
	const hi = `INSERT INTO push_outbox (user_id, template, vars) VALUES ('42', 'hi', '{"a": 1}');`
	step := func(what, sql, want string) {
		t.Helper()
		before := len(server.Requests())
		db.MustExec(t, sql)
		awaitAllFinal(t, db)
		equal(t, what, alerts(server, before), want)
	}
	failures := func() string {
		return pgtest.Value[string](t, db, `SELECT coalesce(string_agg(DISTINCT error_code || ' ' || last_error, ' '), '') FROM push_outbox WHERE status = 'failed'`)
	}

	step("the device's locale, the user's and the fallback", hi, "Hallo 1 | Hi 1 | Salut 1")
	step("the row's locale and title", `INSERT INTO push_outbox (user_id, template, vars, locale, title) VALUES ('42', 'hi', '{"a": 2}', 'FR', '{a}')`,
		"{a}: Salut 2 | {a}: Salut 2 | {a}: Salut 2")
	step("a row for a token", `INSERT INTO push_outbox (device_token, template, vars) VALUES (repeat('b', 64), 'hi', '{"a": 3}')`, "Hallo 3")
	step("an edit and a deletion", `UPDATE push_templates SET body = 'Bonjour {a}' WHERE locale = 'fr'; DELETE FROM push_templates WHERE locale = 'de';`+hi,
		"Bonjour 1 | Hi 1 | Hi 1")

	step("bad syntax, an unknown name and a missing variable", `UPDATE push_templates SET body = 'Salut {a' WHERE locale = 'fr';`+hi+`
		INSERT INTO push_outbox (device_token, template, title) VALUES (repeat('c', 64), 'new', NULL), (repeat('c', 64), 'hi', NULL), (repeat('c', 64), NULL, 'Plain')`,
		"Hi 1 | Hi 1 | Plain")
	contains(t, failures(), `invalid_template template "hi" (fr): in body at character 7`, `invalid_template template "new" is unknown`, `"a" is missing`)
	step("a re-queue", `UPDATE push_templates SET body = 'Coucou {a}' WHERE locale = 'fr'; INSERT INTO push_templates (name, body) VALUES ('new', 'New');
		UPDATE push_outbox SET status = 'pending', vars = coalesce(vars, '{"a": 4}') WHERE status = 'failed'`, "Coucou 1 | Hi 4 | New")
	equal(t, "failures after it", failures(), "")

	db.MustExec(t, `INSERT INTO push_outbox (device_token, template, vars) VALUES (repeat('a', 64), 'hi', jsonb_build_object('a', repeat('é', 5000)))`)
	awaitAllFinal(t, db)
	equal(t, "cropped after rendering", countRows(t, db, `status = 'delivered' AND cropped`), 1)
}
