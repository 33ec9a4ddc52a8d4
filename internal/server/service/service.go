// Package service runs a relay with all that goes around it: the HTTP server,
// the console, metrics, traces and reloading.
package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
	"github.com/pushrelay/pushrelay/internal/server/console"
	"github.com/pushrelay/pushrelay/internal/server/httpapi"
	"github.com/pushrelay/pushrelay/internal/server/telemetry"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

const traceFlushTimeout = 5 * time.Second

// Options is what a service is made of. Inbox, Reload and Listening may be nil.
type Options struct {
	Config config.Config
	// Apps stays the caller's to close.
	Apps *apps.Set
	// Load reads the settings again, on a signal from Reload or a changed file.
	Load   func() (config.Config, error)
	Reload <-chan os.Signal

	NoMigrate bool
	Inbox     *console.Inbox
	Version   string
	Logger    *slog.Logger
	// Listening gets the HTTP server's address before the database is dialled.
	Listening func(net.Addr)
}

// Run works until ctx ends, and then finishes the sends under way. HTTP is
// served from before the database is up until the last result is stored.
func Run(ctx context.Context, o Options) error {
	relayConfig, err := relayConfig(o)
	if err != nil {
		return err
	}
	pool, err := newPool(ctx, o.Config, "pushrelay http")
	if err != nil {
		return err
	}
	defer pool.Close()

	var current atomic.Pointer[apps.Set]
	current.Store(o.Apps)
	observer, err := telemetry.New(telemetry.Config{
		Pool: pool, Version: o.Version, Logger: o.Logger,
		Apps: func() telemetry.Apps { return telemetryApps(current.Load()) },
	})
	if err != nil {
		return err
	}
	defer flushTraces(ctx, observer, o.Logger)

	relayConfig.Observe = observer.Observe
	worker, err := relay.New(relayConfig)
	if err != nil {
		return err
	}
	listener, err := listen(ctx, o.Config, o.Logger)
	if err != nil {
		return err
	}

	working, stopWorking := context.WithCancel(ctx)
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	var background sync.WaitGroup
	var serveErr error
	if listener != nil {
		handler := httpapi.New(httpapi.Config{
			Pool: pool, Token: o.Config.APIToken, Logger: o.Logger,
			Wake: worker.Wake, Ready: worker.Ready, Metrics: observer.Handler(),
			Console: console.New(console.Config{Pool: pool, Token: o.Config.APIToken, Inbox: o.Inbox, Logger: o.Logger}),
		})
		background.Go(func() {
			defer stopWorking()
			serveErr = httpapi.Serve(serving, listener, handler, o.Logger)
		})
		if o.Listening != nil {
			o.Listening(listener.Addr())
		}
	}
	background.Go(func() {
		o.Apps.Watch(working, o.Reload, o.Load, func(next *apps.Set) {
			current.Store(next)
			worker.SetApps(relayApps(next))
		})
	})

	err = explainLogin(o.Config, worker.Run(working))
	stopWorking()
	stopServing()
	background.Wait()
	return errors.Join(err, serveErr)
}

// listen returns nil if the server is off.
func listen(ctx context.Context, cfg config.Config, logger *slog.Logger) (net.Listener, error) {
	if err := cfg.CheckHTTP(); err != nil || cfg.HTTPAddr == "" {
		return nil, err
	}
	var listenConfig net.ListenConfig
	listener, err := listenConfig.Listen(ctx, "tcp", cfg.HTTPAddr)
	if err != nil && !cfg.Given("http.addr") {
		if listener, err = listenConfig.Listen(ctx, "tcp", "127.0.0.1:0"); err == nil {
			logger.Warn("the default HTTP address is taken, so a free port is used: set PUSH_HTTP_ADDR to choose one",
				"taken", cfg.HTTPAddr, "addr", listener.Addr().String())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w: choose another address, or off", cfg.Name("http.addr"), err)
	}
	logger.Info("http listening", "addr", listener.Addr().String())
	return listener, nil
}

func flushTraces(ctx context.Context, observer *telemetry.Telemetry, logger *slog.Logger) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), traceFlushTimeout)
	defer cancel()
	if err := observer.Shutdown(ctx); err != nil {
		logger.Warn("the last traces were not sent", "error", err)
	}
}
