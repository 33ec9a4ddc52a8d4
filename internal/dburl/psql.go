package dburl

import (
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

var keywordOption = regexp.MustCompile(`\w+\s*=\s*(?:'(?:\\.|[^'\\])*'|(?:\\.|\S)*)`)

// ForPsql rewrites a connection string that [Parse] accepts for psql, which
// refuses an ORM's scheme and any option but libpq's own. The schema is among
// those left out, so a statement must name it.
func ForPsql(text string) string {
	text, _ = translate(text) // An error leaves nothing to print.
	config, err := pgconn.ParseConfig(text)
	if err != nil {
		return text
	}
	// What is not about the connection ends among the server's settings, and libpq knows three of those.
	foreign := func(option string) bool {
		key, _, _ := strings.Cut(option, "=")
		key = strings.TrimSpace(key)
		_, isSetting := config.RuntimeParams[key]
		return isSetting && key != "options" && key != "application_name" && key != "client_encoding"
	}
	if !strings.HasPrefix(text, "postgres://") {
		return strings.Join(slices.DeleteFunc(keywordOption.FindAllString(text, -1), foreign), " ")
	}
	address, query, _ := strings.Cut(text, "?")
	if query = strings.Join(slices.DeleteFunc(strings.Split(query, "&"), foreign), "&"); query != "" {
		address += "?" + query
	}
	return address
}
