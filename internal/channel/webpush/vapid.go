package webpush

import (
	"crypto/ecdsa"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	// tokenLife is half the 24 hours allowed, which leaves room for a wrong clock.
	tokenLife = 12 * time.Hour
	// maxOrigins bounds the cache, since any subscription can name a new origin.
	maxOrigins = 1000
)

// vapid keeps a signed token for each push service.
type vapid struct {
	key       *ecdsa.PrivateKey
	publicKey string
	subject   string

	mu     sync.Mutex
	tokens map[string]*token
}

type token struct {
	authorization string
	renewAt       time.Time
	// accepted says that the service has taken a push with this token.
	accepted atomic.Bool
}

func newVAPID(key *ecdsa.PrivateKey, subject string) *vapid {
	return &vapid{key: key, publicKey: publicKeyOf(key), subject: subject, tokens: map[string]*token{}}
}

func originOf(endpoint *url.URL) string {
	defaultPort := ":443"
	if endpoint.Scheme == "http" {
		defaultPort = ":80"
	}
	return endpoint.Scheme + "://" + strings.TrimSuffix(endpoint.Host, defaultPort)
}

func (v *vapid) tokenFor(origin string, now time.Time) (*token, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if kept := v.tokens[origin]; kept != nil && now.Before(kept.renewAt) {
		return kept, nil
	}
	fresh, err := v.sign(origin, now)
	if err != nil {
		return nil, err
	}
	if len(v.tokens) >= maxOrigins {
		clear(v.tokens)
	}
	v.tokens[origin] = fresh
	return fresh, nil
}

func (v *vapid) sign(origin string, now time.Time) (*token, error) {
	// Not RegisteredClaims, which writes aud as an array.
	claims := jwt.MapClaims{"aud": origin, "exp": now.Add(tokenLife).Unix(), "sub": v.subject}
	signed, err := jwt.NewWithClaims(jwt.SigningMethodES256, claims).SignedString(v.key)
	if err != nil {
		return nil, fmt.Errorf("sign with the VAPID key: %w", err)
	}
	// By the wall clock, which unlike the monotonic one runs on while a machine sleeps.
	return &token{authorization: "vapid t=" + signed + ", k=" + v.publicKey, renewAt: now.Round(0).Add(tokenLife / 2)}, nil
}

func (v *vapid) forget(origin string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.tokens, origin)
}
