package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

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
	var mappings []string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Register the devices in a CSV, JSON or JSON Lines file",
		Long: `Register each device in the file, or in standard input for -. It is safe to repeat.
--app, --platform and --provider serve the lines that name none.

A bad line is reported by its number and left out. The others are kept, and the
exit status is then 1. If an unknown column seems to name users or to turn devices
off, the import stops until --map says what the column is.`,
		Example: `  pushrelay devices import devices.csv --dry-run
  pushrelay devices import devices.csv --map account_id=user_id --map status=is_active
  pushrelay devices import --platform ios --app shop tokens.txt`,
		Args: oneArgument("the file, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Platform, options.Provider = string(platform), string(provider)
			for _, mapping := range mappings {
				// A comma may also be part of a column's name.
				if strings.Count(mapping, "=") > 1 {
					options.Map = append(options.Map, strings.Split(mapping, ",")...)
				} else {
					options.Map = append(options.Map, mapping)
				}
			}
			return importDevices(cmd, args[0], options)
		},
	}
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "show how the file is read, and store nothing")
	cmd.Flags().StringArrayVar(&mappings, "map", nil, "read a column as a field, given as `column=field`, or column=ignore; may be repeated")
	cmd.Flags().StringVar(&options.AppID, "app", "", "the app's `id` (default \"default\")")
	addPlatformFlags(cmd, &platform, &provider)
	addChoiceFlag(cmd, &options.DateOrder, "date-order", "for dates such as 01/02/2025", devicefile.DayFirst, devicefile.MonthFirst)
	addChoiceFlag(cmd, &options.Format, "format", "instead of telling it from the content", devicefile.CSV, devicefile.JSON, devicefile.JSONL)
	addDatabaseFlags(cmd)
	return cmd
}

func importDevices(cmd *cobra.Command, name string, options devicefile.ImportOptions) error {
	source, closeSource, err := openInput(cmd, name)
	if err != nil {
		return err
	}
	defer closeSource()
	size := int64(-1)
	if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		size = info.Size()
	}
	pool, err := connect(cmd)
	switch {
	case err == nil:
		defer pool.Close()
	case options.DryRun:
		warnf(cmd, "the tokens are not checked, since that takes the database: %v", err)
	default:
		return err
	}

	bar := newProgressBar(cmd, isTerminal(cmd.ErrOrStderr()), size, progressbar.OptionShowBytes(true))
	options.OnProgress = func(p devicefile.Progress) { _ = bar.Set64(p.Bytes) }
	options.OnBadLine = func(line int, reason string) {
		_ = bar.Clear()
		cmd.PrintErrf("line %d: %s\n", line, display.Line(reason))
	}
	done, err := devicefile.Import(cmd.Context(), pool, source, options)
	_ = bar.Finish()

	for _, warning := range done.Warnings {
		warnf(cmd, "%s", warning)
	}
	if done.WithoutZone > 0 {
		warnf(cmd, "kept %s without a time zone, since theirs is unknown or ambiguous: use IANA names, such as Europe/Paris",
			counted(done.WithoutZone, "device"))
	}
	if options.DryRun && len(done.Columns) > 0 {
		err = errors.Join(err, printDryRun(cmd.OutOrStdout(), done))
	} else if !options.DryRun {
		reportImport(cmd, done, err == nil)
	}
	if err == nil && done.Refused > 0 {
		return fmt.Errorf("left out %s: it is safe to fix the file and import it again", counted(done.Refused, "bad line"))
	}
	return err
}

func reportImport(cmd *cobra.Command, done devicefile.Progress, finished bool) {
	if !finished && done.Imported == 0 {
		return
	}
	if len(done.IgnoredColumns) > 0 {
		warnf(cmd, "ignored the columns %s: --map COLUMN=FIELD reads one", display.Clip(strings.Join(done.IgnoredColumns, ", "), longestText))
	}
	if done.WithoutUser > 0 {
		warnf(cmd, "the file names no user for %s, and a push to a user reaches only the devices that have one", counted(done.WithoutUser, "device"))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Imported %s.\n", counted(done.Imported, "device"))
}

func printDryRun(w io.Writer, done devicefile.Progress) error {
	columns := [][]string{{"COLUMN", "READ AS"}}
	for _, c := range done.Columns {
		columns = append(columns, []string{c.Name, cmp.Or(c.Field, "(ignored)")})
	}
	samples := [][]string{{}, {"LINE", "TOKEN", "PLATFORM", "PROVIDER", "APP", "USER", "STATE"}}
	for _, s := range done.Samples {
		state := "active"
		if !s.Active {
			state = "inactive"
		}
		samples = append(samples, []string{strconv.Itoa(s.Line), s.Token, s.Platform, cmp.Or(s.Provider, "(default)"), s.AppID, cmp.Or(s.UserID, "-"), state})
	}
	if err := cmp.Or(printTable(w, columns), printTable(w, samples)); err != nil {
		return err
	}
	var counts string
	for _, platform := range slices.Sorted(maps.Keys(done.Platforms)) {
		counts += fmt.Sprintf("%d %s, ", done.Platforms[platform], platform)
	}
	_, err := fmt.Fprintf(w, "\nWould import %s from %s: %s%d inactive, %d without a user. Nothing was stored.\n",
		counted(done.Imported, "device"), cmp.Or(strings.ToUpper(string(done.Format)), "the file"), counts, done.Inactive, done.WithoutUser)
	return err
}
