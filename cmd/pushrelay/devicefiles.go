package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/outbox"
)

func newDevicesImport() *cobra.Command {
	var options devicefile.ImportOptions
	var platform outbox.Platform
	var provider outbox.Provider
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Register the devices in a CSV or JSON Lines file",
		Long: `Register each device in the file, or in standard input for -. It is safe to repeat.
--app, --platform and --provider serve the lines that name none.

A bad line is reported by its number and left out. The others are kept, and the
exit status is then 1.`,
		Example: `  pushrelay devices import devices.csv
  pushrelay devices import --platform ios --app shop tokens.txt`,
		Args: oneArgument("the file, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Platform, options.Provider = string(platform), string(provider)
			return importDevices(cmd, args[0], options)
		},
	}
	cmd.Flags().StringVar(&options.AppID, "app", "", "the app's `id` (default \"default\")")
	addPlatformFlags(cmd, &platform, &provider)
	addChoiceFlag(cmd, &options.Format, "format", "instead of telling it from the content", devicefile.CSV, devicefile.JSONL)
	addDatabaseFlags(cmd)
	return cmd
}

func importDevices(cmd *cobra.Command, name string, options devicefile.ImportOptions) error {
	source, size := cmd.InOrStdin(), int64(-1)
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
			size = info.Size()
		}
		source = file
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()

	bar := newProgressBar(cmd, isTerminal(cmd.ErrOrStderr()), size, progressbar.OptionShowBytes(true))
	options.OnProgress = func(p devicefile.Progress) { _ = bar.Set64(p.Bytes) }
	options.OnBadLine = func(line int, reason string) {
		_ = bar.Clear()
		cmd.PrintErrf("line %d: %s\n", line, display.Line(reason))
	}
	done, err := devicefile.Import(cmd.Context(), pool, source, options)
	_ = bar.Finish()

	if len(done.IgnoredColumns) > 0 {
		warnf(cmd, "ignored the columns %s", display.Clip(strings.Join(done.IgnoredColumns, ", "), longestText))
	}
	if done.WithoutZone > 0 {
		warnf(cmd, "kept %s without a time zone, since theirs is unknown or ambiguous: use IANA names, such as Europe/Paris",
			counted(done.WithoutZone, "device"))
	}
	if err == nil || done.Imported > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "Imported %s.\n", counted(done.Imported, "device"))
	}
	if err == nil && done.Refused > 0 {
		return fmt.Errorf("left out %s: it is safe to mend the file and import it again", counted(done.Refused, "bad line"))
	}
	return err
}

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
