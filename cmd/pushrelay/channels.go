package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/internal/channel"
	apnschannel "github.com/pushrelay/pushrelay/internal/channel/apns"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
	"github.com/pushrelay/pushrelay/outbox"
)

const channelsTimeout = 30 * time.Second

// channelCall is a subcommand's work. It returns the table to print.
type channelCall func(ctx context.Context, client *apns.Client, environment outbox.Environment, args []string) ([][]string, error)

func newChannels() *cobra.Command {
	var storeLatest bool
	create := withAPNs(&cobra.Command{
		Use: "create", Short: "Create a channel and print its id", Args: cobra.NoArgs,
		Example: "  pushrelay channels create --environment sandbox --store-latest",
	}, func(ctx context.Context, client *apns.Client, environment outbox.Environment, _ []string) ([][]string, error) {
		created, err := client.CreateChannel(ctx, environment, storeLatest)
		return [][]string{{created.ID}}, err
	})
	create.Flags().BoolVar(&storeLatest, "store-latest", false, "have APNs keep the latest message for devices that are offline")

	cmd := &cobra.Command{
		Use:   "channels",
		Short: "Manage APNs broadcast channels, for Live Activities",
		Example: `  id=$(pushrelay channels create)
  pushrelay send --channel-id "$id" --payload score.json
  pushrelay channels delete "$id"`,
	}
	cmd.AddCommand(create,
		withAPNs(&cobra.Command{
			Use: "list", Short: "Print the channels' ids", Args: cobra.NoArgs,
			Example: "  pushrelay channels list --app shop",
		}, listChannels),
		withAPNs(&cobra.Command{
			Use: "show ID", Short: "Show a channel", Args: oneArgument("the channel's id"),
			Example: "  pushrelay channels show dHN0LXNyY2gtY2hubA==",
		}, showChannel),
		withAPNs(&cobra.Command{
			Use: "delete ID", Short: "Delete a channel for good", Args: oneArgument("the channel's id"),
			Example: "  pushrelay channels delete dHN0LXNyY2gtY2hubA==",
		}, deleteChannel))
	return cmd
}

func listChannels(ctx context.Context, client *apns.Client, environment outbox.Environment, _ []string) (table [][]string, err error) {
	ids, err := client.ListChannels(ctx, environment)
	for _, id := range ids {
		table = append(table, []string{id})
	}
	return table, err
}

func showChannel(ctx context.Context, client *apns.Client, environment outbox.Environment, args []string) ([][]string, error) {
	found, err := client.ShowChannel(ctx, environment, args[0])
	stores := "no message"
	if found.StoresLatest {
		stores = "the latest message"
	}
	return [][]string{{"id", found.ID}, {"push type", found.PushType}, {"stores", stores}}, err
}

func deleteChannel(ctx context.Context, client *apns.Client, environment outbox.Environment, args []string) ([][]string, error) {
	return [][]string{{"Deleted."}}, client.DeleteChannel(ctx, environment, args[0])
}

// withAPNs makes cmd run call with one app's client.
func withAPNs(cmd *cobra.Command, call channelCall) *cobra.Command {
	var appID string
	var environment outbox.Environment
	cmd.Flags().StringVar(&appID, "app", config.DefaultApp, "the app's `id`")
	addEnvironmentFlag(cmd, &environment)
	addSettingFlags(cmd, "config", "ca-file", "apns-team", "apns-key", "apns-bundle", "apns-sandbox", "apns-endpoint")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := loadSettings(cmd)
		if err != nil {
			return err
		}
		if !cfg.CatchAll {
			cfg.Apps = slices.DeleteFunc(cfg.Apps, func(app config.App) bool { return app.ID != appID })
		}
		set, err := apps.Open(cfg, []channel.Kind{apnschannel.Kind}, nil)
		if err != nil {
			return err
		}
		defer set.Close()
		if len(set.Apps()) == 0 {
			return fmt.Errorf("the app %q has no APNs credentials: choose another with --app, or set "+
				"PUSH_APNS_TEAM_ID, PUSH_APNS_KEY_ID, PUSH_APNS_KEY_PEM and PUSH_APNS_BUNDLE_ID", appID)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), channelsTimeout)
		defer cancel()
		table, err := call(ctx, set.Apps()[0].Routes[outbox.ProviderAPNs].Sender.(*apns.Client), environment, args)
		if err != nil {
			return err
		}
		return printTable(cmd.OutOrStdout(), table)
	}
	return cmd
}
