package migrations_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const somebodyWaits = `SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`

func TestARegistrationThatWaitsForAnotherGivesOneRow(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const phone = `, 'ios', device_id => 'phone', user_id => `
	for _, c := range []struct{ name, before, first, second, want string }{
		{"the same token", "", `'aa', 'ios', user_id => 'ann'`, `'AA', 'ios'`, "aa|ann"},
		{"two users", "", `'aa'` + phone + `'ann'`, `'aa'` + phone + `'bob'`, "aa|bob"},
		{"two first tokens", "", `'aa'` + phone + `'ann'`, `'bb'` + phone + `'ann'`, "bb|ann"},
		{"two rotations", registering(annsPhone), `'bb'` + phone + `'ann'`, `'cc'` + phone + `'ann'`, "cc|ann"},
		{"the same rotation", registering(annsPhone), `'bb'` + phone + `'ann'`, `'bb'` + phone + `'ann'`, "bb|ann"},
	} {
		t.Run(c.name, func(t *testing.T) {
			db.MustExec(t, `DELETE FROM push_devices;`+c.before)
			first, err := db.Begin(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			defer first.Rollback(t.Context()) //nolint:errcheck // It has committed unless the test failed.
			if _, err := first.Exec(t.Context(), registering(c.first)); err != nil {
				t.Fatal(err)
			}
			var second errgroup.Group
			second.Go(func() error { _, err := db.Exec(t.Context(), registering(c.second)); return err })
			db.Await(t, somebodyWaits)
			if err := first.Commit(t.Context()); err != nil {
				t.Fatal(err)
			}
			if err := second.Wait(); err != nil {
				t.Fatal(err)
			}
			expect(t, db, `SELECT device_token, user_id FROM push_devices`, c.want)
		})
	}
}

func TestACrowdOfRegistrationsGivesOneRowAndNoError(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	var crowd errgroup.Group
	for worker := range 6 {
		crowd.Go(func() error {
			for round := range 20 {
				arguments := fmt.Sprintf(`'%02x%02x', 'ios', user_id => 'ann', device_id => '%d'`, round, worker%3, round)
				if _, err := db.Exec(t.Context(), registering(arguments)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := crowd.Wait(); err != nil {
		t.Fatal(err)
	}
	expect(t, db, `SELECT count(*), count(DISTINCT device_id) FROM push_devices`, "20|20")
}

func TestAnOldSnapshotGetsASerializationFailure(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	old, err := db.Begin(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer old.Rollback(t.Context()) //nolint:errcheck // Nothing is to be kept.
	if _, err := old.Exec(t.Context(), `SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT FROM push_devices`); err != nil {
		t.Fatal(err)
	}
	db.MustExec(t, registering(annsPhone))
	_, err = old.Exec(t.Context(), registering(annsPhone))
	if failure, ok := errors.AsType[*pgconn.PgError](err); !ok || failure.Code != "40001" {
		t.Errorf("got %v", err)
	}
}
