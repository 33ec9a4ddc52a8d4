package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/config"
)

const (
	poolSize       = 4
	connectTimeout = 5 * time.Second
)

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
		return fmt.Errorf("create the database, or mend its name in %s: %w", cfg.Name("database.url"), refusal)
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
	poolConfig, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's own error can quote a password.
		return nil, errors.New(cfg.Name("database.url") + " cannot be read: check the files that it names")
	}
	// The URL's pool_ options size the relay's pool.
	poolConfig.MaxConns, poolConfig.MinConns, poolConfig.MinIdleConns = poolSize, 0, 0
	poolConfig.MaxConnIdleTime = time.Minute

	conn := poolConfig.ConnConfig
	// Behind a pooler, named statements get lost, and another client's
	// notifications arrive and would pile up.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	conn.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], name)
	conn.RuntimeParams["client_encoding"] = "UTF8"
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), poolConfig)
}
