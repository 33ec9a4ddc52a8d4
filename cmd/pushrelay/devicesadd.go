package main

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/outbox"
)

func newDevicesAdd() *cobra.Command {
	var r devices.Registration
	// The address takes the same flags, in the same spellings, as it does for send.
	var address outbox.Message
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "add --token TOKEN --platform NAME",
		Short: "Register one device",
		Long: `Register a device, as your backend does when an app gives it a token. For a token
that is already registered, it changes what the flags name and reactivates the device.`,
		Example: `  pushrelay devices add --token "$TOKEN" --platform ios --environment sandbox --user 42
  pushrelay devices add --token ada@example.com --platform email --user 42 --locale fr`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("devices add takes only flags: give the token as --token")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("user") {
				r.UserID = &address.UserID
			}
			address = withAPNsToken(address)
			r.DeviceToken, r.Platform = address.DeviceToken, string(address.Platform)
			r.Provider, r.Environment = string(address.Provider), string(address.Environment)
			return addDevice(cmd, r, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&address.DeviceToken, "token", "", "the device's `token` or address; for APNs, in hex or base64")
	addPlatformFlags(cmd, &address.Platform, &address.Provider)
	addEnvironmentFlag(cmd, &address.Environment)
	flags.StringVar(&address.UserID, "user", "", "the `id` of the device's user")
	flags.StringVar(&r.AppID, "app", "", "the app's `id` (default \"default\")")
	flags.StringVar(&r.DeviceID, "device-id", "", "the installation's `id`, so that its next token replaces this one")
	flags.StringVar(&r.DeviceName, "name", "", "a `name` to recognise the device by")
	flags.StringVar(&r.TokenKind, "token-kind", "", "the APNs push `type` that the token is for, such as voip (default \"alert\")")
	flags.StringVar(&r.Locale, "locale", "", "the device's `locale`, such as fr-BE")
	flags.StringVar(&r.TimeZone, "time-zone", "", "the device's time `zone`, such as Europe/Paris")
	flags.BoolVar(&asJSON, "json", false, "print the device as JSON")
	addDatabaseFlags(cmd)
	return cmd
}

func addDevice(cmd *cobra.Command, r devices.Registration, asJSON bool) error {
	switch {
	case r.DeviceToken == "":
		return usagef("give --token; to register many devices, run pushrelay devices import")
	case r.Platform == "":
		return usagef("give --platform, such as android")
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	device, err := devices.Register(cmd.Context(), pool, r)
	// The registry's own refusals name the value and the remedy.
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == checkViolation {
		return errors.New(refusal.Message)
	}
	if err != nil {
		return err
	}
	if r.TimeZone != "" && device.TimeZone == nil {
		warnf(cmd, "the time zone %s is unknown or ambiguous, so none is stored: use an IANA name, such as Europe/Paris", r.TimeZone)
	}
	if device.DeviceToken = display.Address(device.DeviceToken); asJSON {
		return printJSON(cmd.OutOrStdout(), device)
	}
	owner := "no user"
	if device.UserID != nil {
		owner = "the user " + *device.UserID
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), display.Line(fmt.Sprintf("Registered %s (%s) for %s in the app %s.",
		device.DeviceToken, joinNonEmpty(", ", device.Platform, device.Provider, text(device.Environment)), owner, device.AppID)))
	return err
}
