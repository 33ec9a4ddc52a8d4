package httpapi

import (
	"context"
	"log/slog"
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// provider accepts every message.
type provider chan outbox.Message

func (p provider) Send(_ context.Context, m outbox.Message) (outbox.Result, error) {
	p <- m
	return outbox.Result{}, nil
}

// withRelay runs a real relay behind the API. Its stop waits for sends in flight.
func withRelay(t *testing.T) (e *env, sent provider, stop func()) {
	sent = make(provider, 100)
	var r *relay.Relay
	e = setup(t, func(cfg *Config) {
		var err error
		r, err = relay.New(relay.Config{
			DatabaseURL: cfg.Pool.Config().ConnString(),
			Apps:        relay.Apps{Routes: map[string]map[outbox.Provider]relay.Route{"default": {"apns": {Sender: sent, Environment: "production"}}}},
			Logger:      slog.New(slog.DiscardHandler),
		})
		must(t, err)
		cfg.Wake, cfg.Ready = r.Wake, r.Ready
	})
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- r.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must(t, receive(t, ended))
	})
	t.Cleanup(stop)
	return e, sent, stop
}

const isDelivered = "SELECT status = 'delivered' FROM push_outbox WHERE id = $1"

func TestRegisterSendAndReadDelivered(t *testing.T) {
	e, sent, _ := withRelay(t)
	e.call(t, register, `{"device_token":"`+deviceToken+`","platform":"ios","user_id":"42"}`, 200)
	id := parse[query.Inserted](t, e.call(t, send, `{"user_id":"42","title":"Order shipped"}`, 202)).ID
	equal(t, "token", receive(t, sent).DeviceToken, deviceToken)
	e.Await(t, isDelivered, id)
	row := parse[query.Row](t, e.call(t, "GET /push/outbox/"+id, "", 200))
	equal(t, "status", row.Status, outbox.StatusDelivered)
	equal(t, "one delivered child", len(row.Children) == 1 && row.Children[0].Status == outbox.StatusDelivered, true)
	e.call(t, "GET /ready", "", 200)
}

func TestTheSameEventTenTimesAtOnceGivesOnePush(t *testing.T) {
	e, sent, stop := withRelay(t)
	for op, status := range map[string]string{"INSERT": "pending", "MANUAL": "failed"} {
		id := pgtest.Value[string](t, e.DB, `INSERT INTO push_outbox (device_token, platform, title, status)
			VALUES ($1, 'ios', 'stored', $2) RETURNING id::text`, deviceToken, status)
		var posts sync.WaitGroup
		for range 10 {
			posts.Go(func() {
				e.call(t, "POST /push/dispatch", `{"event":{"op":"`+op+`","data":{"new":{"id":"`+id+`","title":"forged"}}}}`, 200)
			})
		}
		posts.Wait()
		m := receive(t, sent)
		equal(t, "id", m.ID, id)
		equal(t, "title", m.Title, "stored")
		e.Await(t, isDelivered, id)
	}
	stop()
	equal(t, "further pushes", len(sent), 0)
}
