package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/query"
)

const campaignArgument = "the campaign's id, as pushrelay campaigns list shows it"

func newCampaigns() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "campaigns",
		Short: "Send one message to many devices, and follow or stop it",
		Long: `A campaign sends one message to every device of an app, or to a list of users.

To send again to the devices that failed, run pushrelay requeue --campaign ID.`,
		Example: `  pushrelay campaigns create --everyone --title "Half price today" --wait
  pushrelay campaigns list`,
	}
	cmd.AddCommand(newCampaignsCreate(), newCampaignsList(), newCampaignsShow(),
		newCampaignControl("pause", "Stop sending until the campaign is resumed", query.PauseCampaign, query.CampaignPaused),
		newCampaignControl("resume", "Let a paused campaign go on, or a failed one try again", query.ResumeCampaign,
			query.CampaignPending, query.CampaignSending),
		newCampaignControl("cancel", "End a campaign for good", query.CancelCampaign, query.CampaignCancelled),
		newCampaignsRate())
	return cmd
}

// withCampaign runs work with a pool, and turns a malformed id into a mistake of usage.
func withCampaign(cmd *cobra.Command, work func(context.Context, *pgxpool.Pool) error) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	if err = work(cmd.Context(), pool); errors.Is(err, query.ErrBadID) {
		return usagef("%w: pushrelay campaigns list shows the ids", query.ErrBadID)
	}
	return err
}

func newCampaignsList() *cobra.Command {
	var filter query.CampaignFilter
	var limit uint16
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the latest campaigns",
		Example: "  pushrelay campaigns list --status sending",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withCampaign(cmd, func(ctx context.Context, pool *pgxpool.Pool) error {
				filter.Limit = int(limit) + 1
				found, err := query.ListCampaigns(ctx, pool, filter)
				if err != nil {
					return err
				}
				if len(found) > int(limit) {
					found = found[:limit]
					defer cmd.PrintErrln("There are older campaigns: raise --limit to see them.")
				}
				if asJSON {
					return printJSON(cmd.OutOrStdout(), found)
				}
				return printTable(cmd.OutOrStdout(), campaignTable(found))
			})
		},
	}
	cmd.Flags().StringVar(&filter.App, "app", "", "only the app with this `id`")
	addChoiceFlag(cmd, &filter.Status, "status", "only campaigns in this state", query.CampaignStatuses...)
	cmd.Flags().Uint16Var(&limit, "limit", 20, "the `number` of campaigns to list")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	addDatabaseFlags(cmd)
	return cmd
}

func newCampaignsShow() *cobra.Command {
	var follow followFlags
	cmd := &cobra.Command{
		Use:     "show ID",
		Short:   "Show a campaign's progress and its failures",
		Example: "  pushrelay campaigns show 5b0e7c1e-3a55-4d0c-9a4e-0c1f6f2d8b77 --wait",
		Args:    oneArgument(campaignArgument),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withCampaign(cmd, func(_ context.Context, pool *pgxpool.Pool) error { return follow.report(cmd, pool, args[0]) })
		},
	}
	follow.addTo(cmd)
	addDatabaseFlags(cmd)
	return cmd
}

// newCampaignControl makes a command that succeeds if it changes the campaign, or
// finds it in one of the states that it aims at.
func newCampaignControl(verb, short string, apply func(context.Context, *pgxpool.Pool, string) (bool, error), aims ...query.CampaignStatus) *cobra.Command {
	var follow followFlags
	cmd := &cobra.Command{
		Use:     verb + " ID",
		Short:   short,
		Example: "  pushrelay campaigns " + verb + " 5b0e7c1e-3a55-4d0c-9a4e-0c1f6f2d8b77",
		Args:    oneArgument(campaignArgument),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withCampaign(cmd, func(ctx context.Context, pool *pgxpool.Pool) error {
				changed, err := apply(ctx, pool, args[0])
				if err != nil {
					return err
				}
				campaign, err := query.GetCampaign(ctx, pool, args[0])
				switch {
				case err != nil:
					return err
				case !changed && !slices.Contains(aims, campaign.Status):
					return &query.EndedError{Status: campaign.Status}
				case follow.wait:
					return follow.report(cmd, pool, campaign.ID)
				}
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "The campaign is %s.\n", campaign.Status)
				return err
			})
		},
	}
	if slices.Contains(aims, query.CampaignSending) {
		follow.addWaitTo(cmd)
	}
	addDatabaseFlags(cmd)
	return cmd
}

func newCampaignsRate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rate ID LIMIT",
		Short: "Change how many pushes a second a campaign may send",
		Example: `  pushrelay campaigns rate 5b0e7c1e-3a55-4d0c-9a4e-0c1f6f2d8b77 500
  pushrelay campaigns rate 5b0e7c1e-3a55-4d0c-9a4e-0c1f6f2d8b77 none`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 2 {
				return usagef("give the campaign's id, and then the pushes a second or the word none")
			}
			limit, said := "", "The campaign has no rate limit."
			if !strings.EqualFold(args[1], "none") {
				if n, err := strconv.ParseInt(args[1], 10, 32); err != nil || n < 1 {
					return usagef("the limit is a whole number above 0, or the word none; to stop sending, pause the campaign")
				}
				limit, said = args[1], "The campaign's limit is "+args[1]+" a second."
			}
			return withCampaign(cmd, func(ctx context.Context, pool *pgxpool.Pool) error {
				if err := query.UpdateCampaign(ctx, pool, args[0], query.Values{"rate_limit": limit}, nil); err != nil {
					return err
				}
				_, err := fmt.Fprintln(cmd.OutOrStdout(), said)
				return err
			})
		},
	}
	addDatabaseFlags(cmd)
	return cmd
}
