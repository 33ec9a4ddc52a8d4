// Package expo sends pushes through Expo's push service.
package expo

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider        = outbox.ProviderExpo
	enabledSetting  = "enabled"
	tokenSetting    = "access_token"
	endpointSetting = "endpoint"
	delaySetting    = "receipt_delay"

	defaultEndpoint = "https://exp.host"
	defaultDelay    = "15m"
	// receiptLife is how long Expo keeps a receipt.
	receiptLife = 24 * time.Hour
)

// Kind is Expo.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: enabledSetting, Help: "true sends through Expo without an access token"},
		{Key: tokenSetting, Help: "an access token of the Expo account, which a project with push security needs", Secret: true},
		{Key: endpointSetting, Help: "a base URL in place of Expo's", Inherited: true},
		{Key: delaySetting, Help: "how long after a push its receipt is fetched; " + defaultDelay + " by default", Inherited: true},
	},
	RetryFor: time.Hour,
	Ramp:     3 * time.Second,
	// One second's pushes under way, and the next one's ready.
	MaxInFlight: 2 * maxPerSecond,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	accessToken := strings.TrimPrefix(values.Text[tokenSetting], "Bearer ")
	enabled, err := values.Bool(enabledSetting)
	if values.Text[enabledSetting] == "" {
		enabled = accessToken != ""
	}
	if !enabled {
		return nil, err
	}
	if strings.ContainsAny(accessToken, " \t[") || !httpguts.ValidHeaderFieldValue(accessToken) {
		return nil, values.Errorf(tokenSetting, "it is not an access token: make one under Access tokens in the Expo account's settings")
	}
	endpoint, err := httppost.ParseEndpoint(cmp.Or(values.Text[endpointSetting], defaultEndpoint))
	if err != nil {
		return nil, values.Errorf(endpointSetting, "it %w", err)
	}
	if strings.Contains(endpoint.Path, "/--/api") {
		return nil, values.Errorf(endpointSetting, "it has the API's path: give only what comes before /--/api")
	}
	delay, err := config.ParseDuration(cmp.Or(values.Text[delaySetting], defaultDelay))
	if err != nil {
		return nil, values.Errorf(delaySetting, "%w", err)
	} else if delay >= receiptLife {
		return nil, values.Errorf(delaySetting, "Expo keeps a receipt for only 24 hours: give less, such as %s", defaultDelay)
	}

	api := &client{base: endpoint.JoinPath("--/api/v2/push"), accessToken: accessToken, http: httppost.Trusting(env.RootCAs)}
	s := &sender{api: api, batcher: newBatcher(api.send), receiptDelay: delay, failOversize: env.FailOversize}
	// It has no audience: the settings do not say which projects an app reaches.
	return &channel.Channel{Sender: s, Close: s.close, Check: s.check}, nil
}

// check asks for a receipt that cannot exist.
func (s *sender) check(ctx context.Context) (string, error) {
	if _, err := s.Confirm(ctx, []string{"00000000-0000-4000-8000-000000000000"}); err != nil {
		return "", errors.New(strings.TrimPrefix(err.Error(), string(provider)+": "))
	}
	if s.api.accessToken == "" {
		return "Expo answers; without an access token, a project with push security will refuse its pushes", nil
	}
	return "Expo takes the access token; only a push shows whether it is for the right project", nil
}
