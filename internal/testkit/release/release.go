// Package release holds what release dec3681 left behind, and tests two promises
// against it: a program written for the release keeps working, and what users
// stored opens whole. The files in testdata were recorded from that release.
package release

import (
	_ "embed"
	"regexp"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

//go:embed testdata/database.sql
var dump string

// SupabaseSQL is what the release's migrate --supabase ran.
//
//go:embed testdata/supabase.sql
var SupabaseSQL string

// By this time the dump's leases had ended, and its retries were due.
var recordedAt = time.Date(2026, 12, 23, 3, 53, 0, 0, time.UTC)

var recordedTime = regexp.MustCompile(`'2026-12-23 [0-9:.]+\+00'`)

// Database returns one whose relay was killed a minute ago, with rows in every
// state. The role shop has the documented grants.
func Database(t testing.TB) *pgtest.DB {
	t.Helper()
	db := pgtest.Empty(t)
	Load(t, db)
	return db
}

// Load makes an empty database into what [Database] returns.
func Load(t testing.TB, db *pgtest.DB) {
	t.Helper()
	db.CreateRoles(t, "shop")
	const layout = "'2006-01-02 15:04:05.999999-07'"
	age := time.Since(recordedAt)
	db.MustExec(t, recordedTime.ReplaceAllStringFunc(dump, func(text string) string {
		moment, _ := time.Parse(layout, text) // The pattern has checked it.
		return moment.Add(age).Format(layout)
	}))
	db.Reset() // A dump empties the session's search path.
}
