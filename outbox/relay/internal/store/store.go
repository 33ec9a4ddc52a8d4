// Package store has all of the relay's SQL, as a few named operations.
//
// No statement here waits more than a moment for an app's lock. So one open transaction of the app's
// holds up no other row, and the relay is never part of a deadlock.
package store

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Store runs the relay's statements. Few of them take a context: a claim that was
// cancelled on its way would strand its rows for a lease.
type Store struct {
	pool  *pgxpool.Pool
	lease time.Duration
	// direct says that no pooler is in the way, so statements can keep their plans.
	direct atomic.Bool
	// maxRune is the last character that the database's encoding surely has.
	maxRune atomic.Int32
	trouble troubleLog
}

// Open connects to nothing yet.
func Open(config *pgxpool.Config, lease time.Duration, log *slog.Logger) (*Store, error) {
	s := &Store{lease: lease, trouble: troubleLog{log: log}}
	// Behind a pooler, a connection can get the notifications of another client.
	config.ConnConfig.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}
	// By default each poll would be preceded by a ping.
	config.ShouldPing = func(_ context.Context, p pgxpool.ShouldPingParams) bool { return p.IdleDuration > time.Minute }
	config.BeforeConnect = func(_ context.Context, config *pgx.ConnConfig) error {
		if s.direct.Load() {
			config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
		}
		return nil
	}
	config.AfterConnect = s.learnEncoding

	var err error
	if s.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, fmt.Errorf("set up the database's pool: %w", err)
	}
	return s, nil
}

// Pool is for River and the migrations.
func (s *Store) Pool() *pgxpool.Pool { return s.pool }

// Close waits for the statements under way.
func (s *Store) Close() { s.pool.Close() }

func (s *Store) learnEncoding(ctx context.Context, conn *pgx.Conn) error {
	switch conn.PgConn().ParameterStatus("server_encoding") {
	case "UTF8":
		s.maxRune.Store(unicode.MaxRune)
	case "SQL_ASCII":
		// It holds any bytes. Asked for UTF-8, the server would fail a whole statement for one of them.
		s.maxRune.Store(unicode.MaxRune)
		return conn.PgConn().Exec(ctx, `SET client_encoding = 'SQL_ASCII'`).Close()
	case "LATIN1":
		s.maxRune.Store(unicode.MaxLatin1)
	default:
		s.maxRune.Store(unicode.MaxASCII)
	}
	return nil
}

// storable replaces the characters that the database's encoding may lack.
func (s *Store) storable(text string) string {
	last := s.maxRune.Load()
	if last == unicode.MaxRune {
		return text
	}
	return strings.Map(func(c rune) rune {
		if c > last {
			return '?'
		}
		return c
	}, strings.ReplaceAll(text, "…", "..."))
}

const recordSettingsSQL = `
	UPDATE push_settings SET devices_stale_after = $1, search_path = current_setting('search_path')
	WHERE (devices_stale_after, search_path) <> ($1, current_setting('search_path'))`

// switchNotifySQL turns the trigger's NOTIFY off by a deadline that never comes.
const switchNotifySQL = `
	SELECT setval('push_awake_until', CASE WHEN $1 THEN 0 ELSE 9223372036854775807 END)
	FROM push_awake_until WHERE $1 = (last_value = 9223372036854775807)`

// Start records the settings that views and triggers need, and turns named statements
// on where they are safe.
func (s *Store) Start(ctx context.Context, staleAfter time.Duration, notify bool) error {
	err := s.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		proxied, err := IsProxied(ctx, conn.Conn())
		if err == nil && !proxied && !s.direct.Swap(true) {
			s.pool.Reset()
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.write(func(tx *transaction) {
		tx.waitForRelays()
		tx.Queue(recordSettingsSQL, staleAfter)
		tx.Queue(switchNotifySQL, notify)
	})
}

// IsProxied tells a pooler or a proxy by the process id, which it makes up at login.
func IsProxied(ctx context.Context, conn *pgx.Conn) (bool, error) {
	var backend uint32
	err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&backend)
	return backend != conn.PgConn().PID(), err
}

const pauseNotifySQL = `
	SELECT setval('push_awake_until', greatest(last_value, (date_part('epoch', clock_timestamp()) * 1000)::bigint + $1))
	FROM push_awake_until`

// PauseNotifications has the app's inserts skip their NOTIFY for a while.
func (s *Store) PauseNotifications(ctx context.Context, pause time.Duration) error {
	_, err := s.pool.Exec(ctx, pauseNotifySQL, pause.Milliseconds())
	return err
}

// Notify sends an empty notification.
func (s *Store) Notify(ctx context.Context, channel string) error {
	_, err := s.pool.Exec(ctx, `SELECT pg_notify($1, '')`, channel)
	return err
}
