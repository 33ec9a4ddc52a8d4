// Package apns opens APNs from the settings.
package apns

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/outbox"
)

// Kind is APNs. Its channels' Sender is an *apns.Client.
var Kind = channel.Kind{
	Provider: outbox.ProviderAPNs,
	Settings: []channel.Setting{
		{Key: "team_id", Help: "the Apple Developer team's id"},
		{Key: "key_id", Help: "the id of the .p8 key"},
		{Key: "key_pem", Help: "the .p8 key, or its path", Secret: true, MayBePath: true},
		{Key: "bundle_id", Help: "the app's bundle id; by default the certificate's"},
		{Key: "sandbox", Help: "send to the sandbox unless a row or device says otherwise"},
		{Key: "sandbox_key_id", Help: "the id of the key for the sandbox"},
		{Key: "sandbox_key_pem", Help: "a .p8 key for the sandbox alone, or its path", Secret: true, MayBePath: true},
		{Key: "cert", Help: "a push certificate as .p12 or PEM, or its path, in place of a key", Secret: true, MayBePath: true},
		{Key: "cert_key", Help: "the certificate's private key, or its path, if it is kept apart", Secret: true, MayBePath: true},
		{Key: "cert_password", Help: "the password of the certificate or its key", Secret: true},
		{Key: "endpoint", Help: "a base URL in place of Apple's for production", Inherited: true},
		{Key: "sandbox_endpoint", Help: "a base URL in place of Apple's for the sandbox", Inherited: true},
	},
	Ramp:     10 * time.Second,
	Open:     open,
	Simulate: simulate,
}

// settingOf maps the fields of apns.Config to their settings.
var settingOf = map[string]string{
	"TeamID": "team_id", "KeyID": "key_id", "Key": "key_pem", "BundleID": "bundle_id", "Environment": "sandbox",
	"SandboxKeyID": "sandbox_key_id", "SandboxKey": "sandbox_key_pem", "Certificate": "cert",
	"Endpoint": "endpoint", "SandboxEndpoint": "sandbox_endpoint",
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	sandbox, err := values.Bool("sandbox")
	if err != nil || !anySet(values, credentialKeys...) {
		return nil, err
	}
	cfg := apns.Config{
		TeamID: values.Text["team_id"], KeyID: values.Text["key_id"], SandboxKeyID: values.Text["sandbox_key_id"],
		BundleID: values.Text["bundle_id"], Environment: outbox.Production,
		Endpoint: values.Text["endpoint"], SandboxEndpoint: values.Text["sandbox_endpoint"],
		RootCAs: env.RootCAs, FailOversize: env.FailOversize,
	}
	if sandbox {
		cfg.Environment = outbox.Sandbox
	}
	if err := readCredentials(values, &cfg); err != nil {
		return nil, err
	}
	client, err := apns.New(cfg)
	if wrong, ok := errors.AsType[*apns.ConfigError](err); ok {
		return nil, values.Errorf(settingOf[wrong.Field], "%w", wrong.Err)
	} else if err != nil {
		return nil, err
	}

	environments := []outbox.Environment{cfg.Environment}
	if cfg.Key != nil && cfg.SandboxKey != nil {
		environments = []outbox.Environment{outbox.Production, outbox.Sandbox}
	}
	opened := &channel.Channel{
		// Apple gives a bundle id to one team only, and a certificate may not name its team.
		Sender: client, Audience: "apns " + client.BundleID(), Environment: cfg.Environment, Close: client.Close,
		Check: func(ctx context.Context) (string, error) { return check(ctx, client, environments) },
	}
	if cfg.Certificate != nil {
		opened.CertificateExpiry = cfg.Certificate.Leaf.NotAfter
	}
	return opened, nil
}

// check sends to a token that no device has. APNs looks at the credentials
// first, so a complaint about the token means that it took them.
func check(ctx context.Context, client *apns.Client, environments []outbox.Environment) (string, error) {
	var names []string
	for _, environment := range environments {
		result, err := client.Send(ctx, outbox.Message{
			DeviceToken: apnstest.TokenBad, Environment: environment,
			Payload: []byte(`{"aps":{"content-available":1}}`), Headers: map[string]string{"apns-expiration": "0"},
		})
		switch {
		case err != nil:
			return "", fmt.Errorf("%w: check the network and the endpoint", err)
		case result.Fault != outbox.FaultNone && result.Fault != outbox.FaultDevice && result.Code != outbox.CodeInvalidToken:
			return "", fmt.Errorf("%s (in %s)", result.Reason, environment)
		}
		names = append(names, string(environment))
	}
	return fmt.Sprintf("APNs accepts the credentials in %s; only a push to a real device can confirm the bundle id %s",
		strings.Join(names, " and "), client.BundleID()), nil
}
