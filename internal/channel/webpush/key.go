package webpush

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/internal/textfile"
)

const (
	privateKeyBytes = 32
	publicKeyBytes  = 65
)

var (
	base64Run  = regexp.MustCompile(`[A-Za-z0-9_+/-]{40,}=?`)
	jwkPrivate = regexp.MustCompile(`["']d\\*["']\s*:\s*\\*["']([A-Za-z0-9_-]+)`)
	// unescape undoes what JSON encoders do to base64 and to line breaks.
	unescape   = strings.NewReplacer(`\/`, "/", `\u002B`, "+", `\u003d`, "=", `\n`, " ", `\r`, " ")
	toURLChars = strings.NewReplacer("+", "-", "/", "_", "=", "")
)

// GenerateKey makes a VAPID key pair, both in base64url. The private key is for
// the vapid_private_key setting, and the public one is what a page subscribes with.
func GenerateKey() (private, public string, err error) {
	key, err := ecdh.P256().GenerateKey(rand.Reader)
	if err != nil {
		return "", "", fmt.Errorf("generate a VAPID key: %w", err)
	}
	return encode(key.Bytes()), encode(key.PublicKey().Bytes()), nil
}

func encode(raw []byte) string { return base64.RawURLEncoding.EncodeToString(raw) }

// decode takes base64 in either alphabet, padded or not. Anything else gives nil.
func decode(text string) []byte {
	raw, err := base64.RawURLEncoding.DecodeString(toURLChars.Replace(text))
	if err != nil {
		return nil
	}
	return raw
}

func publicKeyOf(key *ecdsa.PrivateKey) string {
	raw, _ := key.PublicKey.Bytes() // It fails only for a key that would not have parsed.
	return encode(raw)
}

// readKey takes the key or its path.
func readKey(value string) (*ecdsa.PrivateKey, error) {
	content, readErr := secret.Read(value)
	if readErr != nil {
		// A bare key is short enough to be taken for a path.
		content = []byte(value)
	}
	key, err := parseKey(content)
	switch {
	case err == nil:
		return key, nil
	case readErr != nil:
		return nil, readErr
	}
	return nil, fmt.Errorf("%w: give the private key that browsers' subscriptions are bound to, or make a first one with `pushrelay vapid`", err)
}

// parseKey takes PEM or DER, or finds the bare key in what a generator printed.
func parseKey(content []byte) (*ecdsa.PrivateKey, error) {
	text := string(textfile.Decode(content))
	begin := strings.Index(text, "-BEGIN ")
	if begin >= 0 {
		content = []byte(text[begin:])
	}
	if key, err := secret.P256Key(content); err == nil {
		return key, nil
	}
	if begin >= 0 {
		return nil, errors.New("its PEM is damaged, encrypted, or no private key on the P-256 curve")
	}
	if jwk := jwkPrivate.FindStringSubmatch(text); jwk != nil {
		text = jwk[1]
	}

	private, public := bareKeys(unescape.Replace(text))
	switch {
	case len(private) > 1:
		return nil, errors.New("it holds several private keys")
	case len(private) == 0 && len(public) > 0:
		return nil, errors.New("it holds only a public key")
	case len(private) == 0:
		return nil, errors.New("it holds no private key, which is 43 characters of base64url, or PEM")
	}
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), decode(private[0]))
	switch {
	case err != nil:
		return nil, errors.New("it is no key on the P-256 curve")
	case len(public) > 0 && !slices.Contains(public, publicKeyOf(key)):
		return nil, errors.New("its public key does not belong to its private key")
	}
	return key, nil
}

// bareKeys tells keys from their labels by length, and gives each in base64url.
func bareKeys(text string) (private, public []string) {
	for _, run := range base64Run.FindAllString(text, -1) {
		raw, err := hex.DecodeString(run)
		if err != nil {
			raw = decode(run)
		}
		// A path that is missing must not become a key by its length.
		mayBePath := strings.Contains(run, "/") && !strings.HasSuffix(run, "=")
		switch key := encode(raw); {
		case len(raw) == privateKeyBytes && !mayBePath && !slices.Contains(private, key):
			private = append(private, key)
		case len(raw) == publicKeyBytes:
			public = append(public, key)
		}
		if len(private) > 1 {
			break
		}
	}
	return private, public
}
