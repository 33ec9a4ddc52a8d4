package apns

import (
	"crypto"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	keyKeys         = []string{"key_id", "key_pem", "sandbox_key_id", "sandbox_key_pem"}
	certificateKeys = []string{"cert", "cert_key", "cert_password"}
	credentialKeys  = slices.Concat([]string{"team_id", "bundle_id"}, keyKeys, certificateKeys)
)

func anySet(values channel.Values, keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return values.Text[key] != "" })
}

func readCredentials(values channel.Values, cfg *apns.Config) (err error) {
	if err := checkComplete(values, cfg); err != nil {
		return err
	}
	if values.Text["cert"] != "" {
		cfg.Certificate, err = readCertificate(values)
		return err
	}
	if cfg.Key, err = readKey(values, "key_pem"); err != nil {
		return err
	}
	cfg.SandboxKey, err = readKey(values, "sandbox_key_pem")
	return err
}

// checkComplete names all that is missing at once.
func checkComplete(values channel.Values, cfg *apns.Config) error {
	hasKey, hasSandboxKey := anySet(values, "key_id", "key_pem"), anySet(values, "sandbox_key_id", "sandbox_key_pem")
	needed := []string{"team_id", "bundle_id"}
	switch {
	case values.Text["cert"] != "" && anySet(values, "key_pem", "sandbox_key_pem"):
		return values.Errorf("cert", "a .p8 key is set too: keep one of the two, and give a certificate's own key as %s", values.Name("cert_key"))
	case values.Text["cert"] != "":
		return nil
	case anySet(values, certificateKeys...) && !hasKey && !hasSandboxKey:
		needed = []string{"cert"}
	case hasKey || !hasSandboxKey || cfg.Environment != outbox.Sandbox:
		needed = append(needed, "key_id", "key_pem")
	}
	if hasSandboxKey {
		needed = append(needed, "sandbox_key_id", "sandbox_key_pem")
	}
	var missing []string
	for _, key := range needed {
		if values.Text[key] == "" {
			missing = append(missing, values.Name(key))
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return fmt.Errorf("%s: missing, while other APNs credentials are set: complete them, or remove them all to turn APNs off",
		strings.Join(missing, ", "))
}

// readKey returns nil if the setting is not set.
func readKey(values channel.Values, key string) (crypto.Signer, error) {
	content, err := read(values, key)
	if err != nil || values.Text[key] == "" {
		return nil, err
	}
	signer, err := secret.APNsKey(content)
	if err != nil {
		return nil, values.Errorf(key, "%w", err)
	}
	return signer, nil
}

func readCertificate(values channel.Values) (*tls.Certificate, error) {
	content, err := read(values, "cert")
	if err != nil {
		return nil, err
	}
	key, err := read(values, "cert_key")
	if err != nil {
		return nil, err
	}
	certificate, err := secret.Certificate(content, key, values.Text["cert_password"])
	switch {
	case errors.Is(err, secret.ErrPassword):
		return nil, values.Errorf("cert_password", "%w", err)
	case errors.Is(err, secret.ErrKey):
		return nil, values.Errorf("cert_key", "%w", err)
	case err != nil:
		return nil, values.Errorf("cert", "%w", err)
	}
	return &certificate, nil
}

func read(values channel.Values, key string) ([]byte, error) {
	if values.Text[key] == "" {
		return nil, nil
	}
	content, err := secret.Read(values.Text[key])
	if err != nil {
		return nil, values.Errorf(key, "%w", err)
	}
	return content, nil
}
