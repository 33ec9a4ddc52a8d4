// Package receipt makes the string that a tracked push carries, and that its app hands
// back. A receipt names its push and is signed, so nothing is stored when it goes out.
//
// It is a letter and 27 bytes in URL-safe base64. After an r, 16 bytes are a row's id.
// After a c, they are a campaign's batch and the device's place in it. The other 11 are the
// start of a SHA-256 of the key, those 16 bytes and, for a c, the campaign's id. The SQL
// function push_read_receipt reads it, which is why the signature is no HMAC: PostgreSQL has
// none built in. A digest that is cut short cannot be extended.
package receipt

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const signatureBytes = 11

// Key signs receipts.
type Key [16]byte

// For returns a claimed push's receipt.
func (k *Key) For(p *push.Push) string {
	signed := append(make([]byte, 0, 48), k[:]...)
	text := append(make([]byte, 0, 37), 'r')
	if p.HasRow() {
		signed = append(signed, p.ID[:]...)
	} else {
		text[0] = 'c'
		signed = binary.BigEndian.AppendUint64(signed, uint64(p.Place.Batch))
		signed = binary.BigEndian.AppendUint64(signed, uint64(p.Place.First+p.Place.Index))
		signed = append(signed, p.Campaign.ID[:]...)
	}
	signature := sha256.Sum256(signed)
	return string(base64.RawURLEncoding.AppendEncode(text, append(signed[16:32], signature[:signatureBytes]...)))
}
