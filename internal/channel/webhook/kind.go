// Package webhook posts a message's payload to a URL, signed as Standard Webhooks.
package webhook

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider      = outbox.ProviderWebhook
	secretSetting = "secret"
	secretPrefix  = "whsec_"
	minKeyBytes   = 16
	maxSecrets    = 8
)

// Kind is webhooks.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: secretSetting, Help: "the signing secret, whsec_…; during a rotation, several with commas between them", Secret: true},
	},
	RetryFor:    24 * time.Hour,
	Ramp:        3 * time.Second,
	MaxInFlight: httppost.PerHost,
	UserURLs:    true,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text[secretSetting] == "" {
		return nil, nil
	}
	keys, err := parseSecrets(values.Text[secretSetting])
	if err != nil {
		return nil, values.Errorf(secretSetting, `%w: make one with: echo "whsec_$(openssl rand -base64 32)"`, err)
	}
	s := &sender{keys: keys, http: httppost.Guarded(env.RootCAs, netguard.Guard{Allow: env.AllowNetworks})}
	// It has no audience: that one app's URL is gone says nothing of another's.
	return &channel.Channel{Sender: s, Close: s.http.Close, Check: s.check}, nil
}

func (s *sender) check(context.Context) (string, error) {
	secrets := "the secret is"
	if len(s.keys) > 1 {
		secrets = fmt.Sprintf("%d secrets are", len(s.keys))
	}
	return secrets + " well formed; no receiver was asked, since each row names its own", nil
}

func parseSecrets(text string) ([][]byte, error) {
	secrets := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,"'`, r) })
	if len(secrets) == 0 || len(secrets) > maxSecrets {
		return nil, fmt.Errorf("it has %d secrets, and must have 1 to %d", len(secrets), maxSecrets)
	}
	keys := make([][]byte, len(secrets))
	for i, secret := range secrets {
		var err error
		keys[i], err = base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(secret, secretPrefix), "="))
		switch {
		case err != nil:
			return nil, errors.New("it is not whsec_ followed by base64")
		case len(keys[i]) < minKeyBytes:
			return nil, fmt.Errorf("it holds %d bytes, and under %d could be guessed", len(keys[i]), minKeyBytes)
		}
	}
	return keys, nil
}
