package migrations

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// The kinds of object, as DROP and ALTER spell them.
const (
	table    = "TABLE"
	view     = "VIEW"
	sequence = "SEQUENCE"
	routine  = "ROUTINE"
	trigger  = "TRIGGER"
	index    = "INDEX"
)

type object struct{ kind, name string }

func (o object) String() string {
	if o.kind == routine {
		return "function " + o.name
	}
	return strings.ToLower(o.kind) + " " + o.name
}

// definition is what the migrations say of an object.
type definition struct {
	// since is the version that creates it, and zero for what only Supabase gets.
	since int
	// until is the version that drops it, or zero.
	until int
	// columns are those that a table has in every version.
	columns []string
}

func (d definition) existsIn(version int) bool {
	return d.since > 0 && d.since <= version && (d.until == 0 || version < d.until)
}

var (
	creation = regexp.MustCompile(`\b(CREATE|DROP) (?:OR REPLACE |UNIQUE |UNLOGGED |CONSTRAINT )?` +
		`(TABLE|VIEW|SEQUENCE|FUNCTION|PROCEDURE|TRIGGER|INDEX) (?:CONCURRENTLY )?(?:IF (?:NOT )?EXISTS )?` +
		`(?:%\S+\.)?(push_\w+(?:(?:\([^)]*\))?,\s+push_\w+)*)`)
	arguments     = regexp.MustCompile(`\([^)]*\)`)
	column        = regexp.MustCompile(`(?m)^ {4}([a-z_]+) [a-z].*`)
	droppedColumn = regexp.MustCompile(`DROP COLUMN (?:IF EXISTS )?(\w+)`)
	word          = regexp.MustCompile(`\w+`)
)

// catalog reads the names of our objects from the SQL that creates them. The
// prefix alone does not tell: an app may have its own push_subscriptions.
var catalog = sync.OnceValue(func() map[object]definition {
	all := map[object]definition{}
	sources := append([]migration{{version: 1, sql: createVersionTableSQL}}, known...)
	for _, m := range append(sources, migration{sql: supabaseFile}) {
		for _, sql := range statements(m.sql) {
			define(all, m.version, sql)
		}
	}
	return all
})

func define(all map[object]definition, version int, sql string) {
	for _, match := range creation.FindAllStringSubmatch(sql, -1) {
		kind := match[2]
		if kind == "FUNCTION" || kind == "PROCEDURE" {
			kind = routine
		}
		for _, name := range word.FindAllString(arguments.ReplaceAllString(match[3], ""), -1) {
			d, seen := all[object{kind, name}]
			d.until = 0
			if !seen {
				d.since = version
			}
			if match[1] == "DROP" {
				d.until = version
			} else if kind == table {
				for _, c := range column.FindAllStringSubmatch(sql, -1) {
					d.columns = append(d.columns, c[1])
					if strings.Contains(c[0], " AS IDENTITY") {
						all[object{sequence, name + "_" + c[1] + "_seq"}] = definition{since: d.since}
					}
				}
			}
			all[object{kind, name}] = d
		}
	}
	if altered, ok := strings.CutPrefix(sql, "ALTER TABLE "); ok {
		target := object{table, word.FindString(altered)}
		for _, c := range droppedColumn.FindAllStringSubmatch(sql, -1) {
			d := all[target]
			d.columns = slices.DeleteFunc(d.columns, func(name string) bool { return name == c[1] })
			all[target] = d
		}
	}
}

// objectsIn lists what a version of the schema consists of.
func objectsIn(version int) []object {
	all := slices.SortedFunc(maps.Keys(catalog()), func(a, b object) int { return strings.Compare(a.String(), b.String()) })
	return slices.DeleteFunc(all, func(o object) bool { return !catalog()[o].existsIn(version) })
}

// namesOf returns the names of the objects of one kind.
func namesOf(kind string, objects []object) (names []string) {
	for _, o := range objects {
		if o.kind == kind {
			names = append(names, o.name)
		}
	}
	return names
}
