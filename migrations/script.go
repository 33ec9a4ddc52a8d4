package migrations

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Script returns the SQL that does to an empty database what [Apply] does, and
// with supabase what [ApplySupabase] does too. It runs inside one transaction or
// outside any, and records the versions, so that Apply can upgrade from there.
func Script(supabase bool) (string, error) { return ScriptIn("", supabase) }

// ScriptIn is [Script] for a schema that it creates, or for the current one if
// the name is empty.
func ScriptIn(schema string, supabase bool) (string, error) {
	var script strings.Builder
	script.WriteString("-- pushrelay's schema. Run it as the role that the relay connects as.\n\n")
	if err := writeRiver(&script); err != nil {
		return "", fmt.Errorf("write River's migrations: %w", err)
	}
	if schema != "" {
		fmt.Fprintf(&script, "CREATE SCHEMA IF NOT EXISTS %[1]s;\n"+
			"SELECT set_config('pushrelay.search_path', current_setting('search_path'), false);\n"+
			"SET search_path = %[1]s;\n\n", pgx.Identifier{schema}.Sanitize())
	}
	script.WriteString(installSQL())
	if supabase {
		script.WriteString("\n" + supabaseSQL())
	}
	if schema != "" {
		script.WriteString("\nSELECT set_config('search_path', current_setting('pushrelay.search_path'), false);\n")
	}
	return script.String(), nil
}
