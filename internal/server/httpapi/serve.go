package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const maxHeaderBytes = 64 << 10

// timeouts are the same for every server; tests shorten them.
type timeouts struct{ header, request, answer, idle, stop time.Duration }

// Serve answers HTTP/1.1 until the context ends, lets the requests in progress
// finish, and returns nil. It closes the listener.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	return serve(ctx, listener, handler, cmp.Or(logger, slog.Default()), timeouts{
		header:  10 * time.Second,
		request: 30 * time.Second,
		answer:  time.Minute,
		idle:    2 * time.Minute,
		stop:    15 * time.Second,
	})
}

func serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger, limit timeouts) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: limit.header,
		ReadTimeout:       limit.request,
		WriteTimeout:      limit.answer,
		IdleTimeout:       limit.idle,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	defer server.Close()
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()
	select {
	case err := <-ended:
		return fmt.Errorf("serve HTTP: %w", err)
	case <-ctx.Done():
	}

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit.stop)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		logger.Warn("http: closing requests that outlasted the stop", "waited", limit.stop)
	}
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve HTTP: %w", err)
	}
	return nil
}
