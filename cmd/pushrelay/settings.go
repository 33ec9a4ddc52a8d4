package main

import (
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/server/service"
	"github.com/pushrelay/pushrelay/internal/server/telemetry"
)

// addSettingFlags adds the flags of the settings whose names start with one of
// the prefixes, so that a command's help lists only what matters to it.
func addSettingFlags(cmd *cobra.Command, prefixes ...string) {
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(all, kinds)
	cmd.Flags().SortFlags = false
	for _, prefix := range prefixes {
		all.VisitAll(func(flag *pflag.Flag) {
			if strings.HasPrefix(flag.Name, prefix) && cmd.Flags().Lookup(flag.Name) == nil {
				cmd.Flags().AddFlag(flag)
			}
		})
	}
}

func addDatabaseFlags(cmd *cobra.Command) {
	addSettingFlags(cmd, "config", "database-url", "database-schema")
}

func addAllSettingFlags(cmd *cobra.Command) {
	addSettingFlags(cmd, "config", "database-url", "")
	cmd.Flags().Lookup("postgres-bin").Hidden = true // Only dev starts a server.
}

func settingsSource(cmd *cobra.Command) config.Source {
	return config.Source{Flags: cmd.Flags(), Environ: os.Environ()}
}

// loadSettings prints its warnings, for the commands that keep no log.
func loadSettings(cmd *cobra.Command) (config.Config, error) {
	cfg, warnings, err := config.Load(settingsSource(cmd), kinds)
	for _, warning := range warnings {
		warnf(cmd, "%s", warning)
	}
	return cfg, err
}

func warnf(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("warning:", display.Line(fmt.Sprintf(format, args...)))
}

func newLogger(cfg config.Config) (*slog.Logger, error) {
	return telemetry.NewLogger(os.Stderr, cfg.LogLevel, cfg.LogFormat)
}

// connect returns a pool whose database has answered.
func connect(cmd *cobra.Command) (*pgxpool.Pool, error) {
	cfg, err := loadSettings(cmd)
	if err != nil {
		return nil, err
	}
	return service.Connect(cmd.Context(), cfg, cmd.CommandPath())
}
