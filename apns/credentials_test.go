package apns_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/outbox"
)

// remoteSigner hides its key, as a KMS does.
type remoteSigner struct {
	crypto.Signer
	calls atomic.Int64
	down  atomic.Bool
}

func (s *remoteSigner) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.calls.Add(1); s.down.Load() {
		return nil, errors.New("the KMS is down")
	}
	return s.Signer.Sign(random, digest, opts)
}

func TestAnySignerSignsOnceForBothEnvironments(t *testing.T) {
	server := apnstest.New(t)
	cfg := server.ClientConfig()
	signer := &remoteSigner{Signer: cfg.Key}
	cfg.Key = signer
	client := open(t, cfg)
	send(t, client, outbox.Message{}, outbox.FaultNone)
	send(t, client, outbox.Message{Environment: outbox.Sandbox}, outbox.FaultNone)
	first, second := server.Next(t), server.Next(t)
	if first.Environment != outbox.Production || second.Environment != outbox.Sandbox || first.Connection == second.Connection || signer.calls.Load() != 1 {
		t.Errorf("%d signatures for %+v and %+v", signer.calls.Load(), first, second)
	}

	signer.down.Store(true)
	server.ExpireTokens()
	if result := send(t, client, outbox.Message{}, outbox.FaultLane); !strings.Contains(result.Reason, "the KMS is down") {
		t.Errorf("got %+v", result)
	}
	signer.down.Store(false)
	send(t, client, outbox.Message{}, outbox.FaultNone)
}

func TestAKeyPerEnvironment(t *testing.T) {
	server := apnstest.New(t)
	key := server.NewKey(apnstest.TeamID)
	key.Environment = outbox.Sandbox
	server.AddKey(key)
	cfg := server.ClientConfig()
	cfg.SandboxKeyID, cfg.SandboxKey, cfg.Environment = key.ID, key.Private, outbox.Sandbox
	client := open(t, cfg)
	for environment, want := range map[outbox.Environment]string{"": key.ID, outbox.Production: cfg.KeyID} {
		if send(t, client, outbox.Message{Environment: environment}, outbox.FaultNone); server.Next(t).KeyID != want {
			t.Errorf("%q used the wrong key", environment)
		}
	}

	cfg.KeyID, cfg.Key = key.ID, key.Private
	if result := send(t, open(t, cfg), outbox.Message{Environment: outbox.Production}, outbox.FaultLane); !strings.Contains(result.Reason, "other environment") {
		t.Errorf("the sandbox's key in production: got %+v", result)
	}
	cfg.Key = nil
	if result := send(t, open(t, cfg), outbox.Message{Environment: outbox.Production}, outbox.FaultMessage); result.Code != outbox.CodeNotConfigured {
		t.Errorf("no key for production: got %+v", result)
	}
}

func withCertificate(server *apnstest.Server, life time.Duration) apns.Config {
	certificate := server.NewCertificate("TEAM000002", "com.example.news", time.Now().Add(life))
	return apns.Config{Certificate: &certificate, Endpoint: server.URL(), SandboxEndpoint: server.SandboxURL(), RootCAs: server.ClientConfig().RootCAs}
}

func TestCertificate(t *testing.T) {
	server := apnstest.New(t)
	cfg := withCertificate(server, time.Hour)
	client := open(t, cfg)
	send(t, client, outbox.Message{Headers: headers{"apns-push-type": "voip"}}, outbox.FaultNone)
	if got := server.Next(t); got.Topic != "com.example.news.voip" || got.Header.Get("authorization") != "" || client.TeamID() != "TEAM000002" {
		t.Errorf("got %v for the team %s", got.Header, client.TeamID())
	}
	if _, err := client.ListChannels(t.Context(), ""); err != nil {
		t.Error(err)
	}
	send(t, client, outbox.Message{Headers: headers{"apns-push-type": "location"}}, outbox.FaultMessage)

	server.RevokeCertificate(cfg.Certificate.Leaf)
	send(t, client, outbox.Message{}, outbox.FaultLane)
	if result := send(t, open(t, withCertificate(server, -time.Hour)), outbox.Message{}, outbox.FaultLane); !strings.Contains(result.Reason, "expired on") {
		t.Errorf("got %+v", result)
	}
}

func TestACertificateRefusedInTheHandshakeIsACredentialError(t *testing.T) {
	strict := httptest.NewUnstartedServer(http.NotFoundHandler())
	strict.EnableHTTP2, strict.TLS = true, &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert}
	strict.StartTLS()
	defer strict.Close()
	cfg := withCertificate(apnstest.New(t), time.Hour)
	cfg.Endpoint = strict.URL
	cfg.RootCAs.AddCert(strict.Certificate())
	if result := send(t, open(t, cfg), outbox.Message{}, outbox.FaultLane); result.Code != outbox.CodeCredentials {
		t.Errorf("got %+v", result)
	}
}

func TestNewNamesTheField(t *testing.T) {
	server := apnstest.New(t)
	certificate := withCertificate(server, time.Hour).Certificate
	for _, c := range []struct {
		field string
		spoil func(*apns.Config)
	}{
		{"Key", func(c *apns.Config) { c.Key = nil }},
		{"Key", func(c *apns.Config) { c.Key = ed25519.NewKeyFromSeed(make([]byte, 32)) }},
		{"TeamID", func(c *apns.Config) { c.TeamID = "" }},
		{"KeyID", func(c *apns.Config) { c.KeyID = "AuthKey_ABC.p8" }},
		{"BundleID", func(c *apns.Config) { c.BundleID = "com.example/app" }},
		{"BundleID", func(c *apns.Config) { c.Key, c.Certificate = nil, certificate }},
		{"Certificate", func(c *apns.Config) { c.Certificate = certificate }},
		{"Environment", func(c *apns.Config) { c.Environment = "development" }},
		{"SandboxEndpoint", func(c *apns.Config) { c.SandboxEndpoint = "localhost:1" }},
	} {
		cfg := server.ClientConfig()
		c.spoil(&cfg)
		_, err := apns.New(cfg)
		if wrong, ok := errors.AsType[*apns.ConfigError](err); !ok || wrong.Field != c.field {
			t.Errorf("got %v, want an error about %s", err, c.field)
		}
	}
}

func TestProbesOfARefusingSandboxRenewNoToken(t *testing.T) {
	server := apnstest.New(t)
	key := server.NewKey(apnstest.TeamID)
	key.Environment = outbox.Production
	server.AddKey(key)
	cfg := server.ClientConfig()
	signer := &remoteSigner{Signer: key.Private}
	cfg.KeyID, cfg.Key = key.ID, signer
	client, probe := open(t, cfg), outbox.Message{Environment: outbox.Sandbox}
	for range 5 {
		client.Reconnect(probe)
		send(t, client, probe, outbox.FaultLane)
		send(t, client, outbox.Message{}, outbox.FaultNone)
	}
	if n := signer.calls.Load(); n != 1 {
		t.Errorf("%d signatures", n)
	}

	server.Queue(apnstest.Reply{Status: 403, Reason: "ExpiredProviderToken"})
	send(t, client, probe, outbox.FaultLane)
	send(t, client, outbox.Message{}, outbox.FaultNone)
	tokens := map[outbox.Environment]map[string]bool{outbox.Production: {}, outbox.Sandbox: {}}
	for _, r := range server.Requests() {
		tokens[r.Environment][r.Header.Get("authorization")] = true
	}
	if len(tokens[outbox.Production]) != 1 || len(tokens[outbox.Sandbox]) != 2 {
		t.Errorf("production saw %d tokens and the sandbox %d", len(tokens[outbox.Production]), len(tokens[outbox.Sandbox]))
	}
}
