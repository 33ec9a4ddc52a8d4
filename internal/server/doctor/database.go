package doctor

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/internal/server/service"
)

const echoTimeout = 3 * time.Second

var errPooler = errors.New("the database URL leads to a pooler, so the relay polls: " +
	"set PUSH_DATABASE_LISTEN_URL to a direct connection to be woken at once")

// Database checks the connection, the schema, and that a NOTIFY comes back.
func Database(ctx context.Context, cfg config.Config) []Finding {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	pool, err := service.Connect(ctx, cfg, "pushrelay doctor")
	if err != nil {
		return []Finding{failed("database", err)}
	}
	defer pool.Close()
	server := checkServer(ctx, pool)
	if server.Verdict == Failed {
		return []Finding{server}
	}
	return slices.Concat([]Finding{server}, checkSchema(ctx, pool), []Finding{checkNotify(ctx, cfg, pool)})
}

func checkServer(ctx context.Context, pool *pgxpool.Pool) Finding {
	var version, database, role string
	var readOnly bool
	err := pool.QueryRow(ctx, `
		SELECT split_part(current_setting('server_version'), ' ', 1), current_database(), current_user,
			current_setting('transaction_read_only')::boolean`).Scan(&version, &database, &role, &readOnly)
	switch {
	case err != nil:
		return failed("database", err)
	case readOnly:
		return Finding{"database", Failed, "it is read-only: connect to the primary"}
	}
	return Finding{"database", OK, fmt.Sprintf("PostgreSQL %s, database %s, role %s", version, database, role)}
}

func checkNotify(ctx context.Context, cfg config.Config, pool *pgxpool.Pool) Finding {
	if !cfg.Notify {
		return Finding{"notify", OK, "turned off, so the relay polls"}
	}
	switch err := echo(ctx, cfg, pool); {
	case errors.Is(err, errPooler):
		return Finding{"notify", Warning, err.Error()}
	case err != nil:
		return failed("notify", fmt.Errorf("%w: set PUSH_DATABASE_LISTEN_URL to a direct connection to the same database, or PUSH_NOTIFY=false", err))
	}
	return Finding{"notify", OK, "a notification came back"}
}

// echo listens as the relay does, and notifies through the pool.
func echo(ctx context.Context, cfg config.Config, pool *pgxpool.Pool) error {
	listenURL, err := cfg.ListenURL()
	if err != nil {
		return err
	}
	listenConfig, err := dburl.Parse(cmp.Or(listenURL, pool.Config().ConnString()), "", "pushrelay doctor")
	if err != nil {
		return fmt.Errorf("the URL %w", err)
	}
	listenConfig.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeExec
	conn, err := pgx.ConnectConfig(ctx, listenConfig.ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)

	var backend uint32
	if err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&backend); err != nil {
		return err
	}
	name := "push_doctor_" + strings.ToLower(rand.Text())
	if _, err := conn.Exec(ctx, "LISTEN "+name); err != nil {
		return err
	}
	if _, err := pool.Exec(ctx, "NOTIFY "+name); err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, echoTimeout)
	defer cancel()
	for {
		notification, err := conn.WaitForNotification(waiting)
		switch {
		case err == nil && notification.Channel == name:
			return nil
		case err == nil: // Behind a pooler, another client's can arrive.
		case backend != conn.PgConn().PID() && listenURL == "":
			// A made-up process id only explains the silence: a pooler in session mode has one too.
			return errPooler
		default:
			return fmt.Errorf("a notification did not come back within %s", echoTimeout)
		}
	}
}
