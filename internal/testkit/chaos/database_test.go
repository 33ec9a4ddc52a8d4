//go:build unix

package chaos

import (
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/localpg"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func (w *world) freeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	defer listener.Close()
	return listener.Addr().String()
}

func (w *world) awaitStatusCode(url string, want int) {
	w.Helper()
	w.until(url+" to answer "+http.StatusText(want), func() bool {
		response, err := http.Get(url)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == want
	})
}

// newWorldWithOwnServer also returns a function that stops the server, or every other time kills it, and starts it again.
func newWorldWithOwnServer(t *testing.T) (w *world, restart func()) {
	t.Parallel()
	server, err := localpg.Start(t.Context(), localpg.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	pool, err := pgxpool.New(t.Context(), server.URL("postgres"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	w = newWorldOn(t, &pgtest.DB{Pool: pool, URL: server.URL("postgres")}, apnstest.Config{})
	restarts := 0
	return w, func() {
		w.must([]func() error{server.Stop, server.Kill}[restarts%2]())
		restarts++
		pool.Reset()
		w.must(server.Resume(w.ctx))
	}
}

func TestDatabaseRestartedAndKilledUnderLoad(t *testing.T) {
	w, restart := newWorldWithOwnServer(t)
	lease := scaled(8*time.Second, 30*time.Second)
	w.set("PUSH_LEASE=" + lease.String())
	w.startAll()

	faults := scaled(2, 10)
	for range faults {
		w.load(scaled(1500, 10_000))
		restart()
	}
	for token, times := range w.expectAllDelivered() {
		// The first send came a moment into its lease.
		if gap := times[1].Sub(times[0]); gap < lease-2*time.Second {
			t.Fatalf("%s was sent again after %s, within its lease", token, gap)
		}
	}
	lines := strings.Count(w.relays[0].Log(), "\n")
	t.Logf("%d restarts and kills took %d log lines of one relay", faults, lines)
	if lines > 6+6*faults {
		t.Errorf("that is too many")
	}
}

func TestDatabaseCutOffJustAfterTheProvidersAnswer(t *testing.T) {
	w := newWorld(t)
	path, address := w.newProxy(w.db.URL), w.freeAddress()
	w.set("DATABASE_URL="+path.url, "PUSH_HTTP_ADDR="+address)

	path.cut()
	relay := w.launch()
	w.awaitStatusCode("http://"+address+"/health", http.StatusOK)
	w.must(relay.AwaitLog(w.ctx, "the database is unavailable"))
	w.awaitStatusCode("http://"+address+"/ready", http.StatusServiceUnavailable)
	path.restore()
	w.awaitStatusCode("http://"+address+"/ready", http.StatusOK)

	release := w.stall()
	w.insert(100, mixed)
	w.must(w.seen.await(w.ctx, 100))
	path.cut()
	release()
	w.awaitStatusCode("http://"+address+"/ready", http.StatusServiceUnavailable)
	w.insert(100, mixed)
	path.restore()
	w.expectEachDeliveredOnce()
}

// A failover can leave connections that never answer and never close.
func TestDatabaseGoesSilent(t *testing.T) {
	w := newWorld(t)
	path := w.newProxy(w.db.URL)
	w.set("PUSH_DATABASE_LISTEN_URL="+path.url, "PUSH_POLL_INTERVAL=1h")
	if *long {
		w.set("DATABASE_URL=" + path.url)
	}
	relay := w.startOne()
	w.must(relay.AwaitLog(w.ctx, "listening for notifications"))
	release := w.stall()
	w.insert(100, mixed)
	w.must(w.seen.await(w.ctx, 100))

	path.silence()
	start := time.Now()
	release()
	w.insert(100, mixed)
	w.expectEachDeliveredOnce()
	t.Logf("delivery went on after %s", time.Since(start).Round(time.Second))
	w.until("a new listener", func() bool { return strings.Count(relay.Log(), "listening for notifications") == 2 })
}

func TestOldSnapshotAndTheAppsOwnRiver(t *testing.T) {
	w := newWorld(t)
	migrator, err := rivermigrate.New(riverpgxv5.New(w.db.Pool), nil)
	w.must(err)
	_, err = migrator.Migrate(w.ctx, rivermigrate.DirectionUp, nil)
	w.must(err)
	// Jobs that a River leader in the same schema would work, rescue or delete.
	w.db.MustExec(t, `INSERT INTO river_job (kind, args, max_attempts, queue, state, attempt, attempted_at, finalized_at) VALUES
		('send_invoice', '{}', 3, 'upkeep', 'available', 0, NULL, NULL),
		('send_invoice', '{}', 3, 'default', 'running', 1, now() - interval '2 days', NULL),
		('send_invoice', '{}', 3, 'default', 'completed', 1, now() - interval '9 days', now() - interval '9 days')`)
	const appsJobs = `SELECT string_agg(j::text, ' ' ORDER BY id) || (SELECT count(*) FROM river_leader) FROM river_job j`
	before := pgtest.Value[string](t, w.db, appsJobs)

	snapshot, err := w.db.BeginTx(w.ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	w.must(err)
	defer func() { _ = snapshot.Rollback(w.ctx) }()
	_, err = snapshot.Exec(w.ctx, `SELECT count(*) FROM push_outbox`)
	w.must(err)

	w.startAll()
	var waits []time.Duration
	for start := time.Now(); len(waits) < 3 || time.Since(start) < scaled(0, 3*time.Minute); {
		w.insert(scaled(1000, 5000), mixed)
		committed := time.Now()
		w.must(w.seen.await(w.ctx, w.rows))
		waits = append(waits, time.Since(committed).Round(time.Millisecond))
	}
	w.expectEachDeliveredOnce()
	t.Logf("under the snapshot, the second batch took %s and the last %s", waits[1], waits[len(waits)-1])

	w.await(`SELECT count(*) > 0 FROM push_river.river_leader`)
	if after := pgtest.Value[string](t, w.db, appsJobs); after != before {
		t.Errorf("the app's jobs changed from\n%s\nto\n%s", before, after)
	}
}
