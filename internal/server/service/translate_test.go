package service

import (
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/email"
	"github.com/pushrelay/pushrelay/internal/channel/webhook"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
)

func TestAZeroSettingDoesNotBecomeTheRelaysDefault(t *testing.T) {
	cfg, _, err := config.Load(config.Source{Environ: []string{
		"DATABASE_URL=postgres://localhost/shop", "PUSH_HOLD_MAX=0", "PUSH_RETRY_BACKOFF_BASE_MS=0", "PUSH_RETENTION=0",
	}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	set, err := apps.Open(cfg, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer set.Close()
	got, err := relayConfig(Options{Config: cfg, Apps: set})
	if err != nil || got.HoldMax >= 0 || got.BackoffBase != time.Nanosecond || got.Retention != 0 {
		t.Errorf("hold %v, backoff %v, retention %v, error %v", got.HoldMax, got.BackoffBase, got.Retention, err)
	}
}

func TestARouteFollowsItsOpenedChannel(t *testing.T) {
	kinds := []channel.Kind{email.Kind, webhook.Kind}
	cfg, _, err := config.Load(config.Source{Environ: []string{
		"PUSH_EMAIL_URL=smtp://localhost?connections=2", "PUSH_EMAIL_FROM=shop@example.com",
		"PUSH_WEBHOOK_SECRET=whsec_AAAAAAAAAAAAAAAAAAAAAAAA", "PUSH_WEBHOOK_RETRY_FOR=5m",
	}}, kinds)
	if err != nil {
		t.Fatal(err)
	}
	set, err := apps.Open(cfg, kinds, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer set.Close()
	routes := relayApps(set).Routes[config.DefaultApp]
	if got := routes["email"]; got.MaxInFlight != 2 || got.RetryFor != 24*time.Hour {
		t.Errorf("email has %+v", got)
	}
	if got := routes["webhook"]; got.MaxInFlight != webhook.Kind.MaxInFlight || got.RetryFor != 5*time.Minute {
		t.Errorf("webhooks have %+v", got)
	}
}
