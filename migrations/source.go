package migrations

import (
	"embed"
	"regexp"
	"strings"
)

//go:embed sql/*.sql
var files embed.FS

// migration is one file of sql/. The files and the table of versions follow
// goose's conventions.
type migration struct {
	version int
	sql     string
	// stepwise says that each statement runs alone, outside the other files' transaction.
	stepwise bool
}

// The annotations would confuse a user's own goose.
var annotation = regexp.MustCompile(`(?m)^-- \+goose .*\n`)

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

// inTransaction returns the SQL for tables that nobody else uses yet.
func (m migration) inTransaction() string {
	return strings.ReplaceAll(m.sql, " INDEX CONCURRENTLY ", " INDEX ")
}

// token matches what can end a statement, and what can hide its end.
var token = regexp.MustCompile(`--.*|'[^']*'|\$\w*\$|;`)

// statements splits our own SQL, and leaves out the comments outside function bodies.
func statements(sql string) (all []string) {
	var current strings.Builder
	for at := token.FindStringIndex(sql); at != nil; at = token.FindStringIndex(sql) {
		found := sql[at[0]:at[1]]
		current.WriteString(sql[:at[0]])
		sql = sql[at[1]:]
		switch found[0] {
		case '\'':
			current.WriteString(found)
		case '$':
			var body string
			body, sql, _ = strings.Cut(sql, found)
			current.WriteString(found + body + found)
		case ';':
			all = append(all, strings.TrimSpace(current.String()))
			current.Reset()
		}
	}
	return all
}
