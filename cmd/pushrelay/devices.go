package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/display"
)

func newDevices() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "devices",
		Short: "Register, import, export and list devices",
		Example: `  pushrelay devices add --token "$TOKEN" --platform ios --user 42
  pushrelay devices import devices.csv
  pushrelay devices export > devices.csv
  pushrelay devices list --user 42`,
	}
	cmd.AddCommand(newDevicesAdd(), newDevicesImport(), newDevicesExport(), newDevicesList())
	return cmd
}

func newDevicesList() *cobra.Command {
	var app, user string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list --user ID",
		Short:   "List a user's devices, inactive ones too",
		Example: "  pushrelay devices list --user 42",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if user == "" {
				return usagef("give --user; to see all devices, run pushrelay devices export")
			}
			return listDevices(cmd, app, user, asJSON)
		},
	}
	cmd.Flags().StringVar(&user, "user", "", "the user's `id`")
	cmd.Flags().StringVar(&app, "app", config.DefaultApp, "the app's `id`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, with every column")
	addDatabaseFlags(cmd)
	return cmd
}

func listDevices(cmd *cobra.Command, app, user string, asJSON bool) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	found, err := devices.ListByUser(cmd.Context(), pool, app, user)
	if err != nil {
		return err
	}
	if found = withShortDeviceTokens(found); asJSON {
		return printJSON(cmd.OutOrStdout(), found)
	}
	return printDevices(cmd.OutOrStdout(), app, user, found)
}

// withShortDeviceTokens returns a copy, which is never nil.
func withShortDeviceTokens(found []devices.Device) []devices.Device {
	short := append([]devices.Device{}, found...)
	for i := range short {
		short[i].DeviceToken = display.Address(short[i].DeviceToken)
	}
	return short
}

func printDevices(w io.Writer, app, user string, found []devices.Device) error {
	if len(found) == 0 {
		return printTable(w, [][]string{{fmt.Sprintf("The user %s has no device in the app %s.", user, app)}})
	}
	table := [][]string{{"PLATFORM", "PROVIDER", "TOKEN", "KIND", "NAME", "LAST USED", "STATE"}}
	for _, d := range found {
		used, state := "never", "active"
		if d.LastUsedAt != nil {
			used = localTime(*d.LastUsedAt)
		}
		if !d.IsActive {
			state = joinNonEmpty(": ", "inactive", text(d.DeactivatedReason))
		}
		table = append(table, []string{d.Platform, joinNonEmpty(" ", d.Provider, text(d.Environment)), d.DeviceToken, d.TokenKind,
			cmp.Or(text(d.DeviceName), text(d.DeviceID), "-"), used, state})
	}
	return printTable(w, table)
}
