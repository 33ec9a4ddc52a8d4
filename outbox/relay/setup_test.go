package relay_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const patience = 30 * time.Second

var (
	unavailable = outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable, Reason: "apns: 503"}
	refusedKey  = outbox.Result{Fault: outbox.FaultLane, Code: outbox.CodeCredentials, Reason: "apns: credential error, Forbidden"}
	gone        = outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeUnregistered, Reason: "apns: Unregistered"}
)

type answer func(context.Context, outbox.Message) (outbox.Result, error)

// provider is a scripted sender. The tests of the commands put the relay in front
// of the real clients and simulators.
type provider struct {
	mu         sync.Mutex
	answer     answer
	got        []received
	reconnects int
	arrived    chan struct{}
}

type received struct {
	outbox.Message
	at time.Time
}

func newProvider() *provider { return &provider{arrived: make(chan struct{})} }

func (p *provider) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	p.mu.Lock()
	p.got = append(p.got, received{m, time.Now()})
	answer := p.answer
	close(p.arrived)
	p.arrived = make(chan struct{})
	p.mu.Unlock()
	if answer == nil {
		return outbox.Result{ProviderMessageID: "sent-" + m.ID}, nil
	}
	return answer(ctx, m)
}

func (p *provider) Reconnect(outbox.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reconnects++
}

func (p *provider) script(a answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = a
}

func (p *provider) always(result outbox.Result) {
	p.script(func(context.Context, outbox.Message) (outbox.Result, error) { return result, nil })
}

func (p *provider) forToken(token string, result outbox.Result) {
	p.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		if m.DeviceToken == token {
			return result, nil
		}
		return outbox.Result{}, nil
	})
}

// stall makes each send wait for a result from the returned channel. Once that
// is closed, all are accepted.
func (p *provider) stall() chan<- outbox.Result {
	results := make(chan outbox.Result)
	p.script(func(ctx context.Context, _ outbox.Message) (outbox.Result, error) {
		select {
		case result := <-results:
			return result, nil
		case <-ctx.Done():
			return outbox.Result{}, ctx.Err()
		}
	})
	return results
}

func (p *provider) all() []received {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.got)
}

// await returns the sends once there have been n.
func (p *provider) await(t *testing.T, n int) []received {
	t.Helper()
	for timeout := time.After(patience); ; {
		p.mu.Lock()
		got, arrived := len(p.got), p.arrived
		p.mu.Unlock()
		if got >= n {
			return p.all()
		}
		select {
		case <-arrived:
		case <-timeout:
			t.Fatalf("got %d sends, want %d", got, n)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

type env struct {
	*testing.T
	db        *pgtest.DB
	apns, fcm *provider
	cfg       relay.Config
	log       logBuffer
}

func setup(t *testing.T) *env {
	t.Helper()
	t.Parallel()
	return setupOn(t, pgtest.New(t))
}

func setupOn(t *testing.T, db *pgtest.DB) *env {
	e := &env{T: t, db: db, apns: newProvider(), fcm: newProvider()}
	e.cfg = relay.Config{
		DatabaseURL: db.URL,
		BackoffBase: 20 * time.Millisecond,
		Logger:      slog.New(slog.NewTextHandler(&e.log, nil)),
		Apps: relay.Apps{CatchAll: true, Routes: map[string]map[outbox.Provider]relay.Route{"default": {
			outbox.ProviderAPNs: {Sender: e.apns, Environment: outbox.Production},
			outbox.ProviderFCM:  {Sender: e.fcm},
		}}},
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(e.log.String())
		}
	})
	return e
}

func (e *env) changeAPNs(change func(*relay.Route)) {
	route := e.cfg.Apps.Routes["default"][outbox.ProviderAPNs]
	change(&route)
	e.cfg.Apps.Routes["default"][outbox.ProviderAPNs] = route
}

type running struct {
	*relay.Relay
	// stop returns once the relay has.
	stop func()
}

func (e *env) start() running {
	e.Helper()
	r, err := relay.New(e.cfg)
	if err != nil {
		e.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- r.Run(ctx) }()
	stop := sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			e.Errorf("Run: %v", err)
		}
	})
	e.Cleanup(stop)
	return running{r, stop}
}

// until polls for a state that gives no signal.
func (e *env) until(what string, met func() bool) {
	e.Helper()
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for timeout := time.After(patience); !met(); {
		select {
		case <-ticker.C:
		case <-timeout:
			e.Fatalf("waited in vain for %s", what)
		}
	}
}

func (e *env) awaitLog(text string) {
	e.Helper()
	e.until("the log to say "+text, func() bool { return strings.Contains(e.log.String(), text) })
}

func (e *env) exec(sql string, args ...any) {
	e.Helper()
	e.db.MustExec(e, sql, args...)
}

func token(n int) string { return fmt.Sprintf("%064x", n) }

// insert adds a row, given as "(columns) VALUES (…)", and returns its id.
func (e *env) insert(row string, args ...any) string {
	e.Helper()
	return pgtest.Value[string](e, e.db, `INSERT INTO push_outbox `+row+` RETURNING id::text`, args...)
}

func (e *env) push(n int) string {
	e.Helper()
	return e.insert(`(device_token, platform, title) VALUES ($1, 'ios', 'Hi')`, token(n))
}

// pushMany adds a row for each of the tokens 1 to n.
func (e *env) pushMany(n int, priority string) {
	e.Helper()
	e.exec(`INSERT INTO push_outbox (device_token, platform, title, priority)
		SELECT lpad(to_hex(n), 64, '0'), 'ios', 'Hi', $2 FROM generate_series(1, $1::integer) n`, n, priority)
}

func (e *env) register(user string, n int) {
	e.Helper()
	e.exec(`SELECT push_register_device($1, 'ios', user_id => $2)`, token(n), user)
}

func (e *env) awaitStatus(id string, status outbox.Status) {
	e.Helper()
	e.db.Await(e, `SELECT status = $2 FROM push_outbox WHERE id = $1`, id, status)
}

func (e *env) awaitAllFinal() {
	e.Helper()
	e.db.Await(e, `SELECT NOT EXISTS (SELECT FROM push_outbox WHERE status IN ('pending', 'queued', 'retrying'))`)
}

// expect compares a query's rows, as text with spaces between columns and commas
// between rows.
func (e *env) expect(want, sql string, args ...any) {
	e.Helper()
	if got := e.query(sql, args...); got != want {
		e.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
	}
}

func (e *env) query(sql string, args ...any) string {
	e.Helper()
	rows, _ := e.db.Query(context.Background(), sql, args...)
	lines, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		values, err := row.Values()
		return strings.TrimSpace(fmt.Sprintln(values...)), err
	})
	if err != nil {
		e.Fatalf("%s: %v", sql, err)
	}
	return strings.Join(lines, ", ")
}

// expectEnd waits for a row to finish, and compares "status attempts error_code".
func (e *env) expectEnd(id, want string) {
	e.Helper()
	e.db.Await(e, `SELECT status NOT IN ('pending', 'queued', 'retrying') FROM push_outbox WHERE id = $1`, id)
	e.expect(want, `SELECT status, attempts, coalesce(error_code, '') FROM push_outbox WHERE id = $1`, id)
}

func (e *env) expectSends(p *provider, want int) {
	e.Helper()
	if got := len(p.all()); got != want {
		e.Errorf("got %d sends, want %d", got, want)
	}
}

func (e *env) begin() pgx.Tx {
	e.Helper()
	tx, err := e.db.Begin(context.Background())
	if err != nil {
		e.Fatal(err)
	}
	e.Cleanup(func() { _ = tx.Rollback(context.Background()) })
	return tx
}

func (e *env) in(tx pgx.Tx, sql string, args ...any) {
	e.Helper()
	if _, err := tx.Exec(context.Background(), sql, args...); err != nil {
		e.Fatalf("%s: %v", sql, err)
	}
}

func connect(t *testing.T, url string) *pgtest.DB {
	t.Helper()
	pool, err := pgxpool.New(context.Background(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return &pgtest.DB{Pool: pool, URL: url, AdminURL: url}
}
