package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/userfile"
)

type campaignFlags struct {
	messageFlags
	follow                     followFlags
	name, usersFile, localTime string
	users                      []string
	everyone, paused           bool
	rateLimit                  int32
}

func newCampaignsCreate() *cobra.Command {
	var f campaignFlags
	cmd := &cobra.Command{
		Use:   "create",
		Short: "Insert a campaign",
		Long: `Insert a row into push_campaigns and print its id. A running relay sends it.

With --wait, show the progress, and exit with status 0 only if the campaign
finishes and at least one device took the push.`,
		Example: `  pushrelay campaigns create --everyone --name "Spring sale" --title "Half price today" --category marketing --wait
  pushrelay campaigns create --users-file trial.csv --template trial_ends --local-time 2030-03-01T09:00`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("campaigns create takes only flags: give the text as --title or --body, and a file of users as --users-file")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return createCampaign(cmd, f) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&f.everyone, "everyone", false, "send to every active device of the app")
	flags.StringSliceVar(&f.users, "users", nil, "send to the users with these `ids`, separated by commas")
	flags.StringVar(&f.usersFile, "users-file", "", "send to the users in this `file`, or - for standard input: one id a line, or CSV with a user_id column")
	flags.StringVar(&f.message.AppID, "app", "", "the app's `id` (default \"default\")")
	addPlatformsFlag(cmd, &f.message.Platforms, "instead of ios, android and web, the devices of these platforms")
	flags.StringVar(&f.name, "name", "", "a `name` to recognise the campaign by")
	f.addTo(cmd)
	flags.StringVar(&f.localTime, "local-time", "", "send when each device's own clock shows this `time`, such as 2030-03-01T09:00")
	flags.Int32Var(&f.rateLimit, "rate-limit", 0, "send at most this `number` of pushes a second")
	flags.BoolVar(&f.paused, "paused", false, "wait for pushrelay campaigns resume")
	f.follow.addTo(cmd)
	addDatabaseFlags(cmd)
	return cmd
}

func createCampaign(cmd *cobra.Command, f campaignFlags) error {
	columns, err := f.columns(cmd)
	if err != nil {
		return err
	}
	return withCampaign(cmd, func(ctx context.Context, pool *pgxpool.Pool) error {
		inserted, err := query.InsertCampaign(ctx, pool, columns)
		// The table's own refusals name the value and the remedy.
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == checkViolation {
			return usagef("%s", refusal.Message)
		}
		if err != nil {
			return fmt.Errorf("insert the campaign: %w", err)
		}
		if !f.follow.asJSON {
			fmt.Fprintln(cmd.OutOrStdout(), inserted.ID)
		}
		if !f.follow.wait && !f.follow.asJSON {
			return nil
		}
		return f.follow.report(cmd, pool, inserted.ID)
	})
}

func (f campaignFlags) columns(cmd *cobra.Command) (query.Values, error) {
	if err := refuseEmptyFlags(cmd, "app", "users-file", "local-time"); err != nil {
		return nil, err
	}
	switch listed := len(f.users) > 0 || f.usersFile != ""; {
	case listed == f.everyone:
		return nil, usagef("give one audience: either --everyone, or --users or --users-file")
	case cmd.Flags().Changed("rate-limit") && f.rateLimit < 1:
		return nil, usagef("--rate-limit must be at least 1: leave it out for no limit")
	case f.localTime != "" && f.ttl.Duration > 0:
		return nil, usagef("--ttl counts from now, so it does not go with --local-time: leave it out, or set expires_at in SQL")
	}
	message, err := f.compose(cmd)
	if err != nil {
		return nil, err
	}
	columns := query.ValuesOf(message)
	columns["name"], columns["everyone"] = f.name, strconv.FormatBool(f.everyone)
	if f.rateLimit > 0 {
		columns["rate_limit"] = strconv.Itoa(int(f.rateLimit))
	}
	if f.paused {
		columns["status"] = string(query.CampaignPaused)
	}
	if f.localTime != "" {
		if columns["local_time"], err = query.ParseLocalTime(f.localTime); err != nil {
			return nil, usagef("--local-time %w", err)
		}
	}
	if !f.everyone {
		columns["user_ids"], err = f.readUsers(cmd)
	}
	return columns, err
}

func (f campaignFlags) readUsers(cmd *cobra.Command) (string, error) {
	var users query.TextArray
	for _, id := range f.users {
		users.Add(strings.TrimSpace(id))
	}
	if f.usersFile == "" {
		return users.Close(), nil
	}
	source, done, err := openInput(cmd, f.usersFile)
	if err != nil {
		return "", fmt.Errorf("--users-file: %w", err)
	}
	defer done()
	err = userfile.Read(source, func(id string) error {
		if users.Len() == query.MaxCampaignUsers {
			return fmt.Errorf("it has over %s users: split it over several campaigns", display.Number(query.MaxCampaignUsers))
		}
		users.Add(id)
		return nil
	})
	if err != nil {
		return "", fmt.Errorf("--users-file %s: %w", f.usersFile, err)
	}
	if users.Len() == 0 {
		return "", fmt.Errorf("--users-file %s has no user in it, so no campaign was created", f.usersFile)
	}
	cmd.PrintErrf("Read %s.\n", counted(users.Len(), "user"))
	return users.Close(), nil
}
