package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/migrations"
)

type migrateFlags struct{ printOnly, supabase, repair, move bool }

func newMigrate() *cobra.Command {
	var flags migrateFlags
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Create or upgrade the tables",
		Long: `Create or upgrade the tables, and repair what a restore or a tool has broken, where
that loses nothing. It is safe to repeat, and to run from several processes at
once. serve does the same at its start, unless --no-migrate.`,
		Example: `  pushrelay migrate --database-url postgres://push@localhost/shop
  pushrelay migrate --print > pushrelay.sql
  pushrelay migrate --database-schema push --move`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if flags.printOnly {
				return printMigrations(cmd, flags.supabase)
			}
			return migrate(cmd, flags)
		},
	}
	cmd.Flags().BoolVar(&flags.printOnly, "print", false, "print the SQL for an empty database instead of connecting")
	cmd.Flags().BoolVar(&flags.supabase, "supabase", false, "also let signed-in Supabase users manage their own devices and choices")
	cmd.Flags().BoolVar(&flags.repair, "repair", false, "create whatever is missing, even a table that was dropped with its rows")
	cmd.Flags().BoolVar(&flags.move, "move", false, "first move the tables from their present schema to the one that is set")
	cmd.MarkFlagsMutuallyExclusive("print", "repair")
	cmd.MarkFlagsMutuallyExclusive("print", "move")
	addDatabaseFlags(cmd)
	return cmd
}

func printMigrations(cmd *cobra.Command, supabase bool) error {
	cfg, err := loadSettings(cmd)
	if err != nil {
		return err
	}
	url, _ := cfg.DatabaseURL() // Printing needs none.
	script, err := migrations.ScriptIn(cmp.Or(cfg.DatabaseSchema, dburl.SchemaIn(url)), supabase)
	if err != nil {
		return err
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), script)
	return err
}

func migrate(cmd *cobra.Command, flags migrateFlags) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	if flags.move {
		from, err := migrations.Move(ctx, pool)
		if err != nil {
			return fmt.Errorf("move the tables: %w", err)
		}
		if from != "" {
			fmt.Fprintf(out, "Moved the tables out of schema %s. Your app and every relay must now use the new one.\n", from)
		}
	}
	wasCurrent := migrations.Check(ctx, pool) == nil && !flags.supabase && !flags.repair
	err = migrations.Prepare(ctx, pool, migrations.Options{
		Repair: flags.repair, Supabase: flags.supabase,
		Report: func(text string) { fmt.Fprintln(out, "Note:", display.Line(text)) },
	})
	if err != nil {
		return err
	}
	if !wasCurrent {
		fmt.Fprint(out, "Migrated. ")
	}
	fmt.Fprintln(out, "The schema is up to date.")
	return nil
}
