package relay_test

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestEachRowEndsInAnyEncoding(t *testing.T) {
	for encoding, c := range map[string]struct{ oddByte, end string }{
		"LATIN1":    {`E'caf\xe9'`, "delivered 1"},
		"SQL_ASCII": {`E'caf\xe9'`, "failed 0 invalid_payload"},
		"WIN1252":   {`E'\x81'`, "failed 0 invalid_payload"},
	} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			e := setupOn(t, pgtest.EmptyWith(t, `ENCODING '`+encoding+`' LOCALE 'C'`))
			e.apns.forToken(token(1), outbox.Result{Fault: outbox.FaultLane, Reason: "中 " + token(1) + strings.Repeat("é", 5000)})
			e.start()
			e.awaitLog("relay started")
			e.exec(`INSERT INTO push_templates (name, title) VALUES ('long', repeat('x', 5000))`)
			e.register("ann", 2)
			e.expectEnd(e.insert(`(device_token, platform, title) VALUES ('aa', 'ios', `+c.oddByte+`)`), c.end)
			e.expectEnd(e.insert(`(user_id, title) VALUES ('ann', `+c.oddByte+`)`), strings.Replace(c.end, "1", "0", 1))
			e.expectEnd(e.insert(`(device_token, platform, title, app_id) VALUES ('aa', 'ios', 'Hi', E'caf\xe9')`), "delivered 1")
			e.expectEnd(e.insert(`(user_id, template) VALUES ('ann', 'long')`), "delivered 0")

			long := e.push(1)
			e.awaitLane("held")
			e.expectEnd(e.push(3), "delivered 1")
			e.expectEnd(long, "failed 3 provider_unavailable")
		})
	}
}
