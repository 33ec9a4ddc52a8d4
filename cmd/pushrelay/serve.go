package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/service"
)

func newServe() *cobra.Command {
	var noMigrate bool
	var fallback string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the relay, the HTTP API and the console",
		Long: `Migrate the database, then send its rows until stopped.

The first SIGINT or SIGTERM finishes the sends under way, and a second aborts.
SIGHUP, or a change to the config file or a key file, reloads the credentials.

Each setting's flag is also a variable: --apns-key-id is PUSH_APNS_KEY_ID.
Secrets have no flag: give them as variables, such as PUSH_APNS_KEY_PEM,
PUSH_FCM_SERVICE_ACCOUNT_JSON and PUSH_API_TOKEN, or in the config file.`,
		Example: `  pushrelay serve --config pushrelay.yaml

  export DATABASE_URL=postgres://push@localhost/shop
  export PUSH_FCM_SERVICE_ACCOUNT_JSON=firebase.json
  pushrelay serve`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return serve(cmd, noMigrate, fallback) },
	}
	cmd.Flags().BoolVar(&noMigrate, "no-migrate", false, "check the schema instead of migrating it")
	addFallbackFlag(cmd, &fallback)
	addAllSettingFlags(cmd)
	return cmd
}

func serve(cmd *cobra.Command, noMigrate bool, fallback string) error {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	go tuneGarbageCollector(cmd.Context())

	cfg, warnings, err := config.Load(settingsSource(cmd), kinds)
	if err != nil {
		for _, warning := range warnings {
			warnf(cmd, "%s", warning)
		}
		return err
	}
	logger, err := newLogger(cfg)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		logger.Warn(warning)
	}

	_, databaseErr := cfg.DatabaseURL()
	opened, err := openCredentials(settingsSource(cmd), cfg, fallback, logger)
	if err == nil {
		defer opened.apps.Close()
	}
	if err := errors.Join(databaseErr, cfg.CheckHTTP(), err); err != nil {
		return err
	}
	logger.Info("starting", "version", currentVersion(), "channels", opened.names())
	if opened.simulated {
		logger.Warn(simulatedWarning, "file", fallback)
	}
	defer context.AfterFunc(cmd.Context(), func() {
		logger.Info("stopping once the sends under way have ended; a second signal aborts")
	})()
	return service.Run(cmd.Context(), service.Options{
		Config: opened.config, Apps: opened.apps, Load: opened.load, Reload: reload,
		NoMigrate: noMigrate, Version: currentVersion(), Logger: logger,
	})
}
