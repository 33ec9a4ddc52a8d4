package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

func newStatus() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [ID]",
		Short: "Show the backlog, or one row",
		Long: `Without an id, show the rows that are waiting, the lanes that are held, and the
failures by code. With one, show that row and each of its devices.`,
		Example: `  pushrelay status
  pushrelay status 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11 --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			pool, err := connect(cmd)
			if err != nil {
				return err
			}
			defer pool.Close()
			if len(args) == 1 {
				return showRow(cmd, pool, args[0], asJSON)
			}
			s, err := readSummary(cmd.Context(), pool)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), s)
			}
			return s.print(cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	addDatabaseFlags(cmd)
	return cmd
}

func showRow(cmd *cobra.Command, pool *pgxpool.Pool, id string, asJSON bool) error {
	row, err := query.Get(cmd.Context(), pool, id)
	switch {
	case errors.Is(err, query.ErrBadID):
		return usageError{err}
	case err != nil:
		return err
	case asJSON:
		return printJSON(cmd.OutOrStdout(), withShortTokens(row))
	}
	return printRow(cmd.OutOrStdout(), withShortTokens(row))
}

type summary struct {
	Backlog   []backlog  `json:"backlog"`
	HeldLanes []heldLane `json:"held_lanes"`
	Failures  []failure  `json:"failures"`
}

type backlog struct {
	AppID       string      `json:"app_id"`
	Provider    *string     `json:"provider"`
	Waiting     int         `json:"waiting"`
	Due         int         `json:"due"`
	InFlight    int         `json:"in_flight"`
	Retrying    int         `json:"retrying"`
	OldestDueAt *query.Time `json:"oldest_due_at"`
}

type heldLane struct {
	AppID       string     `json:"app_id"`
	Provider    string     `json:"provider"`
	Environment *string    `json:"environment"`
	Host        *string    `json:"host"`
	Since       query.Time `json:"since"`
	Reason      *string    `json:"reason"`
}

type failure struct {
	AppID        string     `json:"app_id"`
	ErrorCode    string     `json:"error_code"`
	Failures     int        `json:"failures"`
	LastFailedAt query.Time `json:"last_failed_at"`
	Example      *string    `json:"example"`
}

func readSummary(ctx context.Context, pool *pgxpool.Pool) (s summary, err error) {
	if s.Backlog, err = collect[backlog](ctx, pool, `
		SELECT app_id, provider, waiting, due, in_flight, retrying, oldest_due_at FROM push_backlog ORDER BY 1, 2`); err != nil {
		return s, fmt.Errorf("read the backlog: %w", err)
	}
	if s.HeldLanes, err = collect[heldLane](ctx, pool, `
		SELECT app_id, provider, environment, host, min(since), max(reason) FROM push_lanes WHERE state = 'held'
		GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4`); err != nil {
		return s, fmt.Errorf("read the lanes: %w", err)
	}
	if s.Failures, err = collect[failure](ctx, pool, `
		SELECT app_id, error_code, failures, last_failed_at, example FROM push_failures ORDER BY 3 DESC, 1, 2`); err != nil {
		return s, fmt.Errorf("read the failures: %w", err)
	}
	return s, nil
}

// collect runs a query whose columns are T's fields, in order.
func collect[T any](ctx context.Context, pool *pgxpool.Pool, sql string, args ...any) ([]T, error) {
	rows, err := pool.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

func (s summary) print(w io.Writer) error {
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
	for _, table := range [][][]string{held, failed} {
		if err == nil && len(table) > 1 {
			fmt.Fprintln(w)
			err = printTable(w, table)
		}
	}
	return err
}
