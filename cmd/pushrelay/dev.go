package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/localpg"
	"github.com/pushrelay/pushrelay/internal/server/apps"
	"github.com/pushrelay/pushrelay/internal/server/console"
	"github.com/pushrelay/pushrelay/internal/server/service"
	"github.com/pushrelay/pushrelay/internal/sim/simulators"
	"github.com/pushrelay/pushrelay/migrations"
)

// devVariables are all that dev takes from the environment. A real database or
// real credentials must never meet the simulators by accident.
var devVariables = []string{"PUSH_POSTGRES_BIN", "PUSH_HTTP_ADDR", "PUSH_API_TOKEN", "PUSH_LOG_LEVEL", "PUSH_LOG_FORMAT"}

func newDev() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Try it: a private PostgreSQL, simulated providers and a relay",
		Long: `Start a private PostgreSQL, a simulator of each provider and a relay, send two
pushes through the outbox, and show each push that arrives. Ctrl-C removes it all.

It reads neither DATABASE_URL nor any credentials from the environment.`,
		Example: `  pushrelay dev
  pushrelay dev --once
  pushrelay dev --database-url postgres://localhost/shop_development`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// A closed terminal or pipe cleans up too.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
			err := (&dev{cmd: cmd, once: once}).run(ctx)
			if !once && ctx.Err() != nil && errors.Is(err, context.Canceled) {
				return nil
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&once, "once", false, "exit once the two pushes are delivered")
	addSettingFlags(cmd, "database-url", "http-addr", "postgres-bin", "log-")
	cmd.Flags().Lookup("database-url").Usage = "use this database; its waiting rows end with simulated deliveries"
	cmd.Flags().Lookup("log-level").DefValue = "warn"
	return cmd
}

// dev is one run of the command.
type dev struct {
	cmd  *cobra.Command
	once bool

	source     config.Source
	postgres   *localpg.Server // nil with --database-url
	simulators *simulators.Group
	inbox      console.Inbox
	printing   sync.Mutex
}

func (d *dev) say(text string) {
	d.printing.Lock()
	defer d.printing.Unlock()
	fmt.Fprintln(d.cmd.OutOrStdout(), text)
}

func (d *dev) load() (config.Config, error) {
	cfg, _, err := config.Load(d.source, kinds)
	return cfg, err
}

func (d *dev) set(variables ...string) { d.source.Environ = append(d.source.Environ, variables...) }

func (d *dev) run(ctx context.Context) (err error) {
	d.source = config.Source{Flags: d.cmd.Flags(), Environ: []string{"PUSH_LOG_LEVEL=warn"}}
	if d.once {
		d.set("PUSH_HTTP_ADDR=off")
	}
	for _, variable := range os.Environ() {
		if name, value, _ := strings.Cut(variable, "="); value != "" && slices.Contains(devVariables, name) {
			d.set(variable)
		}
	}
	cfg, err := d.load()
	if err != nil {
		return err
	}
	if err := cfg.CheckHTTP(); err != nil {
		return err
	}

	if cfg.Given("database.url") {
		warnf(d.cmd, "every waiting row in this database will end with a simulated delivery, and reach no device")
		// Trying pushrelay out should delete nothing.
		d.set("PUSH_RETENTION=0", "PUSH_RETENTION_FAILED=0", "PUSH_DEVICES_INACTIVE_RETENTION=0")
	} else {
		d.say("Starting a private PostgreSQL…")
		// The logger tells of a download, which can take minutes.
		options := localpg.Options{Bin: cfg.PostgresBin, Settings: map[string]string{"fsync": "off"}, Logger: slog.Default()}
		if d.postgres, err = localpg.Start(ctx, options); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, d.postgres.Close()) }()
		d.set("PUSH_DATABASE_URL=" + d.postgres.URL("postgres"))
	}

	d.simulators, err = simulators.Start(ctx, kinds, simulators.Options{Arrived: func(a channel.Arrival) {
		d.inbox.Add(a)
		d.say("  arrived  " + arrivalLine(a))
	}})
	if err != nil {
		return err
	}
	defer d.simulators.Close()
	d.set("PUSH_CONFIG=" + d.simulators.File)
	return d.runRelay(ctx)
}

func (d *dev) runRelay(ctx context.Context) error {
	cfg, err := d.load()
	if err != nil {
		return err
	}
	logger, err := newLogger(cfg)
	if err != nil {
		return err
	}
	set, err := apps.Open(cfg, kinds, logger)
	if err != nil {
		return err
	}
	defer set.Close()
	pool, err := service.Connect(ctx, cfg, "pushrelay dev")
	if err != nil {
		return err
	}
	defer pool.Close()
	if err := migrations.Apply(ctx, pool); err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	address, ended := make(chan net.Addr, 1), make(chan error, 1)
	go func() {
		defer stop()
		ended <- service.Run(ctx, service.Options{
			Config: cfg, Apps: set, Load: d.load, Inbox: &d.inbox, Version: currentVersion(), Logger: logger,
			Listening: func(addr net.Addr) { address <- addr },
		})
	}()
	if err = d.tour(ctx, cfg, pool, address); err == nil && !d.once {
		<-ctx.Done()
	}
	stop()
	if relayErr := <-ended; relayErr != nil {
		return relayErr
	}
	return err
}
