package pushservice

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

// Browser holds a subscription's private keys.
type Browser struct {
	key  *ecdh.PrivateKey
	auth []byte
}

type savedBrowser struct {
	Key  []byte `json:"key"`
	Auth []byte `json:"auth"`
}

// NewBrowser restores what [Browser.Saved] gave, or with nil makes new keys.
func NewBrowser(saved []byte) (*Browser, error) {
	if saved == nil {
		key, err := ecdh.P256().GenerateKey(rand.Reader)
		auth := make([]byte, 16)
		rand.Read(auth)
		return &Browser{key, auth}, err
	}
	var kept savedBrowser
	if err := json.Unmarshal(saved, &kept); err != nil {
		return nil, err
	}
	key, err := ecdh.P256().NewPrivateKey(kept.Key)
	return &Browser{key, kept.Auth}, err
}

// Saved returns the keys as JSON.
func (b *Browser) Saved() []byte {
	saved, _ := json.Marshal(savedBrowser{b.key.Bytes(), b.auth}) // Bytes always encode.
	return saved
}

// Subscription returns what JSON.stringify gives in a page.
func (b *Browser) Subscription(endpoint string) string {
	return fmt.Sprintf(`{"endpoint":%q,"expirationTime":null,"keys":{"p256dh":%q,"auth":%q}}`, endpoint,
		base64.RawURLEncoding.EncodeToString(b.key.PublicKey().Bytes()), base64.RawURLEncoding.EncodeToString(b.auth))
}

// Decrypt opens an aes128gcm body, which for Web Push has a single record.
func (b *Browser) Decrypt(body []byte) ([]byte, error) {
	var salt []byte
	var recordSize uint32
	var keyID cryptobyte.String
	record := cryptobyte.String(body)
	if !record.ReadBytes(&salt, 16) || !record.ReadUint32(&recordSize) || !record.ReadUint8LengthPrefixed(&keyID) {
		return nil, errors.New("the header is cut short")
	}
	if int64(len(record)) > int64(recordSize) {
		return nil, errors.New("there is more than one record")
	}
	senderKey, err := ecdh.P256().NewPublicKey(keyID)
	if err != nil {
		return nil, err
	}
	shared, err := b.key.ECDH(senderKey)
	if err != nil {
		return nil, err
	}

	// HKDF spelt out in HMACs, as in section 3.4 of RFC 8291.
	material := mac(mac(b.auth, shared), slices.Concat([]byte("WebPush: info\x00"), b.key.PublicKey().Bytes(), []byte(keyID), []byte{1}))
	extracted := mac(salt, material)
	block, err := aes.NewCipher(mac(extracted, []byte("Content-Encoding: aes128gcm\x00\x01"))[:16])
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	padded, err := gcm.Open(nil, mac(extracted, []byte("Content-Encoding: nonce\x00\x01"))[:12], record, nil)
	if err != nil {
		return nil, err
	}
	plaintext, last := bytes.CutSuffix(bytes.TrimRight(padded, "\x00"), []byte{2})
	if !last {
		return nil, errors.New("the record is not marked as the last")
	}
	return plaintext, nil
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}
