package apns

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/pushrelay/pushrelay/internal/transport/bearer"
)

// Apple refuses a token that is an hour old, and a new one within 20 minutes.
// These ages leave room for a clock that is off.
const (
	tokenRenewAfter = 40 * time.Minute
	tokenLifetime   = 50 * time.Minute
)

// newTokens signs once, so that a key that cannot sign is found at the start.
func newTokens(teamID, keyID string, key crypto.Signer) (*bearer.Source, error) {
	public, ok := key.Public().(*ecdsa.PublicKey)
	if !ok || public.Curve != elliptic.P256() {
		return nil, errors.New("APNs takes only an ECDSA key on the P-256 curve: use the .p8 key from Apple")
	}
	tokens := bearer.New(func(context.Context) (bearer.Grant, error) {
		token := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"iss": teamID, "iat": time.Now().Unix()})
		token.Header["kid"] = keyID
		text, err := token.SigningString()
		if err != nil {
			return bearer.Grant{}, err
		}
		signature, err := signES256(key, public, text)
		return bearer.Grant{
			Header:     "bearer " + text + "." + token.EncodeSegment(signature),
			RenewAfter: tokenRenewAfter, Lifetime: tokenLifetime,
		}, err
	})
	if _, err := tokens.Get(context.Background()); err != nil {
		tokens.Close()
		return nil, fmt.Errorf("it cannot sign: %w", err)
	}
	return tokens, nil
}

// signES256 turns a signer's ASN.1 signature into the two fixed-width numbers of
// a JWT. The jwt package's own method needs the private key in memory.
func signES256(key crypto.Signer, public *ecdsa.PublicKey, text string) ([]byte, error) {
	digest := sha256.Sum256([]byte(text))
	der, err := key.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, err
	}
	var numbers struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &numbers); err != nil || !ecdsa.VerifyASN1(public, digest[:], der) {
		return nil, errors.New("the signer gave no valid ASN.1 signature for its public key")
	}
	signature := make([]byte, 64)
	numbers.R.FillBytes(signature[:32])
	numbers.S.FillBytes(signature[32:])
	return signature, nil
}
