package apns

import (
	"errors"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestOnlyAWalletPassIsSentAnEmptyAlert(t *testing.T) {
	m := outbox.Message{DeviceToken: "a1", Payload: []byte(`{"aps":{}}`)}
	if p, err := (&Client{bundleID: "pass.com.example.ticket"}).encode(&m); err != nil || string(p.request.Body) != `{"aps":{}}` {
		t.Errorf("a pass got %s, %v", p.request.Body, err)
	}
	if _, err := (&Client{bundleID: "com.example.app"}).encode(&m); !errors.Is(err, payload.ErrEmpty) {
		t.Errorf("an app got %v", err)
	}
}
