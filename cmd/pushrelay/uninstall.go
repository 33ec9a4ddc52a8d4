package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/migrations"
)

func newUninstall() *cobra.Command {
	var confirmed bool
	cmd := &cobra.Command{
		Use:   "uninstall",
		Short: "Drop the tables, with all their rows",
		Long: `Drop pushrelay's tables, views and functions, with all their rows. Stop every relay
first. It drops nothing of your own, and refuses while something of yours depends
on them. Without --yes it only says what it would drop.`,
		Example: `  pushrelay devices export > devices.csv
  pushrelay uninstall --yes`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return uninstall(cmd, confirmed) },
	}
	cmd.Flags().BoolVar(&confirmed, "yes", false, "really drop them")
	addDatabaseFlags(cmd)
	return cmd
}

func uninstall(cmd *cobra.Command, confirmed bool) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	removal, err := migrations.Uninstall(cmd.Context(), pool, !confirmed)
	if err != nil {
		return err
	}
	what := fmt.Sprintf("%s in schema %s", counted(removal.Objects, "object"), removal.Schema)
	if len(removal.Filled) > 0 {
		what += ", with the rows of " + strings.Join(removal.Filled, ", ")
	}
	switch {
	case removal.Objects == 0:
		fmt.Fprintf(cmd.OutOrStdout(), "pushrelay is not installed in schema %s.\n", removal.Schema)
	case confirmed:
		fmt.Fprintf(cmd.OutOrStdout(), "Dropped %s.\n", what)
	default:
		return fmt.Errorf("this would drop %s, for good: add --yes to do it", what)
	}
	return nil
}
