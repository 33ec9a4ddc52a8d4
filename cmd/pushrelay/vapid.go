package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/channel/webpush"
)

func newVAPID() *cobra.Command {
	return &cobra.Command{
		Use:   "vapid",
		Short: "Make a key for Web Push",
		Long: `Make a VAPID key pair for Web Push, and print it as lines of an env file. Keep
it: a browser's subscription works only with the key that it was made with.`,
		Example: "  pushrelay vapid >> .env",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			private, public, err := webpush.GenerateKey()
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "# Your page's applicationServerKey: %s\nPUSH_WEBPUSH_VAPID_PRIVATE_KEY=%s\n", public, private)
			return err
		},
	}
}
