package secret

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
)

// APNsKey reads Apple's .p8 key, and signs with it once.
func APNsKey(content []byte) (*ecdsa.PrivateKey, error) {
	key, err := P256Key(content)
	if err != nil {
		return nil, fmt.Errorf("%w: give the AuthKey_….p8 file from Keys in the Apple Developer portal, or its content", err)
	}
	return key, nil
}

// P256Key reads an EC key on the P-256 curve, and signs with it once. Its error
// leaves the remedy to the caller, who knows what the key is for.
func P256Key(content []byte) (*ecdsa.PrivateKey, error) {
	key, err := privateKey(content)
	if err != nil {
		return nil, err
	}
	if ec, ok := key.(*ecdsa.PrivateKey); ok && ec.Curve == elliptic.P256() {
		return ec, testSign(ec)
	}
	return nil, fmt.Errorf("it is %s, where an EC key on the P-256 curve is needed", describeKey(key))
}

func privateKey(content []byte) (crypto.Signer, error) {
	input, err := unwrap(content)
	if err != nil {
		return nil, err
	}
	var keys []crypto.Signer
	for _, block := range input.blocks {
		if key := parseKey(block.Bytes); key != nil {
			keys = append(keys, key)
		}
	}
	switch {
	case len(keys) == 0:
		return nil, fmt.Errorf("it is %s", input.describe())
	case len(keys) > 1 && !samePublicKey(keys[0], keys[len(keys)-1].Public()):
		return nil, errors.New("it holds several private keys")
	}
	return keys[0], nil
}

// parseKey goes by the bytes, since people fix BEGIN lines by hand.
func parseKey(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer)
		return signer
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	return nil
}

func samePublicKey(key crypto.Signer, other crypto.PublicKey) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(other)
}

func testSign(key crypto.Signer) error {
	digest := sha256.Sum256(nil)
	if _, err := key.Sign(rand.Reader, digest[:], crypto.SHA256); err != nil {
		return errors.New("its key cannot sign: it is damaged or too weak, so create a new one")
	}
	return nil
}

func describeKey(key crypto.Signer) string {
	switch key := key.(type) {
	case *rsa.PrivateKey:
		return "an RSA key"
	case *ecdsa.PrivateKey:
		return "an EC key on the " + key.Params().Name + " curve"
	}
	return "an Ed25519 key"
}

// describe names what was given in place of what was wanted.
func (p pasted) describe() string {
	if p.json != "" {
		return describeJSON(p.json)
	}
	for _, block := range p.blocks {
		if key := parseKey(block.Bytes); key != nil {
			return "only a private key, " + describeKey(key)
		}
		_, notCertificate := x509.ParseCertificate(block.Bytes)
		_, notPublic := x509.ParsePKIXPublicKey(block.Bytes)
		switch {
		case notCertificate == nil:
			return "a certificate"
		case notPublic == nil, strings.Contains(block.Type, "PUBLIC KEY"):
			return "a public key"
		case strings.Contains(block.Type, "REQUEST"):
			return "a certificate signing request"
		case strings.Contains(block.Type, "OPENSSH"):
			return "an SSH key"
		case isEncrypted(block):
			return "a key encrypted with a password"
		case isPKCS12(block):
			return "a .p12 file with a certificate"
		}
	}
	return "damaged, cut short or of another kind"
}

func isEncrypted(block *pem.Block) bool {
	return block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers != nil
}

func isPKCS12(block *pem.Block) bool {
	const version = 3
	var pfx struct{ Version int }
	_, err := asn1.Unmarshal(block.Bytes, &pfx)
	return err == nil && pfx.Version == version || strings.HasPrefix(string(block.Bytes), "\x30\x80\x02\x01\x03")
}
