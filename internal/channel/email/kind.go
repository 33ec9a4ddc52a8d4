// Package email sends messages through an SMTP server.
package email

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider    = outbox.ProviderEmail
	urlSetting  = "url"
	fromSetting = "from"
)

// Kind is email.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: urlSetting, Help: "the server: smtp://user:password@host:587 for STARTTLS, or smtps://user:password@host:465 for TLS", Secret: true},
		{Key: fromSetting, Help: "the sender, as in: Shop <hello@example.com>"},
	},
	RetryFor:    24 * time.Hour,
	Ramp:        3 * time.Second,
	MaxInFlight: maxConnections,
	Digests:     true,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text[urlSetting] == "" {
		if values.Text[fromSetting] == "" {
			return nil, nil
		}
		return nil, values.Errorf(urlSetting, "missing, while %s is set: give the SMTP server, or remove both to turn email off", values.Name(fromSetting))
	}
	server, err := parseServer(values.Text[urlSetting])
	if err != nil {
		return nil, values.Errorf(urlSetting, "%w: write it as smtp://user:password@host:587, or smtps://user:password@host:465", err)
	}
	server.roots = env.RootCAs
	from, err := parseMailbox(values.Text[fromSetting])
	if err != nil {
		return nil, values.Errorf(fromSetting, "it %w: give the sender as hello@example.com, or as Shop <hello@example.com>", err)
	}
	s := &sender{server: server, from: from, failOversize: env.FailOversize, pool: newPool(server.connections)}
	// Not all email: a user who leaves one sender has not left another.
	audience := "email " + server.host + " " + from.Address
	return &channel.Channel{Sender: s, Audience: audience, MaxInFlight: server.connections, Close: s.pool.close, Check: s.check}, nil
}

// check goes as far as MAIL FROM, and names no recipient.
func (s *sender) check(ctx context.Context) (string, error) {
	c, err := s.server.connect(ctx)
	if err != nil {
		return "", errors.New(s.judge(ctx, err, "").Reason)
	}
	defer c.quit()
	defer c.watch(ctx)()
	if err := c.begin(s.from.Address, !isASCII(s.from.Address)); err != nil {
		return "", errors.New(s.judge(ctx, err, "").Reason)
	}
	how, who := "without TLS", "without a login"
	if _, encrypted := c.smtp.TLSConnectionState(); encrypted {
		how = "over TLS"
	}
	if s.server.user != "" {
		who = "after the login"
	}
	return fmt.Sprintf("%s takes the sender's address, %s and %s", s.server.address(), how, who), nil
}
