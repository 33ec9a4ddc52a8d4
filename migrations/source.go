package migrations

import (
	"embed"
	"regexp"
	"strings"
)

//go:embed sql/*.sql
var files embed.FS

//go:embed supabase.sql
var supabaseSQL string

// migration is one file of sql/. The files and the table of versions follow
// goose's conventions.
type migration struct {
	version int
	sql     string
	// stepwise says that each statement runs alone, outside the other files' transaction.
	stepwise bool
}

var (
	// The annotations would confuse a user's own goose.
	annotation = regexp.MustCompile(`(?m)^-- \+goose .*\n`)
	comment    = regexp.MustCompile(`(?m)^\s*--.*\n`)
	statement  = regexp.MustCompile(`(?s)\S(?:\$\$.*?\$\$|'[^']*'|[^;])*;`)
)

var known = readMigrations()

func readMigrations() []migration {
	entries, _ := files.ReadDir("sql") // Embedded files are always there.
	all := make([]migration, len(entries))
	for i, entry := range entries {
		text, _ := files.ReadFile("sql/" + entry.Name())
		all[i] = migration{
			version:  i + 1,
			sql:      annotation.ReplaceAllString(string(text), ""),
			stepwise: strings.Contains(string(text), "+goose NO TRANSACTION"),
		}
	}
	return all
}

func (m migration) statements() []string {
	return statement.FindAllString(comment.ReplaceAllString(m.sql, ""), -1)
}

// inTransaction returns the SQL for tables that nobody else uses yet.
func (m migration) inTransaction() string {
	return strings.ReplaceAll(m.sql, " INDEX CONCURRENTLY ", " INDEX ")
}
