package migrations_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAUsersChoicesAreCheckedAndErased(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	expect(t, db, `INSERT INTO push_users (app_id, user_id, locale, time_zone, category_preferences)
		VALUES (NULL, 'ann', '', '', 'null'), ('shop', 'ann', 'fr', 'Europe/Paris', '{"news": false}')
		RETURNING app_id, locale IS NULL, time_zone IS NULL, category_preferences`, "default|t|t|{}", `shop|f|f|{"news": false}`)

	for change, rule := range map[string]string{
		`user_id = ''`:                            "push_users_user_id_is_set",
		`user_id = repeat('a', 256)`:              "push_users_user_id_length",
		`locale = repeat('a', 256)`:               "push_users_locale_length",
		`quiet_start = '22:00'`:                   "push_users_quiet_hours_are_whole",
		`time_zone = 'Mars/Olympus'`:              "push_users_time_zone_is_known",
		`category_preferences = '{"news": "no"}'`: "push_users_category_preferences_shape",
		`category_preferences = '["news"]'`:       "push_users_category_preferences_shape",
	} {
		expectRefusal(t, db, `UPDATE push_users SET `+change, rule)
	}

	const left = `SELECT app_id FROM push_users ORDER BY 1`
	expect(t, db, `SELECT push_unregister_user('ann');`+left, "default", "shop")
	expect(t, db, `SELECT push_unregister_user('ann', erase => true);`+left, "shop")
}

func TestEveryChangeToATemplateChangesItsVersion(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	seen := map[string]string{}
	for _, change := range []string{
		`SELECT`,
		`INSERT INTO push_templates (name, locale, title) VALUES ('hi', NULL, 'Hi')`,
		`INSERT INTO push_templates (name, locale, title) VALUES ('hi', 'fr', 'Hi')`,
		`UPDATE push_templates SET title = NULL, body = 'Hi'`,
		`UPDATE push_templates SET payload = '{}' WHERE locale = 'fr'`,
		`UPDATE push_templates SET locale = 'de' WHERE locale = 'fr'`,
		`DELETE FROM push_templates WHERE locale = ''`,
	} {
		version, err := run(t, db, change+`; SELECT bit_xor(digest) FROM push_templates WHERE app_id = 'default' AND name = 'hi'`)
		if err != nil {
			t.Fatal(err)
		}
		if earlier, ok := seen[version]; ok {
			t.Errorf("%s gave the same version as %s", change, earlier)
		}
		seen[version] = change
	}
	expectRefusal(t, db, `UPDATE push_templates SET body = repeat('a', 131073)`, "push_templates_content_length")
	expectRefusal(t, db, `UPDATE push_templates SET name = ''`, "push_templates_name_is_set")
}
