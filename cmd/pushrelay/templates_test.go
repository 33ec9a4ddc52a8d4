package main

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const storedTemplates = `SELECT string_agg(concat_ws('|', name, locale, title, body, payload), ', ' ORDER BY name, locale) FROM push_templates`

func TestTemplatesGoInAndOut(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	db.MustExec(t, `INSERT INTO push_templates (name, locale, title, payload) VALUES
		('files', 'PL', 'Stary', '{"data": {}}'), ('old', 'pl', 'Stary', NULL), ('old', 'de', 'Alt', NULL)`)
	sh.write("en.json", `{"files": {"title": "Hi {name}", "body": "{n, plural, one {# file} other {# files}}", "payload": {"data": {"n": "{n}"}}}}`)
	sh.write("pl.yaml", "files:\n  title: Cześć {name}\n  body: '{n, plural, one {# plik} few {# pliki} many {# plików} other {# pliku}}'\n")
	sh.write("fr.json", "{\n\"files\": {\"title\": \"Salut {name\"}}")

	before := pgtest.Value[string](t, db, storedTemplates)
	sh.fails(exitFailure, "templates import .", "fr.json:2: files (fr): in title at character 7", "Nothing was imported")
	equal(t, "after a refusal", pgtest.Value[string](t, db, storedTemplates), before)

	sh.fails(0, "templates import en.json pl.yaml --fallback en", "Imported 3 texts in en, pl, fallback: 2 added, 1 changed, 0 removed", "removed the payload of 1 text")
	contains(t, sh.ok("templates", "import", "pl.yaml", "--prune"), "0 added, 0 changed, 1 removed")
	equal(t, "locales", pgtest.Value[string](t, db, `SELECT string_agg(name || ' ' || locale, ',' ORDER BY name, locale COLLATE "C") FROM push_templates`),
		"files ,files PL,files en,old de")

	for _, format := range []string{"json", "yaml"} {
		contains(t, sh.ok("templates", "export", format, "--format", format), "fallback."+format, "de."+format)
		sh.fails(0, "templates import --app "+format+" "+format, "4 added", "warning: old (fallback): there is none")
		equal(t, "after an export and an import", pgtest.Value[string](t, db, storedTemplates+` WHERE app_id = $1`, format),
			pgtest.Value[string](t, db, storedTemplates+` WHERE app_id = 'default'`))
	}
	contains(t, sh.piping(sh.ok("templates", "export", "--locale", "de")).ok("templates", "import", "-", "--locale", ""), "in fallback: 1 added")
	sh.fails(exitFailure, "templates export --locale ja", "no template to export")
	equal(t, "check", sh.ok("templates", "check"), "Checked 2 templates: no error, 0 warnings.\n")

	equal(t, "preview", sh.ok("templates", "preview", "files", "--locale", "pl_PL", "--vars", `{"name": "\u001b[2J", "n": 5}`),
		"PL\n  title    Cześć �[2J\n  body     5 plików\n")
	sh.fails(0, "templates preview files --json", `{"locale":"en","title":"Hi ‹name›","body":"2 files","payload":{"data":{"n":"2"}}}`, "2 pliki", "sample values")
	sh.fails(exitFailure, "templates preview files --vars {}", `"name" is missing`)
	sh.fails(exitFailure, "templates preview flies", `"flies" is unknown`)
}

func TestTemplateFilesAreCheckedWithoutADatabase(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("en.json", `{"hi": "Hi {name}", "bye": "Bye"}`)
	sh.write("fr.json", `{"hi": "Salut {nom}", "bye": "Salut {"}`)
	sh.fails(exitFailure, "templates check .", "error: hi (fallback): there is none", "--fallback", "fr.json:1: hi (fr): it uses {nom}",
		"fr.json:1: bye (fr): in body at character 7", "5 errors")
	sh.ok("templates", "check", "en.json", "--fallback", "en")
	sh.fails(exitFailure, "templates check en.json --fallback de", `no file has templates in "de"`)
	contains(t, sh.ok("templates", "preview", "hi", ".", "--locale", "en-GB", "--vars", `{"name": "Ada"}`), "Hi Ada")
}

func TestUsers(t *testing.T) {
	t.Parallel()
	sh, _ := withDatabase(t)
	sh.fails(exitFailure, "users show 42", "no choices")
	sh.ok("users", "set", "42", "--locale", "fr", "--quiet-start", "22:00", "--quiet-end", "7:00", "--off", "news,ads")
	sh.ok("users", "set", "42", "--locale", "", "--quiet-end", "08:00", "--on", "news")
	sh.fails(exitFailure, "users set 42 --time-zone Europe/Pariss", "IANA name")
	sh.fails(exitFailure, "users set 42 --quiet-end noon", "times of day")
	contains(t, sh.ok("status", "--user", "42"), "choices: quiet from 22:00:00 to 08:00:00, ads off\n")
	user := decode[query.User](t, sh.ok("users", "show", "42"))
	equal(t, "choices", text(user.Locale)+text(user.TimeZone)+text(user.QuietStart)+" "+text(user.QuietEnd), "22:00:00 08:00:00")
	equal(t, "categories", len(user.CategoryPreferences) == 2 && user.CategoryPreferences["news"] && !user.CategoryPreferences["ads"], true)
}
