// Package telegram sends messages through a Telegram bot.
package telegram

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider        = outbox.ProviderTelegram
	tokenSetting    = "bot_token"
	endpointSetting = "endpoint"
	defaultEndpoint = "https://api.telegram.org"
)

// botToken allows the "bot" that comes along when a token is copied from a URL.
var botToken = regexp.MustCompile(`^(?:bot)?(([0-9]{1,20}):([A-Za-z0-9_-]{1,200}))$`)

// Kind is Telegram.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: tokenSetting, Help: "the bot's token, from @BotFather", Secret: true},
		{Key: endpointSetting, Help: "a base URL in place of Telegram's", Inherited: true},
	},
	RetryFor:    time.Hour,
	Ramp:        3 * time.Second,
	MaxInFlight: httppost.PerHost,
	Digests:     true,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text[tokenSetting] == "" {
		return nil, nil
	}
	parts := botToken.FindStringSubmatch(values.Text[tokenSetting])
	if parts == nil {
		return nil, values.Errorf(tokenSetting, "it is not a bot token: give the one from @BotFather, which is digits, a colon and a secret")
	}
	token, botID, secret := parts[1], parts[2], parts[3]
	endpoint, err := httppost.ParseEndpoint(cmp.Or(values.Text[endpointSetting], defaultEndpoint))
	if err != nil {
		return nil, values.Errorf(endpointSetting, "it %w", err)
	}
	s := &sender{bot: endpoint.JoinPath("bot" + token), secret: secret, http: httppost.Trusting(env.RootCAs), failOversize: env.FailOversize}
	return &channel.Channel{Sender: s, Audience: "telegram " + botID, Close: s.http.Close, Check: s.check}, nil
}

func (s *sender) check(ctx context.Context) (string, error) {
	result, answer, err := s.call(ctx, "getMe", "{}")
	switch {
	case err != nil:
		return "", fmt.Errorf("%w: check the network and the endpoint", err)
	case result.Fault != outbox.FaultNone:
		return "", errors.New(result.Reason)
	}
	return "Telegram knows the token as the bot @" + s.quote(gjson.GetBytes(answer, "result.username").Str), nil
}
