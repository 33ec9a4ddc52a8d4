package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

type requeueFlags struct {
	code             outbox.Code
	app              string
	since, olderThan duration
	all, dryRun      bool
}

func newRequeue() *cobra.Command {
	var f requeueFlags
	cmd := &cobra.Command{
		Use:   "requeue [ID...]",
		Short: "Send failed rows again",
		Long: `Set failed rows back to pending: those with the given ids, or all that match the
flags. Of a user's row, only the devices that failed are tried again.`,
		Example: `  pushrelay requeue 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11
  pushrelay requeue --code credentials --since 2h --dry-run`,
		RunE: func(cmd *cobra.Command, ids []string) error { return requeue(cmd, f, ids) },
	}
	addChoiceFlag(cmd, &f.code, "code", "only this error code", outbox.CodeCredentials, outbox.CodeProviderUnavailable,
		outbox.CodeRateLimited, outbox.CodeNotConfigured, outbox.CodeRejected, outbox.CodeExpired,
		outbox.CodeInvalidPayload, outbox.CodePayloadTooLarge, outbox.CodeInvalidToken, outbox.CodeUnregistered)
	cmd.Flags().Var(&f.since, "since", "only rows that failed within this time, such as 2h or 7d")
	cmd.Flags().Var(&f.olderThan, "older-than", "only rows that failed longer ago than this")
	cmd.Flags().StringVar(&f.app, "app", "", "only the app with this `id`")
	cmd.Flags().BoolVar(&f.all, "all", false, "every failed row")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "count the rows and change nothing")
	addDatabaseFlags(cmd)
	return cmd
}

func requeue(cmd *cobra.Command, f requeueFlags, ids []string) error {
	if filtered := f != (requeueFlags{dryRun: f.dryRun}); filtered == (len(ids) > 0) {
		return usagef("give either ids, or some of --code, --since, --older-than, --app and --all")
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()

	ctx := cmd.Context()
	var chosen []string
	var chosenAt time.Time
	if len(ids) > 0 {
		chosen, err = failedAmong(ctx, pool, ids)
	} else {
		chosen, err = query.FindFailed(ctx, pool, query.FailedFilter{
			Code: f.code, App: f.app, Within: f.since.Duration, OlderThan: f.olderThan.Duration,
		})
	}
	if err == nil {
		chosenAt, err = query.Now(ctx, pool)
	}
	if err != nil {
		return err
	}
	if f.dryRun {
		fmt.Fprintf(cmd.OutOrStdout(), "Would re-queue %s.\n", counted(len(chosen), "row"))
		return nil
	}
	done, err := query.RequeueFailed(ctx, pool, chosen, chosenAt)
	fmt.Fprintf(cmd.OutOrStdout(), "Re-queued %s.\n", counted(done, "row"))
	return err
}

// failedAmong refuses all the ids unless each has something to send again.
func failedAmong(ctx context.Context, pool *pgxpool.Pool, ids []string) ([]string, error) {
	isFailed := func(row query.Row) bool { return row.Status == outbox.StatusFailed }
	var chosen []string
	for _, id := range ids {
		row, err := query.Get(ctx, pool, id)
		switch {
		case errors.Is(err, query.ErrBadID):
			return nil, usageError{err}
		case err != nil:
			return nil, fmt.Errorf("%s: %w", id, err)
		case !isFailed(row) && !slices.ContainsFunc(row.Children, isFailed):
			return nil, fmt.Errorf("%s is %s, and only failed rows are re-queued: nothing was changed", row.ID, row.Status)
		}
		chosen = append(chosen, row.ID)
	}
	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}
