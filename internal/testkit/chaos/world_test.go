//go:build unix

package chaos

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

var (
	long = flag.Bool("long", false, "run each case with 100,000 rows and faults that last minutes")
	seed = flag.Uint64("seed", 1, "the seed of the faults")
)

const relays = 3

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "chaos-")
	if err == nil {
		binary, err = relayproc.Build(context.Background(), dir)
	}
	if err != nil {
		panic(err)
	}
	pgtest.Main(m, func() { _ = os.RemoveAll(dir) })
}

// scaled picks by the length of the run.
func scaled[T any](quick, inLongRun T) T {
	if *long {
		return inLongRun
	}
	return quick
}

// world is a database, the simulators, and relays.
type world struct {
	*testing.T
	ctx      context.Context
	db       *pgtest.DB
	apns     *apnstest.Server
	fcm      *fcmtest.Server
	seen     *requestLog
	random   *rand.Rand
	keyFile  string
	settings []string
	relays   []*relayproc.Process
	// rows counts the inserted rows, and devices those of campaigns. Each has a token of its own.
	rows, devices int
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	return newWorldOn(t, pgtest.New(t), apnstest.Config{})
}

func newWorldOn(t *testing.T, db *pgtest.DB, apnsConfig apnstest.Config) *world {
	ctx, cancel := context.WithTimeout(t.Context(), scaled(2*time.Minute, 15*time.Minute))
	t.Cleanup(cancel)
	w := &world{T: t, ctx: ctx, db: db, seen: newRequestLog(), random: rand.New(rand.NewPCG(*seed, 0))}

	var err error
	apnsConfig.MaxRecords = -1
	apnsConfig.OnRequest = func(r apnstest.Request) { w.seen.add(r.Token, r.ID, r.Accepted()) }
	w.apns, err = apnstest.Start(apnsConfig)
	w.must(err)
	t.Cleanup(w.apns.Close)
	w.fcm, err = fcmtest.Start(fcmtest.Config{MaxRecords: -1, OnRequest: func(r fcmtest.Request) { w.seen.add(r.Token, "", r.Accepted()) }})
	w.must(err)
	t.Cleanup(w.fcm.Close)
	w.healthy()

	dir := t.TempDir()
	w.keyFile = filepath.Join(dir, "key.p8")
	w.must(os.WriteFile(w.keyFile, w.apns.Key().PEM(), 0o600))
	roots := filepath.Join(dir, "roots.pem")
	w.must(os.WriteFile(roots, slices.Concat(w.apns.CertificatePEM(), w.fcm.CertificatePEM()), 0o600))
	w.set("DATABASE_URL="+db.URL, "PUSH_CA_FILE="+roots, "PUSH_APNS_KEY_PEM="+w.keyFile,
		"PUSH_APNS_TEAM_ID="+apnstest.TeamID, "PUSH_APNS_KEY_ID="+w.apns.Key().ID, "PUSH_APNS_BUNDLE_ID="+apnstest.BundleID,
		"PUSH_APNS_ENDPOINT="+w.apns.URL(), "PUSH_APNS_SANDBOX_ENDPOINT="+w.apns.SandboxURL(),
		"PUSH_FCM_ENDPOINT="+w.fcm.URL(), "PUSH_FCM_SERVICE_ACCOUNT_JSON="+string(w.fcm.Account().JSON()),
		"PUSH_FCM_RETRY_FLOOR="+scaled("0s", "10s"))
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) set(settings ...string) { w.settings = append(w.settings, settings...) }

func (w *world) launch() *relayproc.Process {
	w.Helper()
	relay, err := relayproc.Start(binary, w.settings...)
	w.must(err)
	w.Cleanup(func() {
		relay.Kill()
		if w.Failed() {
			w.Logf("relay %d:\n%s", relay.Pid(), relay.Log())
		}
	})
	return relay
}

func (w *world) startOne() *relayproc.Process {
	w.Helper()
	relay := w.launch()
	w.must(relay.AwaitLog(w.ctx, "relay started"))
	return relay
}

func (w *world) startAll() {
	for range relays {
		w.relays = append(w.relays, w.startOne())
	}
}

const (
	mixed   = `CASE n % 2 WHEN 0 THEN 'ios' ELSE 'android' END`
	ios     = `'ios'`
	android = `'android'`
)

func (w *world) insert(rows int, platform string) {
	w.Helper()
	w.db.MustExec(w, `INSERT INTO push_outbox (platform, device_token, title)
		SELECT platform, CASE platform WHEN 'ios' THEN lpad(to_hex(n), 64, '0') ELSE 'device:' || n END, 'Hi'
		FROM generate_series($1::integer + 1, $1 + $2::integer) n, LATERAL (SELECT `+platform+`::text AS platform) p`, w.rows, rows)
	w.rows += rows
}

// load inserts rows, and returns at a random point of their delivery.
func (w *world) load(rows int) {
	w.Helper()
	before := w.seen.requestCount()
	w.insert(rows, mixed)
	w.must(w.seen.await(w.ctx, before+1+w.random.IntN(rows/4)))
}

// until polls for a state that gives no signal.
func (w *world) until(what string, met func() bool) {
	w.Helper()
	ticker := time.NewTicker(scaled(20*time.Millisecond, 200*time.Millisecond))
	defer ticker.Stop()
	for !met() {
		select {
		case <-ticker.C:
		case <-w.ctx.Done():
			w.Fatalf("waited in vain for %s; rows by status: %v", what, w.statuses())
		}
	}
}

// await takes a failed query as "not yet": the database may be on its way up.
func (w *world) await(sql string, args ...any) {
	w.Helper()
	w.until(sql, func() (met bool) { return w.db.QueryRow(w.ctx, sql, args...).Scan(&met) == nil && met })
}

func (w *world) awaitAllFinal() {
	w.Helper()
	w.await(`SELECT NOT EXISTS (SELECT FROM push_outbox WHERE next_attempt_at IS NOT NULL)`)
}

func byToken[T any](w *world, sql string, args ...any) map[string]T {
	w.Helper()
	rows, _ := w.db.Query(context.Background(), sql, args...)
	values := map[string]T{}
	var token string
	var value T
	_, err := pgx.ForEachRow(rows, []any{&token, &value}, func() error {
		values[token] = value
		return nil
	})
	w.must(err)
	return values
}

func (w *world) statuses() map[string]int {
	return byToken[int](w, `SELECT concat_ws(': ', status, last_error), count(*) FROM push_outbox GROUP BY 1`)
}

// expectAllDelivered returns the tokens that were accepted more than once.
func (w *world) expectAllDelivered() (repeats map[string][]time.Time) {
	w.Helper()
	w.awaitAllFinal()
	accepted := w.seen.acceptances()
	if statuses := w.statuses(); statuses["delivered"] != w.rows || len(accepted) != w.rows {
		w.Fatalf("of %d rows the providers accepted %d; rows by status: %v", w.rows, len(accepted), statuses)
	}
	repeats = map[string][]time.Time{}
	for token, times := range accepted {
		if len(times) > 1 {
			repeats[token] = times
		}
	}
	w.Logf("%d rows, all delivered; %d repeated", w.rows, len(repeats))
	return repeats
}

func (w *world) expectEachDeliveredOnce() {
	w.Helper()
	if repeats := w.expectAllDelivered(); len(repeats) > 0 {
		w.Errorf("%d rows were sent again", len(repeats))
	}
}
