package hasura_test

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/server/httpapi"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestOrderExampleSendsOncePerEvent(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, read(t, "example/orders.sql"))
	orders := load[table](t, "example/public_orders.yaml")
	existsInDatabase(t, db, orders)
	hasColumns(t, db, orders.Table, "id", "user_id", "status")

	// Kriti puts a value bare into a string, and as JSON anywhere else.
	template := orders.Triggers[0].Transform.Body.Template
	body := strings.NewReplacer(
		"{{$body.id}}", `"the-event"`,
		"{{$body.event.data.new.id}}", "7",
		"{{$body.event.data.new.user_id}}", "42",
		"{{$body.event.data.new.status}}", "shipped",
	).Replace(template)
	api := httpapi.New(httpapi.Config{Pool: db.Pool})
	if first, retry := post(t, api, "/push/send", body, 202), post(t, api, "/push/send", body, 202); first != retry {
		t.Errorf("the retry got %s, and the first call %s", retry, first)
	}
	got := pgtest.Value[string](t, db, "SELECT string_agg(concat_ws('|', user_id, title, body, data, idempotency_key), ', ') FROM push_outbox")
	if want := `42|Order 7|Your order is shipped|{"order_id": 7}|the-event`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
