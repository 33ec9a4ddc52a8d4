package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

const (
	userPushesShown = 10
	readTimeout     = 30 * time.Second
)

// userStatus has shortened tokens.
type userStatus struct {
	AppID  string `json:"app_id"`
	UserID string `json:"user_id"`
	// Choices is nil for a user who has made none.
	Choices *query.User      `json:"choices"`
	Devices []devices.Device `json:"devices"`
	// Pushes are the latest, the last changed first.
	Pushes    []query.Row        `json:"pushes"`
	Campaigns []query.UserResult `json:"campaigns"`
}

func showUser(cmd *cobra.Command, pool *pgxpool.Pool, app, user string, asJSON bool) error {
	status := userStatus{AppID: app, UserID: user, Pushes: []query.Row{}}
	if err := query.Read(cmd.Context(), pool, readTimeout, status.read); err != nil {
		return err
	}
	if asJSON {
		return printJSON(cmd.OutOrStdout(), status)
	}
	return status.print(cmd.OutOrStdout())
}

func (s *userStatus) read(ctx context.Context, tx query.Tx) error {
	found, err := devices.ListByUser(ctx, tx, s.AppID, s.UserID)
	if err != nil {
		return err
	}
	s.Devices = withShortDeviceTokens(found)
	users, err := query.Users(ctx, tx, s.UserID, s.AppID)
	if err != nil {
		return err
	}
	if len(users) > 0 {
		s.Choices = &users[0]
	}

	// Rows that name only a token are found through the user's devices.
	filter := query.Filter{User: s.UserID, App: s.AppID}
	owned, err := query.RecipientDevices(ctx, tx, filter)
	if err != nil {
		return err
	}
	matches, err := query.FindPushes(ctx, tx, filter, owned)
	if err != nil {
		return err
	}
	for _, id := range matches.IDs[:min(len(matches.IDs), userPushesShown)] {
		row, err := query.Get(ctx, tx, id)
		if err != nil {
			return err
		}
		s.Pushes = append(s.Pushes, withShortTokens(row))
	}
	campaigns, err := query.CampaignsOfUser(ctx, tx, []string{s.AppID}, s.UserID, userPushesShown)
	s.Campaigns = campaigns.Results
	return err
}

func (s *userStatus) print(w io.Writer) error {
	if err := printDevices(w, s.AppID, s.UserID, s.Devices); err != nil {
		return err
	}
	if s.Choices != nil {
		fmt.Fprintf(w, "\n%s\n", describeChoices(*s.Choices))
	}
	if len(s.Pushes) == 0 {
		fmt.Fprintln(w, "\nNo push for this user is in the outbox: none was committed, or retention has deleted it.")
	}
	for _, row := range s.Pushes {
		headline := cmp.Or(text(row.Title), text(row.Body), text(row.Template))
		fmt.Fprintf(w, "\n%s\n", display.Line(joinNonEmpty("  ", localTime(row.UpdatedAt.Time), row.ID, display.Clip(headline, 80))))
		if err := printOutcomes(w, row); err != nil {
			return err
		}
	}
	if len(s.Campaigns) == 0 {
		return nil
	}
	table := [][]string{{}, {"CAMPAIGN", "STARTED", "DEVICE", "RESULT", "NAME"}}
	for _, result := range s.Campaigns {
		device := "deleted"
		if i := slices.IndexFunc(s.Devices, func(d devices.Device) bool { return d.ID == result.DeviceID }); i >= 0 {
			device = s.Devices[i].DeviceToken
		}
		table = append(table, []string{result.CampaignID, when(&result.StartedAt), device,
			joinNonEmpty(": ", string(result.Status), text(result.ErrorCode)), result.Label})
	}
	return printTable(w, table)
}
