package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/query"
)

type cancelFlags struct {
	filter      query.OpenFilter
	all, dryRun bool
}

func newCancel() *cobra.Command {
	var f cancelFlags
	cmd := &cobra.Command{
		Use:   "cancel [ID...]",
		Short: "Cancel rows that have not been sent",
		Long: `Cancel the waiting rows with the given ids, or all that match the flags. A push
that is already on its way to the provider may still arrive.

To cancel a campaign, run pushrelay campaigns cancel.`,
		Example: `  pushrelay cancel 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11
  pushrelay cancel --idempotency-key reminder-1001
  pushrelay cancel --user 42 --category marketing --dry-run`,
		RunE: func(cmd *cobra.Command, ids []string) error { return cancelRows(cmd, f, ids) },
	}
	cmd.Flags().StringVar(&f.filter.IdempotencyKey, "idempotency-key", "", "only rows with this `key`")
	cmd.Flags().StringVar(&f.filter.User, "user", "", "only rows for the user with this `id`")
	cmd.Flags().StringVar(&f.filter.Category, "category", "", "only rows of the category with this `name`")
	cmd.Flags().StringVar(&f.filter.App, "app", "", "only the app with this `id`")
	cmd.Flags().BoolVar(&f.all, "all", false, "every waiting push")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "count the rows and change nothing")
	addDatabaseFlags(cmd)
	return cmd
}

func cancelRows(cmd *cobra.Command, f cancelFlags, ids []string) error {
	if err := refuseEmptyFlags(cmd, "idempotency-key", "user", "category", "app"); err != nil {
		return err
	}
	if filtered := f != (cancelFlags{dryRun: f.dryRun}); filtered == (len(ids) > 0) {
		return usagef("give either ids, or some of --idempotency-key, --user, --category, --app and --all")
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()

	ctx := cmd.Context()
	var chosen []string
	if len(ids) > 0 {
		chosen, err = chooseRows(ctx, pool, ids, "only a waiting row can be cancelled", func(row query.Row) bool { return !row.Status.Final() })
	} else {
		chosen, err = query.FindOpen(ctx, pool, f.filter)
	}
	if err != nil {
		return err
	}
	if f.dryRun {
		fmt.Fprintf(cmd.OutOrStdout(), "Would cancel %s.\n", counted(len(chosen), "row"))
		return nil
	}
	done, err := query.CancelAll(ctx, pool, chosen)
	fmt.Fprintf(cmd.OutOrStdout(), "Cancelled %s.\n", counted(done, "row"))
	return err
}
