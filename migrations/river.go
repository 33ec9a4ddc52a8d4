package migrations

import (
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

// RiverSchema keeps the relay's jobs apart from those of an app that uses River
// too: in a shared schema, either leader would discard the other's stuck jobs.
const RiverSchema = "push_river"

const sealRiverSQL = `REVOKE ALL ON ALL FUNCTIONS IN SCHEMA ` + RiverSchema + ` FROM PUBLIC;`

// emptyRiverSQL keeps the schema itself, which the role may not be able to create.
const emptyRiverSQL = `DO $$ DECLARE target text; BEGIN
	FOR target IN
		SELECT 'TABLE IF EXISTS ' || oid::regclass FROM pg_class WHERE relnamespace = to_regnamespace('` + RiverSchema + `') AND relkind = 'r'
		UNION ALL SELECT 'ROUTINE IF EXISTS ' || oid::regprocedure FROM pg_proc WHERE pronamespace = to_regnamespace('` + RiverSchema + `')
		UNION ALL SELECT 'TYPE IF EXISTS ' || oid::regtype FROM pg_type WHERE typnamespace = to_regnamespace('` + RiverSchema + `') AND typtype = 'e'
	LOOP
		EXECUTE 'DROP ' || target || ' CASCADE';
	END LOOP;
END $$`

func riverMigrator(pool *pgxpool.Pool) (*rivermigrate.Migrator[pgx.Tx], error) {
	return rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Schema: RiverSchema, Logger: slog.New(slog.DiscardHandler)})
}

func (in installation) riverIsBehind() bool {
	migrator, err := riverMigrator(nil)
	return err != nil || in.riverVersion < len(migrator.AllVersions()) || !in.riverHasJobs
}

// migrateRiver starts afresh if River's versions or jobs are gone. That loses
// nothing, since a relay makes its jobs again from the rows of our own tables.
func migrateRiver(ctx context.Context, pool *pgxpool.Pool, in installation) error {
	if !in.riverIsBehind() {
		return nil
	}
	if err := createSchema(ctx, pool, RiverSchema); err != nil {
		return err
	}
	if in.riverVersion == 0 || !in.riverHasJobs {
		if err := briefly(ctx, pool, execute(ctx, emptyRiverSQL)); err != nil {
			return err
		}
	}
	migrator, err := riverMigrator(pool)
	if err != nil {
		return err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return err
	}
	_, err = pool.Exec(ctx, sealRiverSQL)
	return err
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
