package main

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/display"
)

func newDevicesExport() *cobra.Command {
	options := devicefile.ExportOptions{Format: devicefile.CSV}
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write all devices, with their whole tokens, to standard output",
		Example: `  pushrelay devices export > devices.csv
  pushrelay devices export --app shop --format jsonl | gzip > shop.jsonl.gz`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return exportDevices(cmd, options) },
	}
	cmd.Flags().StringVar(&options.AppID, "app", "", "only the app with this `id`")
	addChoiceFlag(cmd, &options.Format, "format", "of the output", devicefile.CSV, devicefile.JSONL)
	addDatabaseFlags(cmd)
	return cmd
}

func exportDevices(cmd *cobra.Command, options devicefile.ExportOptions) error {
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()

	out, onScreen := cmd.OutOrStdout(), isTerminal(cmd.OutOrStdout())
	if onScreen {
		screen := display.NewWriter(out)
		defer screen.Close()
		out = screen
	}
	var bar *progressbar.ProgressBar
	options.OnProgress = func(written, total int) {
		if bar == nil {
			bar = newProgressBar(cmd, isTerminal(cmd.ErrOrStderr()) && !onScreen, int64(max(total, 1)), progressbar.OptionShowCount())
		}
		_ = bar.Set(written)
	}
	written, err := devicefile.Export(cmd.Context(), pool, out, options)
	if bar != nil {
		_ = bar.Finish()
	}
	if err == nil && !onScreen {
		cmd.PrintErrf("Exported %s.\n", counted(written, "device"))
	}
	return err
}

// newProgressBar draws on standard error, and a spinner for a total of -1. Its
// errors are only about drawing, so callers drop them.
func newProgressBar(cmd *cobra.Command, visible bool, total int64, unit progressbar.Option) *progressbar.ProgressBar {
	screen := io.Discard
	if visible {
		screen = cmd.ErrOrStderr()
	}
	return progressbar.NewOptions64(total, unit, progressbar.OptionSetWriter(screen), progressbar.OptionSetWidth(30),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
}
