package hasura_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const manual = "../docs/hasura.md"

func TestManualShowsTheExamplesTemplate(t *testing.T) {
	template := load[table](t, "example/public_orders.yaml").Triggers[0].Transform.Body.Template
	if !strings.Contains(read(t, manual), template) {
		t.Errorf("%s lacks %s", manual, template)
	}
}

// The trigger stands in for Hasura's, which likewise runs as the writer and
// calls a function in hdb_catalog that inserts into event_log.
func TestManualsGrantsLetAnotherRoleInsert(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	engine, err := pgx.Connect(t.Context(), db.AdminURL)
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close(t.Context())
	grants := regexp.MustCompile(`GRANT .* hdb_catalog.*;`).FindAllString(read(t, manual), -1)
	if len(grants) == 0 {
		t.Fatal("the manual has no grants")
	}
	const insert = "INSERT INTO push_outbox (topic) VALUES ('news')"
	for _, step := range append([]string{`
		CREATE SCHEMA hdb_catalog;
		CREATE TABLE hdb_catalog.event_log (row_id uuid);
		CREATE FUNCTION hdb_catalog.record(uuid) RETURNS void LANGUAGE sql AS 'INSERT INTO hdb_catalog.event_log VALUES ($1)';
		CREATE FUNCTION hdb_catalog.capture() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM hdb_catalog.record(NEW.id); RETURN NULL; END';
		CREATE TRIGGER capture AFTER INSERT ON push_outbox FOR EACH ROW EXECUTE FUNCTION hdb_catalog.capture()`,
	}, grants...) {
		if _, err := db.Exec(t.Context(), insert); err == nil && strings.HasPrefix(step, "GRANT") {
			t.Errorf("not needed: %s", step)
		}
		if _, err := engine.Exec(t.Context(), strings.ReplaceAll(step, "my_app, pushrelay", db.Config().ConnConfig.User)); err != nil {
			t.Fatal(err)
		}
	}
	db.MustExec(t, insert)
}
