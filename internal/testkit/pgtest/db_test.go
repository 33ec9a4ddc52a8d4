package pgtest_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestEachTestOwnsItsDatabaseAsAnOrdinaryRole(t *testing.T) {
	for _, name := range []string{"first", "second", "third"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.Empty(t)
			db.MustExec(t, "CREATE SCHEMA extra; CREATE TABLE notes (name text)")
			db.MustExec(t, "INSERT INTO notes VALUES ($1)", name)
			if got := pgtest.Value[string](t, db, "SELECT string_agg(name, ',') FROM notes"); got != name {
				t.Errorf("notes = %q, want %q", got, name)
			}
			if pgtest.Value[bool](t, db, "SELECT rolsuper OR rolcreatedb FROM pg_roles WHERE rolname = current_user") {
				t.Error("the owner is no ordinary role")
			}
		})
	}
}

func TestAwaitOutlastsNoRowNullAndFalse(t *testing.T) {
	db := pgtest.Empty(t)
	db.MustExec(t, "CREATE SEQUENCE polls")
	db.Await(t, `WITH poll AS (SELECT nextval('polls') AS n) SELECT CASE WHEN n > 2 THEN n > 3 END FROM poll WHERE n > 1`)
	if polls := pgtest.Value[int](t, db, "SELECT last_value FROM polls"); polls != 4 {
		t.Errorf("returned after %d polls, want 4", polls)
	}
}

func TestMigratedDatabasesShareNoRows(t *testing.T) {
	for _, user := range []string{"ann", "bob"} {
		t.Run(user, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.MustExec(t, "INSERT INTO push_outbox (user_id, title) VALUES ($1, 'Hello')", user)
			if got := pgtest.Value[string](t, db, "SELECT string_agg(user_id, ',') FROM push_outbox"); got != user {
				t.Errorf("rows are for %q, want %q", got, user)
			}
		})
	}
}
