package main

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
)

const simulatedWarning = "pushes are SIMULATED and reach no device: no channel has credentials, so those of --fallback-config are in use"

var errNoChannel = errors.New(`no channel has credentials, so every row would fail. Set at least one, such as
  APNs: PUSH_APNS_TEAM_ID, PUSH_APNS_KEY_ID, PUSH_APNS_KEY_PEM and PUSH_APNS_BUNDLE_ID
  FCM:  PUSH_FCM_SERVICE_ACCOUNT_JSON
or name a file with --config. To try pushrelay without keys, run: pushrelay dev`)

// credentials are the open channels, with the settings that they came from.
type credentials struct {
	config config.Config
	apps   *apps.Set
	load   func() (config.Config, error)
	// simulated says that they are the fallback's.
	simulated bool
}

func addFallbackFlag(cmd *cobra.Command, file *string) {
	cmd.Flags().StringVar(file, "fallback-config", "", "the `file` of simulate --dir, used only if no channel has credentials")
}

// openCredentials opens at least one channel. It chooses between the user's and
// the fallback's once: a reload must never turn real pushes into simulated ones.
func openCredentials(source config.Source, cfg config.Config, fallback string, logger *slog.Logger) (credentials, error) {
	c := credentials{config: cfg, load: func() (config.Config, error) {
		cfg, _, err := config.Load(source, kinds)
		return cfg, err
	}}
	var err error
	if c.apps, err = openSome(c.config, logger); fallback == "" || !errors.Is(err, errNoChannel) {
		return c, err
	}

	loadOwn := c.load
	c.simulated, c.load = true, func() (config.Config, error) {
		own, err := loadOwn()
		if err != nil {
			return own, err
		}
		return withFallback(own, fallback)
	}
	if c.config, err = c.load(); err != nil {
		return c, err
	}
	c.apps, err = openSome(c.config, logger)
	return c, err
}

func openSome(cfg config.Config, logger *slog.Logger) (*apps.Set, error) {
	set, err := apps.Open(cfg, kinds, logger)
	if err == nil && len(set.Apps()) == 0 {
		set.Close()
		return nil, errNoChannel
	}
	return set, err
}

// withFallback takes the channels' own settings, the CA file and the allowed
// networks from the file alone, so that none of the user's is mixed with them.
func withFallback(own config.Config, file string) (config.Config, error) {
	if set, err := openSome(own, nil); !errors.Is(err, errNoChannel) {
		if err == nil {
			set.Close()
		}
		return own, errors.New("there are credentials now, and pushes are still simulated: restart to use them")
	}
	fallback, _, err := config.Load(config.Source{Environ: []string{"PUSH_CONFIG=" + file}}, kinds)
	if err != nil {
		return own, fmt.Errorf("no channel has credentials, and --fallback-config does not load: %s",
			strings.TrimPrefix(err.Error(), "PUSH_CONFIG: "))
	}
	for i, app := range fallback.Apps {
		fallback.Apps[i].Events = own.Apps[0].Events
		for provider, settings := range app.Channels {
			paced := own.Apps[0].Channels[provider]
			paced.Values, paced.OwnNetworks = settings.Values, settings.OwnNetworks
			app.Channels[provider] = paced
		}
	}
	own.Apps, own.CatchAll = fallback.Apps, fallback.CatchAll
	own.CAFile, own.AllowNetworks = fallback.CAFile, fallback.AllowNetworks
	if own.File == "" {
		own.File, own.FileSum = fallback.File, fallback.FileSum
	}
	return own, nil
}

// names lists the providers that some app has credentials for.
func (c credentials) names() []string {
	var names []string
	for _, kind := range kinds {
		if slices.ContainsFunc(c.apps.Apps(), func(app apps.App) bool { return app.Routes[kind.Provider].Channel != nil }) {
			names = append(names, string(kind.Provider))
		}
	}
	return names
}
