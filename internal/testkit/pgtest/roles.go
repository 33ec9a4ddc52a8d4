package pgtest

import "testing"

// CreateRoles makes roles that cannot log in, unless another test has: all
// databases share their roles.
func (db *DB) CreateRoles(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		err := administer(`DO $$ BEGIN CREATE ROLE ` + name + `; EXCEPTION WHEN duplicate_object OR unique_violation THEN NULL; END $$`)
		if err != nil {
			t.Fatalf("pgtest: create the role %s: %v", name, err)
		}
	}
}
