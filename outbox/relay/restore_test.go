//go:build interop

package relay_test

import (
	"cmp"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// restored returns a migrated database into which e's data has been restored.
func (e *env) restored() *env {
	e.Helper()
	fresh, dump := setupOn(e.T, pgtest.New(e.T)), filepath.Join(e.TempDir(), "dump.sql")
	for _, command := range [][]string{
		{"pg_dump", "--data-only", "-f", dump, "-N", "push_river", "-T", "*.push_migrations*", "-T", "*.push_settings", e.db.URL},
		{"psql", "-v", "ON_ERROR_STOP=1", "-f", dump, fresh.db.URL},
	} {
		if output, err := exec.CommandContext(e.Context(), command[0], command[1:]...).CombinedOutput(); err != nil {
			e.Fatalf("%s: %v: %s", command[0], err, output)
		}
	}
	return fresh
}

func TestADataOnlyRestoreRepeatsNoEventAndKeepsReceiptsGood(t *testing.T) {
	old := setup(t)
	old.wantEvents(everyEvent...)
	old.apns.forToken(token(2), gone)
	old.register("ann", 1)
	old.register("bob", 2)
	old.register("cat", 3)
	old.exec(`INSERT INTO push_outbox (user_id, title, track) VALUES ('ann', 'Hi', true), ('bob', 'Hi', false);
		INSERT INTO push_campaigns (user_ids, title) VALUES ('{ann}', 'Hi')`)
	r := old.start()
	old.awaitQuiet()
	r.stop()
	old.exec(`SELECT push_unregister_user('cat')`)

	e := old.restored()
	webhook := e.wantEvents(everyEvent...)
	e.start()
	var receipt string
	for _, m := range old.apns.all() {
		receipt = cmp.Or(receipt, m.Receipt)
	}
	e.record(receipt, "opened", true)
	e.expectEvents(webhook, "device.deactivated cat logout", "push.opened ann delivered")
}

func TestACampaignGoesOnAfterADataOnlyRestoreAndRepeatsNothing(t *testing.T) {
	old := setup(t)
	old.addPhones(1500)
	old.changeAPNs(func(r *relay.Route) { r.RateLimit = 100 })
	old.apns.forToken(token(1), gone)
	id := old.campaign(toEveryone)
	r := old.start()
	old.apns.await(t, 20)
	r.stop()

	e := old.restored()
	e.start()
	e.expectCampaignEnd(id, "finished 1499 1 0 0")
	e.expectEachOnce(e.apns, 1500-len(old.apns.all()))
}
