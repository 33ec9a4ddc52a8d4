// Package webpush sends to browsers' push subscriptions: RFC 8030, with the
// encryption of RFC 8291 and the VAPID of RFC 8292.
package webpush

import (
	"context"
	"errors"
	"net/mail"
	"net/url"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider       = outbox.ProviderWebPush
	keySetting     = "vapid_private_key"
	subjectSetting = "vapid_subject"

	placeholderWarning = "the VAPID subject is at localhost or .invalid, so Apple will refuse pushes to Safari as BadJwtToken: " +
		"give an address or a URL at a real domain"
)

// Kind is Web Push.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: keySetting, Help: "the VAPID private key, or its path", Secret: true, MayBePath: true},
		{Key: subjectSetting, Help: "how a push service can reach you: mailto:you@example.com, or an https URL", Inherited: true},
	},
	RetryFor:    time.Hour,
	Ramp:        3 * time.Second,
	MaxInFlight: httppost.PerHost,
	UserURLs:    true,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text[keySetting] == "" {
		return nil, nil
	}
	key, err := readKey(values.Text[keySetting])
	if err != nil {
		return nil, values.Errorf(keySetting, "%w", err)
	}
	subject, err := parseSubject(values.Text[subjectSetting])
	if err != nil {
		return nil, values.Errorf(subjectSetting, "%w: give a contact for push services, as mailto:you@example.com or an https URL", err)
	}
	if isPlaceholder(subject) && env.Logger != nil {
		env.Logger.Warn("webpush: "+placeholderWarning, "setting", values.Name(subjectSetting))
	}
	s := &sender{
		vapid:        newVAPID(key, subject),
		http:         httppost.Guarded(env.RootCAs, netguard.Guard{Allow: env.AllowNetworks}),
		failOversize: env.FailOversize,
	}
	// A subscription is bound to the key, so a new key is a new audience.
	return &channel.Channel{Sender: s, Audience: "webpush " + s.vapid.publicKey, Close: s.http.Close, Check: s.check}, nil
}

func (s *sender) check(context.Context) (string, error) {
	if _, err := s.vapid.sign("https://example.com", time.Now()); err != nil {
		return "", err
	}
	finding := "the key signs, and browsers must subscribe with the public key " + s.vapid.publicKey +
		"; no push service was asked, since each subscription names its own"
	if isPlaceholder(s.vapid.subject) {
		finding += "; warning: " + placeholderWarning
	}
	return finding, nil
}

func parseSubject(text string) (string, error) {
	const mailto = "mailto:"
	if text == "" {
		return "", errors.New("missing")
	}
	if site, err := url.Parse(text); err == nil && site.Scheme == "https" && site.Hostname() != "" {
		return site.String(), nil
	}
	if len(text) > len(mailto) && strings.EqualFold(text[:len(mailto)], mailto) {
		text = text[len(mailto):]
	}
	address, err := mail.ParseAddress(text)
	if err != nil {
		return "", errors.New("it is neither an email address nor an https URL")
	}
	return mailto + address.Address, nil
}

// isPlaceholder takes what parseSubject gave.
func isPlaceholder(subject string) bool {
	host := subject[strings.LastIndexByte(subject, '@')+1:]
	if site, err := url.Parse(subject); err == nil && site.Scheme == "https" {
		host = site.Hostname()
	}
	host = "." + strings.TrimSuffix(strings.ToLower(host), ".")
	return strings.HasSuffix(host, ".localhost") || strings.HasSuffix(host, ".invalid")
}
