package httpapi

import (
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAUsersChoices(t *testing.T) {
	e := setup(t)
	const get, put = "GET /push/users/a%2Fb%20c", "PUT /push/users/a%2Fb%20c"
	stored := func() string {
		return pgtest.Value[string](t, e.DB, `SELECT concat_ws('|', user_id, locale, time_zone, quiet_start, quiet_end, category_preferences)
			FROM push_users WHERE app_id = 'default'`)
	}
	e.refuses(t, get, "", 404, "no choices")
	e.refuses(t, put, `{"quiet_start": "22:00"}`, 400, "set both or neither")
	e.call(t, get, "", 404)

	var calls sync.WaitGroup
	for _, body := range []string{
		`{"locale": "fr"}`, `{"time_zone": "Europe/Paris"}`, `{"quiet_start": "22:00", "quiet_end": "7:00"}`, `{"category_preferences": {"news": false}}`,
	} {
		calls.Go(func() { e.call(t, put, body, 200) })
	}
	calls.Wait()
	const whole = `a/b c|fr|Europe/Paris|22:00:00|07:00:00|{"news": false}`
	equal(t, "after calls that race", stored(), whole)
	e.call(t, put, e.call(t, get, "", 200), 200)
	e.call(t, put, `{"app_id": "shop", "locale": "de"}`, 200)
	contains(t, e.call(t, get+"?app_id=shop", "", 200), `"locale":"de","time_zone":null`)
	equal(t, "after putting back what was read", stored(), whole)

	e.call(t, put, `{"locale": null, "time_zone": "", "quiet_end": "08:00", "category_preferences": {"ads": false}}`, 200)
	equal(t, "after clearing", stored(), `a/b c|22:00:00|08:00:00|{"ads": false}`)

	e.refuses(t, put, `{"time_zone": "Mars/Olympus"}`, 400, "IANA name")
	e.refuses(t, put, `{"timezone": "UTC"}`, 400, "unknown field")
	e.refuses(t, put, `{"category_preferences": {"ads": "no"}}`, 400, "true or false")
	e.refuses(t, put, `{"user_id": "eve"}`, 400, "user_id differs")
	e.refuses(t, get+"?app=shop", "", 400, "use app_id")
	e.refuses(t, "GET /push/users/%00", "", 400, "without a NUL")
}
