//go:build interop

package migrations_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

func tool(t *testing.T, dir string, command ...string) string {
	t.Helper()
	process := exec.CommandContext(t.Context(), command[0], command[1:]...)
	process.Dir = dir
	output, err := process.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command[0], err, output)
	}
	return string(output)
}

func TestADumpLoadedIntoSupabaseIsSealedAgain(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"--schema-only", "--no-acl", "--no-comments"} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			source, _ := newSupabase(t)
			applySupabase(t, source)
			source.MustExec(t, insertPush)
			want, err := run(t, source, grantsToOutsiders)
			if err != nil {
				t.Fatal(err)
			}
			db, dir := pgtest.Empty(t), t.TempDir()
			imitateSupabase(t, db)
			tool(t, dir, "pg_dump", "-Fc", "-f", "dump", "-N", "auth", source.URL)
			tool(t, dir, "pg_restore", "--exit-on-error", flags, "-d", db.URL, "dump")
			expect(t, db, `SELECT has_table_privilege('anon', 'push_outbox', 'SELECT')`, "t")
			expectWords(t, audit(t, db), "anon has")

			apply(t, db)
			expect(t, db, grantsToOutsiders, want)
			expectWords(t, audit(t, db))
		})
	}
}

func TestAReleasesDumpWithoutGrantsOrRowsMigrates(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"--no-acl", "--schema-only"} {
		db, dir := pgtest.Empty(t), t.TempDir()
		tool(t, dir, "pg_dump", "-Fc", "-f", "dump", release.Database(t).URL)
		tool(t, dir, "pg_restore", "--exit-on-error", flags, "-d", db.URL, "dump")
		apply(t, db)
		expect(t, db, rightsOf("public"))
		expect(t, db, insertPush+` RETURNING lane`, "users///default")
		expectWords(t, audit(t, db))
	}
}

func TestRailsLoadsItsOwnDumpAndMigrateCompletesIt(t *testing.T) {
	t.Parallel()
	source, db := pgtest.New(t), pgtest.Empty(t)
	tool(t, t.TempDir(), "ruby", "-ractive_record", "-e", `
		ActiveRecord::Base.establish_connection(ARGV[0])
		File.open("schema.rb", "w") { |file| ActiveRecord::SchemaDumper.dump(ActiveRecord::Base.connection, file) }
		abort File.read("schema.rb") if File.read("schema.rb").include?("Could not dump")
		ActiveRecord::Base.establish_connection(ARGV[1])
		load "schema.rb"`, source.URL, db.URL)
	expect(t, db, `SELECT count(*) FROM push_outbox`, "0")
	apply(t, db)
	expectWhole(t, db, "public")
}

func TestDrizzleLeavesASchemaOfOurOwnAlone(t *testing.T) {
	t.Parallel()
	db, dir := inSchema(t, pgtest.Empty(t), "push"), t.TempDir()
	apply(t, db)
	schema := `import { pgTable, text } from 'drizzle-orm/pg-core'; export const orders = pgTable('orders', { status: text('status') })`
	if err := os.WriteFile(filepath.Join(dir, "schema.ts"), []byte(schema), 0o600); err != nil {
		t.Fatal(err)
	}
	tool(t, dir, "npm", "install", "--prefer-offline", "--no-audit", "--prefix", ".", "drizzle-kit@0.31.11", "drizzle-orm@0.45.4", "pg@8.23.1")
	push := func(db *pgtest.DB) string {
		return tool(t, dir, "node_modules/.bin/drizzle-kit", "push", "--force", "--dialect=postgresql", "--schema=schema.ts", "--url="+db.URL)
	}
	if output := push(db); !strings.Contains(output, "Changes applied") {
		t.Fatal(output)
	}
	expect(t, db, everythingInPublic, "orders")
	expectWhole(t, db, "push")

	// In public it drops what it does not know.
	db = pgtest.New(t)
	db.MustExec(t, `CREATE TABLE orders (status text)`)
	push(db)
	expectError(t, migrations.Check(t.Context(), db.Pool), "it lacks")
	apply(t, db)
	expectWhole(t, db, "public")
}
