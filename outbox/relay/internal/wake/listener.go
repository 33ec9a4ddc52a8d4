package wake

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const (
	wakeChannel = "push_outbox"

	heartbeatEvery   = 5 * time.Second
	heartbeatTimeout = 3 * time.Second
	// These are the pauses before trying again a connection that cannot hear.
	deafRetry   = 30 * time.Second
	poolerRetry = 10 * time.Minute

	// floodCount notifications within floodWindow make the relay poll instead for
	// floodPause, since each NOTIFY holds a server-wide lock during its commit.
	floodCount  = 10
	floodWindow = 100 * time.Millisecond
	floodPause  = time.Second
)

var (
	errPooler = errors.New("the connection leads to a pooler")
	errDeaf   = errors.New("a notification did not come back")
)

// Listener wakes a poller on each notification. Whenever it cannot be sure to hear
// them, the poller scans more often.
type Listener struct {
	Config *pgx.ConnConfig
	// OwnURL says that the user gave the listener a connection of its own.
	OwnURL bool
	// EchoChannel is this relay's alone.
	EchoChannel string
	Poller      *Poller
	Log         *slog.Logger
}

// Run listens until ctx ends.
func (l *Listener) Run(ctx context.Context) {
	var pause Backoff
	complained := false
	for {
		err := l.listenOnce(ctx, func() {
			pause, complained = Backoff{}, false
			l.setHearing(true)
			l.Log.Info("listening for notifications", "own_url", l.OwnURL)
		})
		l.setHearing(false)
		wait := pause.Next()
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errPooler):
			if wait = poolerRetry; !complained {
				l.Log.Info("polling for rows: the database URL leads to a pooler; set PUSH_DATABASE_LISTEN_URL to a direct connection to be woken at once",
					"every", l.Poller.Interval().String())
			}
		case !complained:
			l.Log.Warn("polling for rows until the listener is back; it needs a direct connection to the same database", "error", err.Error())
		case !store.IsOutage(err):
			wait = deafRetry
		}
		if complained = true; !Sleep(ctx, wait) {
			return
		}
	}
}

// setHearing also asks for a scan, for the rows that came while nobody listened.
func (l *Listener) setHearing(hearing bool) {
	l.Poller.hearing.Store(hearing)
	l.Poller.Wake()
}

// listenOnce calls onHearing when its connection is proven, and returns when it fails.
func (l *Listener) listenOnce(ctx context.Context, onHearing func()) error {
	setup, cancel := context.WithTimeout(ctx, l.Config.ConnectTimeout+3*heartbeatTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(setup, l.Config)
	if err != nil {
		return err
	}
	defer closeConn(conn)
	if err := l.subscribe(setup, conn); err != nil {
		return err
	}

	onHearing()
	for err == nil {
		if _, err = l.hear(ctx, conn, heartbeatEvery); err == nil {
			err = l.echo(ctx, conn)
		}
	}
	return err
}

// subscribe tries the relay's own channel first. A pooler in transaction mode keeps a
// LISTEN on a connection that it then lends to others, who must not get the app's notifications.
func (l *Listener) subscribe(ctx context.Context, conn *pgx.Conn) error {
	proxied, err := store.IsProxied(ctx, conn)
	if err != nil {
		return err
	}
	if _, err := conn.Exec(ctx, `LISTEN `+l.EchoChannel); err != nil {
		return err
	}
	if err := l.echo(ctx, conn); errors.Is(err, errDeaf) && proxied && !l.OwnURL {
		return errPooler
	} else if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, `LISTEN `+wakeChannel)
	return err
}

// echo goes through the pool, to prove that both lead to one database.
func (l *Listener) echo(ctx context.Context, conn *pgx.Conn) error {
	sending, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	if err := l.Poller.store.Notify(sending, l.EchoChannel); err != nil {
		return err
	}
	if echoed, err := l.hear(ctx, conn, heartbeatTimeout); !echoed {
		return cmp.Or(err, errDeaf)
	}
	return nil
}

// hear returns true on an echo, and false once the time is up.
func (l *Listener) hear(ctx context.Context, conn *pgx.Conn, limit time.Duration) (bool, error) {
	waiting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var flood floodGauge
	for {
		notification, err := conn.WaitForNotification(waiting)
		if err != nil && ctx.Err() == nil && waiting.Err() != nil {
			return false, nil
		}
		if err != nil || notification.Channel != wakeChannel {
			return err == nil, err
		}
		if flood.overflows(time.Now()) {
			l.pauseNotifications(ctx)
		}
		l.Poller.Wake()
	}
}

func (l *Listener) pauseNotifications(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	if l.Poller.store.PauseNotifications(ctx, floodPause) == nil {
		// The margin is for commits that skipped their NOTIFY just before the end.
		l.Poller.fastUntil.Store(new(time.Now().Add(floodPause + floodWindow)))
	}
}

func closeConn(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // The socket is closed either way.
}

// floodGauge tells when notifications come too fast.
type floodGauge struct {
	since time.Time
	count int
}

func (g *floodGauge) overflows(now time.Time) bool {
	if now.Sub(g.since) > floodWindow {
		*g = floodGauge{since: now}
	}
	g.count++
	return g.count == floodCount
}
