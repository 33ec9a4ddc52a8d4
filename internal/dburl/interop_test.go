//go:build interop

package dburl_test

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestTheSchemaPassesAPoolerAndReachesNoOtherClient(t *testing.T) {
	db := pgtest.Empty(t)
	url := db.Pooler(t, "transaction")
	useEveryKindOfStatement(t, db, url)

	other, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close(t.Context())
	for range 5 {
		var path string
		if err := other.QueryRow(t.Context(), `SHOW search_path`, pgx.QueryExecModeExec).Scan(&path); err != nil || path != `"$user", public` {
			t.Fatalf("another client's path is %q (%v)", path, err)
		}
	}
}
