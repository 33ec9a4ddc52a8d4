package console

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAPushsPageShowsItsReceipt(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	parent, delivered, failed := s.family()
	s.get("/console/pushes/"+parent).lacks("None has come back", "Opened")
	s.db.MustExec(t, `UPDATE push_outbox SET track = true, revision = revision + 1`)
	s.db.MustExec(t, `INSERT INTO push_receipt_times (push_id, parent_id, app_id, received_at, opened_at)
		VALUES ($1, $2, 'default', '2026-03-01 10:11:12Z', '2026-03-01 13:14:15Z')`, delivered, parent)
	s.get("/console/pushes/"+parent).shows("Received", "10:11:12", "Opened", "13:14:15")
	s.get("/console/pushes/"+delivered).shows("10:11:12", "13:14:15")
	s.get("/console/pushes/" + failed).shows("None has come back").lacks("10:11:12")
}

func TestAnEventsRowIsNamedAndHidesItsURL(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	id := pgtest.Value[string](t, s.db, `INSERT INTO push_outbox (event_type, device_token, payload, lane)
		VALUES ('push.failed', 'https://shop.example/a-long-secret-path', '{"type": "push.failed"}', 'events///default') RETURNING id::text`)
	s.get("/console/pushes/"+id).shows("Event push.failed").lacks("On the phone", "a-long-secret-path")
}
