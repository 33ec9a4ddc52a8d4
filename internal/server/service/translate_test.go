package service

import (
	"testing"
	"time"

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
