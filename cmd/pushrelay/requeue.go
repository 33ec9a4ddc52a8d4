package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

type requeueFlags struct {
	code             outbox.Code
	app, campaign    string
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
  pushrelay requeue --code credentials --since 2h --dry-run
  pushrelay requeue --campaign 5b0e7c1e-3a55-4d0c-9a4e-0c1f6f2d8b77`,
		RunE: func(cmd *cobra.Command, ids []string) error { return requeue(cmd, f, ids) },
	}
	addChoiceFlag(cmd, &f.code, "code", "only this error code", outbox.CodeCredentials, outbox.CodeProviderUnavailable,
		outbox.CodeRateLimited, outbox.CodeNotConfigured, outbox.CodeRejected, outbox.CodeExpired,
		outbox.CodeInvalidPayload, outbox.CodeInvalidTemplate, outbox.CodePayloadTooLarge, outbox.CodeInvalidToken, outbox.CodeUnregistered)
	cmd.Flags().Var(&f.since, "since", "only rows that failed within this time, such as 2h or 7d")
	cmd.Flags().Var(&f.olderThan, "older-than", "only rows that failed longer ago than this")
	cmd.Flags().StringVar(&f.app, "app", "", "only the app with this `id`")
	cmd.Flags().StringVar(&f.campaign, "campaign", "", "only the devices of the campaign with this `id`")
	cmd.Flags().BoolVar(&f.all, "all", false, "every failed row")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "count the rows and change nothing")
	addDatabaseFlags(cmd)
	return cmd
}

func requeue(cmd *cobra.Command, f requeueFlags, ids []string) error {
	if err := refuseEmptyFlags(cmd, "app", "campaign"); err != nil {
		return err
	}
	if filtered := f != (requeueFlags{dryRun: f.dryRun}); filtered == (len(ids) > 0) {
		return usagef("give either ids, or some of --code, --since, --older-than, --app, --campaign and --all")
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()

	ctx := cmd.Context()
	if f.campaign != "" {
		campaign, err := query.GetCampaign(ctx, pool, f.campaign)
		if err != nil {
			return fmt.Errorf("--campaign: %w", err)
		}
		if campaign.Status == query.CampaignCancelled {
			return &query.EndedError{Status: campaign.Status}
		}
		f.campaign = campaign.ID
	}
	var chosen []string
	var chosenAt time.Time
	if len(ids) > 0 {
		chosen, err = chooseRows(ctx, pool, ids, "only failed rows are re-queued", hasFailed)
	} else {
		chosen, err = query.FindFailed(ctx, pool, query.FailedFilter{
			Code: f.code, App: f.app, Campaign: f.campaign, Within: f.since.Duration, OlderThan: f.olderThan.Duration,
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

func hasFailed(row query.Row) bool {
	return row.Status == outbox.StatusFailed || slices.ContainsFunc(row.Children, hasFailed)
}
