package fcm_test

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/fcm"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/outbox"
)

type settings = map[string]string

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(text settings, env channel.Env) (*channel.Channel, error) {
	return fcm.Kind.Open(channel.Values{Text: text, Name: strings.ToUpper}, env)
}

func TestBadSettingsAreNamed(t *testing.T) {
	if opened, err := open(settings{"endpoint": "https://localhost"}, channel.Env{}); opened != nil || err != nil {
		t.Errorf("without credentials: got %v, %v", opened, err)
	}
	account := string(fcmtest.New(t).Account().JSON())
	for want, text := range map[string]settings{
		"SERVICE_ACCOUNT_JSON: missing":     {"project_id": "shop"},
		"SERVICE_ACCOUNT_JSON: cannot read": {"service_account_json": "no.json"},
		"SERVICE_ACCOUNT_JSON: it is JSON":  {"service_account_json": account[:500]},
		"PROJECT_ID: ":                      {"service_account_json": account, "project_id": "My Shop"},
		"ENDPOINT: ":                        {"service_account_json": account, "endpoint": "localhost"},
	} {
		if _, err := open(text, channel.Env{}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCheckDeliversNothing(t *testing.T) {
	server := fcmtest.New(t)
	cfg := server.ClientConfig()
	opened := must(open(settings{"service_account_json": string(cfg.ServiceAccount), "endpoint": cfg.Endpoint}, channel.Env{RootCAs: cfg.RootCAs}))
	defer opened.Close()
	if finding, err := opened.Check(t.Context()); err != nil || !strings.Contains(finding, fcmtest.ProjectID) || !server.Next(t).ValidateOnly || server.Accepted() != 0 {
		t.Errorf("got %q, %v with %d delivered", finding, err, server.Accepted())
	}
	server.RevokeAccount(server.Account().KeyID)
	if _, err := opened.Check(t.Context()); err == nil || !strings.Contains(err.Error(), "invalid_grant") {
		t.Errorf("revoked: got %v", err)
	}
}

func TestAChannelOutlivesARestartOfTheSimulator(t *testing.T) {
	arrivals := make(chan channel.Arrival, 2)
	env := channel.SimulationEnv{Certificate: must(simtls.New()), Dir: t.TempDir(), Arrived: func(a channel.Arrival) { arrivals <- a }}
	simulation := must(fcm.Kind.Simulate(env))
	opened := must(open(simulation.Settings, channel.Env{RootCAs: simtls.Pool(env.Certificate)}))
	defer opened.Close()
	env.Addr = strings.TrimPrefix(simulation.Settings["endpoint"], "https://")
	m := outbox.Message{DeviceToken: simulation.Token, Title: "T", Body: "B"}
	for range 2 {
		if result := must(opened.Sender.Send(t.Context(), m)); result.Fault != outbox.FaultNone {
			t.Fatal(result.Reason)
		}
		if got := <-arrivals; got.Address != m.DeviceToken || got.Title != "T" || got.Body != "B" {
			t.Errorf("got %+v", got)
		}
		opened.Sender.(outbox.Reconnecter).Reconnect(m)
		simulation.Close()
		simulation = must(fcm.Kind.Simulate(env))
	}
	simulation.Close()
}
