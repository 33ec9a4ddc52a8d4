package webpush

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
)

const (
	// recordSize is also the largest body that every push service takes.
	recordSize  = 4096
	saltBytes   = 16
	headerBytes = saltBytes + 4 + 1 + publicKeyBytes
	tagBytes    = 16
	lastRecord  = "\x02"

	maxPlaintext = recordSize - headerBytes - len(lastRecord) - tagBytes
)

// encrypt gives the body of a request, with a key and a salt of its own.
func encrypt(plaintext string, to subscription) ([]byte, error) {
	own, err := ecdh.P256().GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	salt := make([]byte, saltBytes)
	rand.Read(salt)
	return seal(plaintext, to, own, salt)
}

func seal(plaintext string, to subscription, own *ecdh.PrivateKey, salt []byte) ([]byte, error) {
	shared, err := own.ECDH(to.key)
	if err != nil {
		return nil, err
	}
	public := own.PublicKey().Bytes()
	material, materialErr := hkdf.Key(sha256.New, shared, to.auth, "WebPush: info\x00"+string(to.key.Bytes())+string(public), 32)
	key, keyErr := hkdf.Key(sha256.New, material, salt, "Content-Encoding: aes128gcm\x00", 16)
	nonce, nonceErr := hkdf.Key(sha256.New, material, salt, "Content-Encoding: nonce\x00", 12)
	block, blockErr := aes.NewCipher(key)
	if err := errors.Join(materialErr, keyErr, nonceErr, blockErr); err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}

	body := make([]byte, 0, headerBytes+len(plaintext)+len(lastRecord)+tagBytes)
	body = binary.BigEndian.AppendUint32(append(body, salt...), recordSize)
	body = append(append(body, publicKeyBytes), public...)
	return gcm.Seal(body, nonce, []byte(plaintext+lastRecord), nil), nil
}
