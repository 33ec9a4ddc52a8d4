package httpapi

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAUserIDMayBeANumber(t *testing.T) {
	e := setup(t)
	for _, id := range []string{"0", "-7", "9007199254740993", "123456789012345678901234567890"} {
		user := `"user_id": ` + id
		contains(t, e.call(t, register, `{"device_token":"aa","platform":"ios",`+user+`}`, 200), `"user_id":"`+id+`"`)
		contains(t, e.call(t, "PUT /push/users/"+id, `{`+user+`}`, 200), `"user_id":"`+id+`"`)
		e.call(t, send, `{`+user+`}`, 202)
		equal(t, "rows of "+id, pgtest.Value[int](t, e.DB, `SELECT count(*) FROM push_outbox WHERE user_id = $1`, id), 1)
	}
	for _, id := range []string{"42.0", "1e21", "true", "[42]"} {
		e.refuses(t, send, `{"user_id":`+id+`}`, 400, "user_id must be a string, or a whole number")
	}
}

func TestAnUnknownZoneCostsNoRegistration(t *testing.T) {
	e := setup(t)
	const device = `{"device_token":"aa","platform":"ios","time_zone":`
	mapped := e.call(t, register, device+`"GMT+05:30"}`, 200)
	contains(t, mapped, `"time_zone":"Asia/Kolkata"`)
	equal(t, "a warning", strings.Contains(mapped, "warning"), false)
	dropped := e.call(t, register, device+`"Etc/Unknown"}`, 200)
	contains(t, dropped, `"time_zone":null`)
	contains(t, dropped, `"warning":"time_zone is unknown`)
}
