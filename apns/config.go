package apns

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/outbox"
)

// Config is one app's credentials: a TeamID, a KeyID, a Key and a BundleID, or
// else a Certificate.
type Config struct {
	TeamID string
	KeyID  string
	// Key is an ECDSA P-256 key, from [ParseKey] or kept in a KMS. It signs once
	// at [New], and about every 40 minutes while pushes are sent.
	Key crypto.Signer
	// SandboxKeyID and SandboxKey, if set, serve the sandbox in place of Key.
	SandboxKeyID string
	SandboxKey   crypto.Signer

	// Certificate comes from [ParseCertificate].
	Certificate *tls.Certificate

	// BundleID has no suffix for a push type. It defaults to the certificate's.
	BundleID string
	// Environment is for messages that name none. It defaults to production.
	Environment outbox.Environment

	// Endpoint and SandboxEndpoint replace Apple's base URLs, those for managing
	// broadcast channels too.
	Endpoint        string
	SandboxEndpoint string
	// RootCAs defaults to the system's roots.
	RootCAs *x509.CertPool
	// FailOversize fails a payload that is too large instead of cropping its text.
	FailOversize bool
}

// ConfigError is [New]'s error about one field of a [Config].
type ConfigError struct {
	Field string
	Err   error
}

func (e *ConfigError) Error() string { return fmt.Sprintf("apns: Config.%s: %v", e.Field, e.Err) }

func (e *ConfigError) Unwrap() error { return e.Err }

// ParseKey reads the content of a .p8 file, also if it was pasted with its line
// breaks lost, in quotes or in base64.
func ParseKey(p8 []byte) (crypto.Signer, error) {
	key, err := secret.APNsKey(p8)
	if err != nil {
		return nil, fmt.Errorf("apns: read the key: %w", err)
	}
	return key, nil
}

// ParseCertificate reads the content of a .p12 or PEM file. The key and the
// password may be empty if the certificate's file needs neither.
func ParseCertificate(certificate, key []byte, password string) (*tls.Certificate, error) {
	parsed, err := secret.Certificate(certificate, key, password)
	if err != nil {
		return nil, fmt.Errorf("apns: read the certificate: %w", err)
	}
	return &parsed, nil
}

var appleID = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}$`)

// check quotes no value, since a key may have been pasted in the wrong place.
func (c Config) check() error {
	const idRemedy = "it is missing or malformed: give the ten letters and digits from %s in the Apple Developer portal"
	hasKey := c.Key != nil || c.SandboxKey != nil
	for _, rule := range []struct {
		broken         bool
		field, problem string
	}{
		{!hasKey && c.Certificate == nil, "Key", "it is missing: give a key or a certificate"},
		{hasKey && c.Certificate != nil, "Certificate", "a key is given too: keep one of the two"},
		{hasKey && !appleID.MatchString(c.TeamID), "TeamID", fmt.Sprintf(idRemedy, "Membership details")},
		{c.Key != nil && !appleID.MatchString(c.KeyID), "KeyID", fmt.Sprintf(idRemedy, "Keys")},
		{c.SandboxKey != nil && !appleID.MatchString(c.SandboxKeyID), "SandboxKeyID", fmt.Sprintf(idRemedy, "Keys")},
		{(hasKey || c.BundleID != "") && !payload.AppleTopic.MatchString(c.BundleID), "BundleID",
			"it is missing or malformed: give the app's bundle id, such as com.example.shop"},
		{cmp.Or(c.Environment, outbox.Production) != outbox.Production && c.Environment != outbox.Sandbox, "Environment",
			"it must be production or sandbox"},
		{hasKey && c.Key == nil && c.Environment != outbox.Sandbox, "Key",
			"it is missing, and the sandbox key cannot serve production: give it, or make the sandbox the default"},
	} {
		if rule.broken {
			return &ConfigError{rule.field, errors.New(rule.problem)}
		}
	}
	return nil
}
