package console

import (
	"net/http"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func (s *site) addTemplates() {
	s.db.MustExec(s.t, `INSERT INTO push_templates (name, locale, title, body, payload) VALUES
		('new_files', '', 'Hello {name}', '{n, plural, one {# new file} other {# new files}}', '{"data": {"url": "/files/{name}"}}'),
		('new_files', 'pl', 'Cześć, {name}', '{n, plural, one {# nowy plik} few {# nowe pliki} many {# nowych plików} other {# nowego pliku}}', NULL),
		('new_files', 'de', 'Hallo {name', NULL, NULL), ('<i>', 'fr', 'Salut', NULL, NULL)`)
}

func TestTemplatesAreListedAndPreviewed(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.get(link("templates")).shows("There is no template")
	s.addTemplates()
	s.db.MustExec(t, `INSERT INTO push_templates (app_id, name, title) SELECT 'shop', 't' || n, 'T' FROM generate_series(101, 150) n`)
	s.get(link("templates")).shows("new_files fallback, de, pl", "<i> fr and no fallback", "t148", "More").lacks("<i>", "t149")
	s.get(link("templates", "after_app", "shop", "after", "t148")).shows("t149", "t150").lacks("More")
	s.get(link("templates", "app", "shop")).shows("t150").lacks("new_files", "More")

	preview := func(pairs ...string) visit { return s.get(link("templates", append(pairs, "name", "new_files")...)) }
	preview().shows("Hello ‹name› 2 new files", "This is the fallback", `"/files/‹name›"`, "Error (de): in title at character 7")
	preview("locale", "pl_PL", "vars", `{"name": "<b>", "n": 5}`).shows("Cześć, <b> 5 nowych plików", "the text for pl").lacks("<b>")
	preview("vars", `{"name": "Ada"}`).shows("A push would fail", `"n" is missing`)
	preview("vars", `{name`).shows("A push would fail", "JSON")
	preview("app", "shop").answers(http.StatusNotFound)
}

func TestAUsersRowShowsWhatEachDeviceGot(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, delivered, _ := s.family()
	s.db.MustExec(t, `UPDATE push_outbox SET template = 'hi', title = NULL, body = NULL,
		rendered = CASE WHEN id = $1 THEN '{"locale": "fr", "title": "Salut", "body": "2 fichiers"}'::jsonb END`, delivered)
	s.get(link("pushes/" + parent)).shows("Salut 2 fichiers")
	s.get(link("pushes/"+delivered)).shows("Salut 2 fichiers", "Template's locale fr")
}

func TestAUsersChoicesAreShownAndChanged(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	stored := func() string {
		return pgtest.Value[string](t, s.db, `SELECT concat_ws('|', locale, time_zone, quiet_start, quiet_end, category_preferences) FROM push_users`)
	}
	save := func(pairs ...string) visit {
		return s.post(root+"choices", append(pairs, "user", "ann", "app", "shop")...)
	}
	s.get(link("pushes", "user", "ann")).shows("None, so only the settings of each device apply")
	save("time_zone", "Europe/Pariss").answers(http.StatusBadRequest).shows("IANA name")
	save("quiet_start", "late", "quiet_end", "7:00").answers(http.StatusBadRequest).shows("times of day")
	save("locale", "fr", "time_zone", "Asia/Tokyo", "quiet_start", "00:00", "quiet_end", "24:00", "turn_off", "ads, <news>").
		shows("saved", "in the app shop", "Turned off <news> ads", "00:00–24:00: on now", "Asia/Tokyo").lacks("<news>")
	s.get(link("search", "q", "ann")).shows("User ann", "Locale fr")

	// The user makes other choices while the page is open.
	s.db.MustExec(t, `UPDATE push_users SET locale = 'pl', category_preferences = category_preferences || '{"tips": false}'`)
	save("locale", "fr", "was_locale", "fr", "time_zone", "Asia/Tokyo", "was_time_zone", "Asia/Tokyo", "was_quiet_start", "00:00", "was_quiet_end", "24:00",
		"was_off", "ads", "was_off", "<news>", "off", "ads")
	if got, want := stored(), `pl|Asia/Tokyo|{"ads": false, "tips": false, "<news>": true}`; got != want {
		t.Errorf("stored %s, want %s", got, want)
	}

	s.db.MustExec(t, `INSERT INTO push_devices (app_id, user_id, device_token, platform, quiet_start, quiet_end) VALUES ('shop', 'ann', 'aa', 'ios', '01:00', '02:00')`)
	s.get(link("pushes", "user", "ann")).shows("01:00–02:00 Asia/Tokyo")
}
