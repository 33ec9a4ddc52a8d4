package migrations_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// relayRecipes are those whose point is how they work beside a relay.
var relayRecipes = []struct {
	heading string
	blocks  int
	test    func(t *testing.T, w *world, sql []string)
}{
	{"At most three marketing pushes a day", 1, testDailyCap},
	{`"Ada and 4 others liked your post"`, 1, testLikes},
	{"Email when no push was delivered", 2, testEmailInstead},
	{"An unread count as the badge", 3, testBadge},
	{"React to a failure", 1, testFollowUp},
}

// world is a relay whose providers refuse the token "bad". User 42 has two
// phones that work, 43 one that does not, and 44 none.
type world struct {
	*pgtest.DB
	mu   sync.Mutex
	sent []string
}

func (w *world) Send(_ context.Context, m outbox.Message) (outbox.Result, error) {
	if m.DeviceToken == "bad" {
		return outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: "refused"}, nil
	}
	content, err := payload.Parse(m)
	if err != nil {
		return outbox.Result{}, err
	}
	badge := content.APS().Get("badge")
	if m.Provider == outbox.ProviderFCM {
		badge = content.Android().Get("notification", "notification_count")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sent = append(w.sent, strings.TrimSpace(fmt.Sprintf("%s %s%s %s", m.DeviceToken, m.Title, m.Body, badge)))
	return outbox.Result{}, nil
}

func startRelay(t *testing.T) *world {
	t.Parallel()
	w := &world{DB: pgtest.New(t)}
	w.MustExec(t, `CREATE TABLE users (id bigint PRIMARY KEY); INSERT INTO users VALUES (42), (43), (44);
		CREATE TABLE messages (user_id bigint REFERENCES users, text text, read_at timestamptz);
		INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', 'ios', 'aa'), ('42', 'android', 'b:b'), ('43', 'ios', 'bad')`)
	r, err := relay.New(relay.Config{DatabaseURL: w.URL, Logger: slog.New(slog.DiscardHandler), Apps: relay.Apps{
		Routes: map[string]map[outbox.Provider]relay.Route{"default": {"apns": {Sender: w, Environment: "production"}, "fcm": {Sender: w}, "email": {Sender: w}}},
	}})
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error, 1)
	go func() { ended <- r.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return w
}

// expectSent waits for the rows that are due, and compares what was sent since the last call, sorted.
func (w *world) expectSent(t *testing.T, want ...string) {
	t.Helper()
	w.Await(t, `SELECT NOT EXISTS (SELECT FROM push_outbox WHERE finished_at IS NULL AND coalesce(send_at, now()) <= now())`)
	w.mu.Lock()
	defer w.mu.Unlock()
	if slices.Sort(w.sent); !slices.Equal(w.sent, want) {
		t.Errorf("sent %q, want %q", w.sent, want)
	}
	w.sent = nil
}

func (w *world) race(t *testing.T, times int, sql string) {
	var calls sync.WaitGroup
	for range times {
		calls.Go(func() {
			if _, err := w.Exec(t.Context(), sql); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
}

func testDailyCap(t *testing.T, w *world, sql []string) {
	w.MustExec(t, sql[0])
	w.race(t, 8, `INSERT INTO push_outbox (user_id, title, category, send_at) VALUES ('42', 'Later', 'marketing', '2999-01-01Z')`)
	w.MustExec(t, `INSERT INTO push_outbox (user_id, title, category) SELECT '42', 'Sale', 'marketing' FROM generate_series(1, 5);
		INSERT INTO push_outbox (user_id, title) VALUES ('42', 'Receipt')`)
	w.expectSent(t, "aa Receipt", "aa Sale", "aa Sale", "aa Sale", "b:b Receipt", "b:b Sale", "b:b Sale", "b:b Sale")
	expect(t, w.DB, `SELECT title, status, error_code, count(*), count(finished_at) FROM push_outbox
		WHERE parent_id IS NULL AND category = 'marketing' GROUP BY 1, 2, 3 ORDER BY 1, 2`,
		"Later|pending||3|0", "Later|skipped|daily_cap|5|5", "Sale|delivered||3|3", "Sale|skipped|daily_cap|2|2")
}

func testLikes(t *testing.T, w *world, sql []string) {
	w.MustExec(t, sql[0]+`DELETE FROM push_devices WHERE platform = 'android'; SELECT notify_like('42', 2, 'Bob')`)
	w.race(t, 5, `SELECT notify_like('42', 1, 'Ada')`)
	w.MustExec(t, `UPDATE push_outbox SET send_at = now()`)
	w.expectSent(t, "aa Ada and 4 others liked your post", "aa Bob liked your post")

	// With a short window and slow commits, many likes meet its edge.
	_, function, _ := strings.Cut(sql[0], "CREATE")
	w.MustExec(t, "CREATE OR REPLACE"+strings.Replace(function, "2 minutes", "20 ms", 1))
	for range 25 {
		w.race(t, 4, `SELECT notify_like('42', 3, 'Eve'); SELECT pg_sleep(0.005)`)
	}
	w.Await(t, `SELECT bool_and(status = 'delivered') FROM push_outbox`)
	w.mu.Lock()
	defer w.mu.Unlock()
	likes := 0
	for _, text := range w.sent {
		var others int
		_, _ = fmt.Sscanf(text, "aa Eve and %d", &others) // Eve may be alone.
		likes += 1 + others
	}
	if likes != 100 || len(w.sent) < 2 {
		t.Errorf("%d pushes told of %d likes, want 100", len(w.sent), likes)
	}
}

func testEmailInstead(t *testing.T, w *world, sql []string) {
	w.MustExec(t, sql[0]+`INSERT INTO users VALUES (45);
		INSERT INTO push_devices (user_id, platform, device_token) SELECT id, 'email', id || '@example.com' FROM users;
		INSERT INTO push_devices (user_id, platform, device_token, category_preferences) VALUES ('45', 'ios', 'cc', '{"orders": false}')`)
	w.MustExec(t, sql[1])
	w.expectSent(t, "43@example.com Order shipped", "44@example.com Order shipped", "aa Order shipped", "b:b Order shipped")
	w.MustExec(t, `UPDATE push_outbox SET status = 'pending' WHERE status = 'failed'`)
	w.expectSent(t)
}

func testBadge(t *testing.T, w *world, sql []string) {
	w.MustExec(t, sql[0])
	w.race(t, 3, sql[1])
	w.expectSent(t, "aa Lunch? 1", "aa Lunch? 2", "aa Lunch? 3", "b:b Lunch? 1", "b:b Lunch? 2", "b:b Lunch? 3")
	w.MustExec(t, sql[2])
	w.expectSent(t, "aa  0")
}

func testFollowUp(t *testing.T, w *world, sql []string) {
	w.MustExec(t, sql[0]+`INSERT INTO push_outbox (user_id, title, data) SELECT id, 'Hi', jsonb_build_object('order_id', id * 10) FROM users`)
	w.expectSent(t, "aa Hi", "b:b Hi")
	w.MustExec(t, `UPDATE push_outbox SET status = 'pending' WHERE status = 'failed'`)
	w.expectSent(t)
	expect(t, w.DB, `SELECT user_id, order_id, reason FROM follow_ups`, "43|430|rejected")
}
