package webpush

import (
	"crypto/ecdh"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
)

const (
	authBytes = 16
	// removedHost is where Chromium puts a subscription that has no push service behind it.
	removedHost = "permanently-removed.invalid"
)

type subscription struct {
	endpoint *url.URL
	key      *ecdh.PublicKey
	auth     []byte
}

func (s subscription) isRemoved() bool {
	return strings.EqualFold(strings.TrimSuffix(s.endpoint.Hostname(), "."), removedHost)
}

// parseSubscription reads what a browser's PushSubscription.toJSON gives.
func parseSubscription(text string) (subscription, error) {
	// Maps, since a struct would match keys in any letter case, and so could read
	// another endpoint than the one that the database filed the row under.
	var fields map[string]json.RawMessage
	var keys map[string]string
	var endpoint string
	if json.Unmarshal([]byte(text), &fields) != nil || json.Unmarshal(fields["keys"], &keys) != nil ||
		json.Unmarshal(fields["endpoint"], &endpoint) != nil {
		return subscription{}, errors.New("device_token is not a subscription")
	}
	s := subscription{auth: decode(keys["auth"])}
	var err error
	if s.endpoint, err = httppost.ParseURL(endpoint); err != nil {
		return subscription{}, errors.New("the subscription's endpoint is not a URL")
	}
	if s.endpoint.Scheme != "https" && !netguard.IsLoopback(s.endpoint.Hostname()) {
		return subscription{}, errors.New("the subscription's endpoint is not https")
	}
	if s.key, err = ecdh.P256().NewPublicKey(decode(keys["p256dh"])); err != nil {
		return subscription{}, errors.New("the subscription's keys.p256dh is not a P-256 public key")
	}
	if len(s.auth) != authBytes {
		return subscription{}, fmt.Errorf("the subscription's keys.auth is not %d bytes in base64url", authBytes)
	}
	return s, nil
}
