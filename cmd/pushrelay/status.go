package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

func newStatus() *cobra.Command {
	var user, app string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [ID]",
		Short: "Show the backlog, one row or one user",
		Long: `Without an id, show the rows that are waiting, the lanes that are held, the
failures by code and the campaigns under way. With an id, show that row and each
of its devices. With --user, show that user's devices, pushes and campaigns.`,
		Example: `  pushrelay status
  pushrelay status 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11 --json
  pushrelay status --user 42`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmptyFlags(cmd, "user", "app"); err != nil {
				return err
			}
			switch {
			case user != "" && len(args) > 0:
				return usagef("give either a row's id or --user")
			case user == "" && cmd.Flags().Changed("app"):
				return usagef("--app goes with --user")
			}
			pool, err := connect(cmd)
			if err != nil {
				return err
			}
			defer pool.Close()
			if len(args) == 1 {
				return showRow(cmd, pool, args[0], asJSON)
			}
			if user != "" {
				return showUser(cmd, pool, app, user, asJSON)
			}
			s, err := query.ReadSummary(cmd.Context(), pool)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), s)
			}
			return printSummary(cmd.OutOrStdout(), s)
		},
	}
	cmd.Flags().StringVar(&user, "user", "", "show the user with this `id`")
	cmd.Flags().StringVar(&app, "app", config.DefaultApp, "the `id` of that user's app")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	addDatabaseFlags(cmd)
	return cmd
}

func showRow(cmd *cobra.Command, pool *pgxpool.Pool, id string, asJSON bool) error {
	row, err := getRow(cmd.Context(), pool, id)
	switch {
	case errors.Is(err, query.ErrBadID):
		return usagef("%w; for a user's pushes, give --user", err)
	case err != nil:
		return err
	case asJSON:
		return printJSON(cmd.OutOrStdout(), withShortTokens(row))
	}
	return printRow(cmd.OutOrStdout(), withShortTokens(row))
}

func printSummary(w io.Writer, s query.Summary) error {
	ago := func(t *query.Time) string {
		if t == nil {
			return "-"
		}
		return max(time.Since(t.Time), 0).Round(time.Second).String() + " ago"
	}
	waiting := [][]string{{"APP", "PROVIDER", "WAITING", "DUE", "IN FLIGHT", "RETRYING", "OLDEST DUE"}}
	for _, b := range s.Backlog {
		provider := "-"
		if b.Provider != nil {
			provider = *b.Provider
		}
		waiting = append(waiting, []string{b.AppID, provider,
			strconv.Itoa(b.Waiting), strconv.Itoa(b.Due), strconv.Itoa(b.InFlight), strconv.Itoa(b.Retrying), ago(b.OldestDueAt)})
	}
	held := [][]string{{"APP", "HELD LANE", "SINCE", "REASON"}}
	for _, l := range s.HeldLanes {
		held = append(held, []string{l.AppID, joinNonEmpty(" ", l.Provider, text(l.Environment), text(l.Host)), ago(&l.Since), text(l.Reason)})
	}
	failed := [][]string{{"APP", "CODE", "FAILED", "LAST", "EXAMPLE"}}
	for _, f := range s.Failures {
		failed = append(failed, []string{f.AppID, f.ErrorCode, strconv.Itoa(f.Failures), ago(&f.LastFailedAt), display.Clip(text(f.Example), longestText)})
	}

	if len(s.Backlog) == 0 {
		waiting = [][]string{{"No row is waiting."}}
	}
	err := printTable(w, waiting)
	for _, table := range [][][]string{held, failed, campaignTable(s.Campaigns)} {
		if err == nil && len(table) > 1 {
			fmt.Fprintln(w)
			err = printTable(w, table)
		}
	}
	return err
}
