package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

// awaitRow returns a row once it is final, or as it is after the timeout. It
// calls unclaimed once if no relay seems to look at the row.
func awaitRow(ctx context.Context, pool *pgxpool.Pool, id string, timeout time.Duration, unclaimed func()) (query.Row, error) {
	const patience, longestPause = 3 * time.Second, 250 * time.Millisecond
	unclaimed = sync.OnceFunc(unclaimed)
	start := time.Now()
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, longestPause) {
		row, err := query.Get(ctx, pool, id)
		if err != nil || row.Status.Final() || time.Since(start) > timeout {
			return row, err
		}
		if row.Status == outbox.StatusPending && row.SendAt == nil && row.LastError == nil && time.Since(start) > patience {
			unclaimed()
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return row, ctx.Err()
		}
	}
}

// getRow reads the row whose id a person gave, which may be a campaign's by mistake.
func getRow(ctx context.Context, pool *pgxpool.Pool, id string) (query.Row, error) {
	row, err := query.Get(ctx, pool, id)
	if errors.Is(err, query.ErrNotFound) {
		if _, campaignErr := query.GetCampaign(ctx, pool, id); campaignErr == nil {
			err = errors.New("this id is a campaign's: use pushrelay campaigns show, pushrelay campaigns cancel or pushrelay requeue --campaign")
		}
	}
	return row, err
}

// chooseRows refuses all the ids unless each row fits. The rule says in words what fits.
func chooseRows(ctx context.Context, pool *pgxpool.Pool, ids []string, rule string, fits func(query.Row) bool) ([]string, error) {
	var chosen []string
	for _, id := range ids {
		row, err := getRow(ctx, pool, id)
		switch {
		case errors.Is(err, query.ErrBadID):
			return nil, usageError{err}
		case err != nil:
			return nil, fmt.Errorf("%s: %w", id, err)
		case !fits(row):
			return nil, fmt.Errorf("%s is %s, and %s: nothing was changed", row.ID, row.Status, rule)
		}
		chosen = append(chosen, row.ID)
	}
	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}

// undelivered says why a row is not delivered, or returns nil.
func undelivered(row query.Row) error {
	switch {
	case row.Status == outbox.StatusDelivered:
		return nil
	case row.Status.Final():
		return errors.New(display.Line(joinNonEmpty(": ", "the push ended "+string(row.Status), reason(row))))
	}
	return fmt.Errorf("the push is still %s, and stays in the outbox: follow it with pushrelay status %s", row.Status, row.ID)
}

func reason(row query.Row) string {
	return joinNonEmpty(": ", text(row.ErrorCode), text(row.LastError))
}

// withShortTokens changes the children in place.
func withShortTokens(row query.Row) query.Row {
	if row.DeviceToken != nil {
		row.DeviceToken = new(display.Address(*row.DeviceToken))
	}
	for i, child := range row.Children {
		row.Children[i] = withShortTokens(child)
	}
	return row
}

func addressOf(row query.Row) string {
	for _, address := range []struct {
		label string
		value *string
	}{{"", row.DeviceToken}, {"user ", row.UserID}, {"topic ", row.Topic}, {"condition ", row.Condition}, {"channel ", row.ChannelID}} {
		if address.value != nil {
			return address.label + display.Clip(*address.value, longestText)
		}
	}
	return ""
}

// printOutcomes gives a line to each device of a row whose tokens are shortened.
func printOutcomes(w io.Writer, row query.Row) error {
	rows := row.Children
	if len(rows) == 0 {
		rows = []query.Row{row}
	}
	var table [][]string
	for _, r := range rows {
		table = append(table, []string{string(r.Status), cmp.Or(text(r.Platform), text(r.Provider), "-"), addressOf(r), reason(r)})
	}
	return printTable(w, table)
}

// printRow shows the columns that are set, of a row whose tokens are shortened.
func printRow(w io.Writer, row query.Row) error {
	reasonLabel := "error"
	if row.Status == outbox.StatusPending && row.ErrorCode == nil {
		reasonLabel = "put off"
	}
	var cropped string
	if row.Cropped {
		cropped = "the text was shortened to fit"
	}
	if err := printFields(w, [][]string{
		{"id", row.ID}, {"status", string(row.Status)}, {reasonLabel, reason(row)}, {"attempts", strconv.Itoa(row.Attempts)},
		{"app", row.AppID}, {"to", addressOf(row)}, {"via", joinNonEmpty(", ", text(row.Platform), text(row.Provider), text(row.Environment))},
		{"title", display.Clip(text(row.Title), longestText)}, {"body", display.Clip(text(row.Body), longestText)},
		{"template", joinNonEmpty(" ", display.Clip(text(row.Template), longestText), display.Clip(string(row.Vars), longestText))},
		{"data", display.Clip(string(row.Data), longestText)}, {"payload", display.Clip(string(row.Payload), longestText)},
		{"event", text(row.EventType)}, {"cropped", cropped}, {"parent", text(row.ParentID)}, {"campaign", text(row.CampaignID)},
		{"provider's id", text(row.ProviderMessageID)},
		{"created", when(&row.CreatedAt)}, {"next attempt", when(row.NextAttemptAt)}, {"expires", when(row.ExpiresAt)},
		{"delivered", when(row.DeliveredAt)}, {"received", when(row.ReceivedAt)}, {"opened", when(row.OpenedAt)},
	}); err != nil || len(row.Children) == 0 {
		return err
	}
	fmt.Fprintf(w, "\n%s:\n", counted(len(row.Children), "device"))
	return printOutcomes(w, row)
}
