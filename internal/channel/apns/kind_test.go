package apns_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/channel"
	apnschannel "github.com/pushrelay/pushrelay/internal/channel/apns"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/outbox"
)

type settings = map[string]string

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(text settings, env channel.Env) (*channel.Channel, error) {
	return apnschannel.Kind.Open(channel.Values{Text: text, Name: strings.ToUpper}, env)
}

func TestBadSettingsAreNamed(t *testing.T) {
	if opened, err := open(settings{"sandbox": "1", "endpoint": "https://localhost"}, channel.Env{}); opened != nil || err != nil {
		t.Errorf("without credentials: got %v, %v", opened, err)
	}
	key := string(apnstest.New(t).Key().PEM())
	for want, text := range map[string]settings{
		"BUNDLE_ID, KEY_ID, KEY_PEM: missing": {"team_id": "T"},
		"TEAM_ID, KEY_ID: missing":            {"key_pem": key, "bundle_id": "b"},
		"SANDBOX_KEY_ID: missing":             {"team_id": "T", "bundle_id": "b", "sandbox": "on", "sandbox_key_pem": key},
		"KEY_ID, KEY_PEM: missing":            {"team_id": "T", "bundle_id": "b", "sandbox_key_id": "K", "sandbox_key_pem": key},
		"CERT: missing":                       {"cert_password": "x"},
		"CERT: a .p8 key is set too":          {"cert": "a.p12", "key_pem": key},
		"CERT: it is only a private key":      {"cert": key},
		"SANDBOX: ":                           {"sandbox": "maybe"},
		"KEY_PEM: cannot read":                {"team_id": "T", "bundle_id": "b", "key_id": "K", "key_pem": "no.p8"},
		"KEY_ID: it is missing or malformed":  {"team_id": "T", "bundle_id": "b", "key_id": key, "key_pem": key},
		"ENDPOINT: ":                          {"team_id": "T", "bundle_id": "b", "key_id": "K", "key_pem": key, "endpoint": "localhost"},
	} {
		if _, err := open(text, channel.Env{}); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), key[40:60]) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCertificateAndCheck(t *testing.T) {
	server := apnstest.New(t)
	certificate := server.NewCertificate("TEAM000002", "com.example.news", time.Now().Add(time.Hour))
	p12 := must(pkcs12.Modern.Encode(certificate.PrivateKey, certificate.Leaf, nil, "secret"))
	text := settings{"cert": base64.StdEncoding.EncodeToString(p12), "sandbox": "true", "endpoint": server.URL(), "sandbox_endpoint": server.SandboxURL()}
	env := channel.Env{RootCAs: server.ClientConfig().RootCAs}
	if _, err := open(text, env); err == nil || !strings.HasPrefix(err.Error(), "CERT_PASSWORD: ") {
		t.Errorf("without the password: got %v", err)
	}
	text["cert_password"] = "secret"
	opened := must(open(text, env))
	defer opened.Close()
	if _, ok := opened.Sender.(*apns.Client); !ok || opened.Audience != "apns com.example.news" ||
		opened.Environment != outbox.Sandbox || !opened.CertificateExpiry.Equal(certificate.Leaf.NotAfter) {
		t.Errorf("got %+v", opened)
	}
	if finding, err := opened.Check(t.Context()); err != nil || !strings.Contains(finding, "sandbox") || server.Accepted() != 0 {
		t.Errorf("got %q, %v with %d delivered", finding, err, server.Accepted())
	}
	server.RevokeCertificate(certificate.Leaf)
	if _, err := opened.Check(t.Context()); err == nil || !strings.Contains(err.Error(), "BadCertificate") {
		t.Errorf("revoked: got %v", err)
	}
}

func TestAChannelOutlivesARestartOfTheSimulator(t *testing.T) {
	arrivals := make(chan channel.Arrival, 1)
	env := channel.SimulationEnv{Certificate: must(simtls.New()), Dir: t.TempDir(), Arrived: func(a channel.Arrival) { arrivals <- a }}
	first := must(apnschannel.Kind.Simulate(env))
	opened := must(open(first.Settings, channel.Env{RootCAs: simtls.Pool(env.Certificate)}))
	defer opened.Close()
	first.Close()
	env.Addr = strings.TrimPrefix(first.Settings["endpoint"], "https://")
	defer must(apnschannel.Kind.Simulate(env)).Close()

	result := must(opened.Sender.Send(t.Context(), outbox.Message{DeviceToken: first.Token, Title: "T", Body: "B"}))
	if result.Fault != outbox.FaultNone {
		t.Fatal(result.Reason)
	}
	want := channel.Arrival{
		Provider: "apns", ID: result.ProviderMessageID, Address: first.Token,
		Title: "T", Body: "B", Content: `{"aps":{"alert":{"title":"T","body":"B"}}}`,
	}
	if got := <-arrivals; got != want {
		t.Errorf("got %+v", got)
	}
}
