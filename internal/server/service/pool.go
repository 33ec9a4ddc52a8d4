package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/dburl"
)

const poolSize = 4

// Connect returns a small pool whose database has answered.
func Connect(ctx context.Context, cfg config.Config, name string) (*pgxpool.Pool, error) {
	pool, err := newPool(ctx, cfg, name)
	if err != nil {
		return nil, err
	}
	if err := pool.Ping(ctx); err != nil {
		pool.Close()
		return nil, explainLogin(cfg, err)
	}
	return pool, nil
}

// explainLogin adds the remedy to a failure to connect, and returns any other error as it is.
func explainLogin(cfg config.Config, err error) error {
	const noSuchDatabase = "3D000"
	// The server's own words alone: the driver also lists its attempt at TLS.
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case !connecting:
		return err
	case !refused:
		return fmt.Errorf("check %s, and that PostgreSQL is running: %w", cfg.Name("database.url"), err)
	case refusal.Code == noSuchDatabase:
		return fmt.Errorf("create the database, or fix its name in %s: %w", cfg.Name("database.url"), refusal)
	}
	return fmt.Errorf("PostgreSQL refused the login; check %s: %w", cfg.Name("database.url"), refusal)
}

// newPool returns a small pool for everything but the relay, which has its own
// so that no request can starve it. It dials only when it is used. The name is
// what pg_stat_activity shows.
func newPool(ctx context.Context, cfg config.Config, name string) (*pgxpool.Pool, error) {
	url, err := cfg.DatabaseURL()
	if err != nil {
		return nil, err
	}
	poolConfig, err := dburl.Parse(url, cfg.DatabaseSchema, name)
	if err != nil {
		return nil, fmt.Errorf("%s %w", cfg.Name("database.url"), err)
	}
	// The URL's pool_ options size the relay's pool.
	poolConfig.MaxConns, poolConfig.MinConns, poolConfig.MinIdleConns = poolSize, 0, 0
	poolConfig.MaxConnIdleTime = time.Minute
	// Behind a pooler, another client's notifications arrive and would pile up.
	poolConfig.ConnConfig.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), poolConfig)
}
