package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

func newUsers() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "users",
		Short: "Show and change a user's locale, quiet hours and opt-outs",
		Example: `  pushrelay users show 42
  pushrelay users set 42 --off marketing`,
	}
	cmd.AddCommand(newUsersShow(), newUsersSet())
	return cmd
}

func newUsersShow() *cobra.Command {
	var app string
	cmd := &cobra.Command{
		Use:     "show ID",
		Short:   "Print a user's choices as JSON",
		Example: "  pushrelay users show 42",
		Args:    oneArgument("the user's id"),
		RunE: func(cmd *cobra.Command, args []string) error {
			pool, err := connect(cmd)
			if err != nil {
				return err
			}
			defer pool.Close()
			users, err := query.Users(cmd.Context(), pool, args[0], app)
			if err != nil {
				return err
			}
			if len(users) == 0 {
				return fmt.Errorf("the user %s has made no choices in the app %s, so only those of each device apply", args[0], app)
			}
			return printJSON(cmd.OutOrStdout(), users[0])
		},
	}
	cmd.Flags().StringVar(&app, "app", config.DefaultApp, "the app's `id`")
	addDatabaseFlags(cmd)
	return cmd
}

func newUsersSet() *cobra.Command {
	change := query.UserChange{Columns: query.Values{}, Categories: map[string]bool{}, Typed: true}
	var on, off []string
	cmd := &cobra.Command{
		Use:   "set ID",
		Short: "Change a user's choices, and print them as JSON",
		Long:  "Change the choices that the flags name, and keep the others. An empty value clears one.",
		Example: `  pushrelay users set 42 --locale fr --time-zone Europe/Paris --quiet-start 22:00 --quiet-end 07:00
  pushrelay users set 42 --off marketing --on orders`,
		Args: oneArgument("the user's id"),
		RunE: func(cmd *cobra.Command, args []string) error {
			change.UserID = args[0]
			for _, name := range []string{"locale", "time-zone", "quiet-start", "quiet-end"} {
				if flag := cmd.Flags().Lookup(name); flag.Changed {
					change.Columns[strings.ReplaceAll(name, "-", "_")] = flag.Value.String()
				}
			}
			for i, category := range append(on, off...) {
				change.Categories[strings.TrimSpace(category)] = i < len(on)
			}
			if len(change.Columns)+len(change.Categories) == 0 {
				return usagef("give a choice to change, such as --off marketing")
			}
			return saveUser(cmd, change)
		},
	}
	flags := cmd.Flags()
	flags.String("locale", "", "the `locale` for devices that have none")
	flags.String("time-zone", "", "an IANA `name`, such as Europe/Paris")
	flags.String("quiet-start", "", "the `time` at which quiet hours start, such as 22:00")
	flags.String("quiet-end", "", "the `time` at which they end")
	flags.StringSliceVar(&off, "off", nil, "turn these `categories` off")
	flags.StringSliceVar(&on, "on", nil, "turn these `categories` on again")
	flags.StringVar(&change.AppID, "app", config.DefaultApp, "the app's `id`")
	addDatabaseFlags(cmd)
	return cmd
}

func saveUser(cmd *cobra.Command, change query.UserChange) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	user, err := query.SaveUser(cmd.Context(), pool, change)
	if rule := query.BrokenRule(err); rule != "" {
		return errors.New(rule)
	}
	if err != nil {
		return err
	}
	return printJSON(cmd.OutOrStdout(), user)
}

func describeChoices(u query.User) string {
	var quiet, off string
	if u.QuietStart != nil {
		quiet = "quiet from " + text(u.QuietStart) + " to " + text(u.QuietEnd)
	}
	for _, category := range slices.Sorted(maps.Keys(u.CategoryPreferences)) {
		if !u.CategoryPreferences[category] {
			off = joinNonEmpty(", ", off, category+" off")
		}
	}
	return display.Line("The user's choices: " + cmp.Or(joinNonEmpty(", ", text(u.Locale), text(u.TimeZone), quiet, off), "none"))
}
