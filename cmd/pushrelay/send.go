package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

type sendFlags struct {
	messageFlags
	timeout      duration
	wait, asJSON bool
}

func newSend() *cobra.Command {
	f := sendFlags{timeout: duration{time.Minute}}
	cmd := &cobra.Command{
		Use:   "send",
		Short: "Insert a push into the outbox",
		Long: `Insert a row into push_outbox and print its id. A running relay sends it.

With --wait, print each device's outcome, and exit with status 0 only if the row
is delivered. A user's row is delivered if at least one device took it.`,
		Example: `  pushrelay send --user 42 --title "Order shipped" --body "It arrives on Friday" --wait
  pushrelay send --token "$TOKEN" --platform ios --body Hello --badge 1 --sound default
  pushrelay send --topic news --title Goal --data '{"match": 7}'
  pushrelay send --user 42 --payload push.json
  pushrelay send --user 42 --template new_files --vars '{"n": 5}'`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("send takes only flags: give the text as --title or --body, in quotes if it has spaces")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return send(cmd, f) },
	}
	flags, m := cmd.Flags(), &f.message
	flags.StringVar(&m.DeviceToken, "token", "", "one device's `token` or address; for APNs, in hex or base64")
	flags.StringVar(&m.UserID, "user", "", "every active device of the user with this `id`")
	flags.StringVar(&m.Topic, "topic", "", "an FCM `topic`")
	flags.StringVar(&m.Condition, "condition", "", "an FCM `condition`")
	flags.StringVar(&m.ChannelID, "channel-id", "", "the `id` of an APNs broadcast channel")
	flags.StringVar(&m.AppID, "app", "", "the app's `id` (default \"default\")")
	addPlatformFlags(cmd, &m.Platform, &m.Provider)
	addEnvironmentFlag(cmd, &m.Environment)
	addPlatformsFlag(cmd, &m.Platforms, "with --user, only the devices of these")

	f.addTo(cmd)
	flags.StringVar(&m.Locale, "locale", "", "use the template for this `locale`, whatever the device's is")

	flags.BoolVar(&f.wait, "wait", false, "wait for the outcome")
	flags.Var(&f.timeout, "timeout", "how long --wait waits, after any --delay")
	flags.BoolVar(&f.asJSON, "json", false, "print the row as JSON")
	addDatabaseFlags(cmd)
	return cmd
}

func send(cmd *cobra.Command, f sendFlags) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	if err := checkAddress(f.message); err != nil {
		return err
	}
	message, err := f.compose(cmd)
	if err != nil {
		return err
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	id, err := outbox.Enqueue(ctx, pool, withAPNsToken(message))
	if err != nil {
		return explainRefusal(err)
	}
	if !f.asJSON {
		fmt.Fprintln(out, id)
	}

	var row query.Row
	switch {
	case f.wait:
		row, err = awaitRow(ctx, pool, id, f.delay.Duration+f.timeout.Duration, func() {
			warnf(cmd, "no relay has taken the row yet: is pushrelay serve running on this database?")
		})
	case f.asJSON:
		row, err = query.Get(ctx, pool, id)
	default:
		return nil
	}
	if err != nil {
		return fmt.Errorf("the row %s is inserted, but was not read back: %w", id, err)
	}
	if row = withShortTokens(row); f.asJSON {
		err = printJSON(out, row)
	} else {
		err = printOutcomes(out, row)
	}
	switch {
	case err != nil || !f.wait || row.Status == outbox.StatusDelivered:
		return err
	case row.Status.Final():
		return errors.New("the push was not delivered")
	}
	return undelivered(row)
}

// explainRefusal puts the table's constraints in terms of the flags.
func explainRefusal(err error) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch refusal.ConstraintName {
		case "push_outbox_provider_serves_platform":
			return usagef("--provider does not serve --platform: leave it out, or use fcm for ios or web, expo for ios or android, or huawei for android")
		case "push_outbox_provider_takes_address":
			return usagef("--topic and --condition are for the provider fcm, and --channel-id for apns: leave --provider out")
		case "push_outbox_ids_fit_an_index":
			return usagef("--app takes up to 512 bytes, and --user and --idempotency-key up to 2,048")
		}
	}
	return err
}
