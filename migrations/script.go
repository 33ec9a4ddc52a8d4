package migrations

import (
	"fmt"
	"regexp"
	"strings"
)

// Script returns the SQL that does to an empty database what [Apply] does, and
// with supabase what [ApplySupabase] does too. It runs inside one transaction or
// outside any, and records the versions, so that Apply can upgrade from there.
func Script(supabase bool) (string, error) {
	var script strings.Builder
	script.WriteString("-- pushrelay's schema. Run it as the role that the relay connects as.\n\n")
	if err := writeRiver(&script); err != nil {
		return "", fmt.Errorf("write River's migrations: %w", err)
	}
	script.WriteString(installSQL())
	if supabase {
		script.WriteString("\n" + supabaseSQL)
	}
	return script.String(), nil
}

// River adds the state 'pending' in one migration and uses it in a later one,
// which PostgreSQL refuses within a transaction. Declared from the start, the
// addition has nothing to do.
var riverStates = regexp.MustCompile(`(?s)AS ENUM\s*\([^)]*'discarded',`)

func writeRiver(script *strings.Builder) error {
	migrator, err := riverMigrator(nil)
	if err != nil {
		return err
	}
	fmt.Fprintf(script, "CREATE SCHEMA IF NOT EXISTS %s;\n\n", RiverSchema)
	versions := migrator.AllVersions()
	for _, migration := range versions {
		sql := strings.ReplaceAll(migration.SQLUp, "/* TEMPLATE: schema */", RiverSchema+".")
		script.WriteString(riverStates.ReplaceAllString(sql, "$0 'pending',") + "\n")
	}
	fmt.Fprintf(script, "INSERT INTO %s.river_migration (line, version) SELECT 'main', generate_series(1, %d);\n%s\n\n",
		RiverSchema, len(versions), sealRiverSQL)
	return nil
}
