package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
)

const (
	exitFailure = 1
	exitUsage   = 2

	undefinedTable = "42P01"
	checkViolation = "23514"
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "pushrelay",
		Short: "Send the rows of a PostgreSQL outbox as push notifications",
		Long: `pushrelay sends the rows that your app inserts into the table push_outbox as push
notifications, retries them, and writes back what happened.`,
		Example: `  # Try it, with a private database and simulated providers
  pushrelay dev

  # Check your settings, then run it
  pushrelay doctor --config pushrelay.yaml
  pushrelay serve --config pushrelay.yaml`,
		Version:       currentVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate(versionLine() + "\n")
	cobra.EnableCommandSorting = false
	addGroup(root, "Run:", newDev(), newServe(), newMigrate(), newSimulate(), newUninstall())
	addGroup(root, "Pushes and devices:", newSend(), newStatus(), newRequeue(), newCancel(), newCampaigns(),
		newDevices(), newUsers(), newTemplates(), newChannels())
	addGroup(root, "Check:", newDoctor(), newHealthcheck(), newBench())
	root.AddCommand(newVAPID(), newVersion())
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, topic []string) error {
			_, _, err := root.Find(topic)
			return err
		}
	}
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
	}
	root.AddCommand(commands...)
}

// run returns the exit status.
func run(ctx context.Context, args []string) int {
	root := newRoot()
	started := false
	noteStart(root, &started)
	root.SetArgs(args)
	root.SetIn(interruptible{ctx, os.Stdin})
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == undefinedTable {
		err = fmt.Errorf("%w: check the database's URL and PUSH_DATABASE_SCHEMA, or run pushrelay migrate", err)
	}
	if file := strayConfigFile(cmd); file != "" && !started {
		err = fmt.Errorf("a config file is given with --config: run %s --config %s", cmd.CommandPath(), shellWord(file))
	}
	fmt.Fprintln(os.Stderr, "pushrelay:", display.Lines(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\t", "  ")))
	if _, wrongUsage := errors.AsType[usageError](err); wrongUsage || !started {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailure
}

// strayConfigFile finds a config file among the arguments of a command that takes none.
func strayConfigFile(cmd *cobra.Command) string {
	args := cmd.Flags().Args()
	if cmd.Flags().Lookup("config") == nil || cmd.Flags().Changed("config") || len(args) != 1 || cmd.ValidateArgs(args) == nil {
		return ""
	}
	if slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(args[0]))) {
		return args[0]
	}
	return ""
}

// noteStart tells cobra's own errors, which are all about usage and have no
// type, from those of a command that has started.
func noteStart(cmd *cobra.Command, started *bool) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return work(cmd, args)
		}
	} else if cmd.HasParent() && cmd.HasSubCommands() {
		// Left alone, a group would answer a misspelt command with help and status 0.
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	for _, child := range cmd.Commands() {
		noteStart(child, started)
	}
}
