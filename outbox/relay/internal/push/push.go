// Package push has the values that pass between the relay's parts.
package push

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// MaxContentBytes is the most content that a row or a campaign may have. More is never loaded.
const MaxContentBytes = 256 << 10

// ID is a UUID.
type ID = [16]byte

// Push is a claimed row, or a claimed device of a campaign, on its way to a verdict.
type Push struct {
	Position
	Message outbox.Message
	// RawHeaders is the column headers, from which Message gets its own.
	RawHeaders []byte
	// Size is the bytes of its content.
	Size int
	// Rendered is the value for the column rendered.
	Rendered string
	// Unreadable says that the content cannot be had as UTF-8.
	Unreadable bool

	// Filed is the destination that the push was claimed under.
	Filed  *Destination
	Lease  *Lease
	Parent ID
	// Campaign is nil for an ordinary row.
	Campaign *Campaign
	// Place is where the store keeps the push. Only the store reads it.
	Place Place

	Attempts int
	// FailingSince is when its present run of failures began, on the server's clock.
	FailingSince time.Time

	// FollowsDevice is true of a push that names a device and not a token.
	FollowsDevice bool
	TokenDigest   ID
	TokenProblem  string
	Device        Device

	// App is the configured app that serves the push.
	App     string
	Verdict Verdict
}

// Address stands for the push's token, topic, condition or channel.
func (p *Push) Address() ID {
	if p.TokenDigest != (ID{}) {
		return p.TokenDigest
	}
	sum := sha256.Sum256([]byte(p.Message.Topic + p.Message.Condition + p.Message.ChannelID))
	return ID(sum[:16])
}

// HasRow is false of a campaign's device, which gets a row only if it needs one.
func (p *Push) HasRow() bool { return p.Place.Batch == 0 }

// FailingFor is how long the push had been failing when it was claimed.
func (p *Push) FailingFor() time.Duration {
	if p.FailingSince.IsZero() {
		return 0
	}
	return p.Lease.At.Sub(p.FailingSince)
}

// DropContent frees the memory that a push no longer needs once it has a verdict.
func (p *Push) DropContent() {
	m := &p.Message
	m.Title, m.Body, m.Data, m.Payload, m.Vars, p.RawHeaders = "", "", nil, nil, nil, nil
}

// Place is a row's tuple id, which is zero once the row may have moved; or it is a
// campaign's batch, the start of a claim within it, and a device's index in that claim.
type Place struct {
	Tuple        uint64
	Batch        int64
	First, Index int32
}

// Campaign is the campaign that a push belongs to, as it was at the claim.
type Campaign struct {
	ID              ID
	Paused, Stopped bool
	// Platforms is set only for a push that has no row.
	Platforms []outbox.Platform
}

// Device is what the registry said of a push's address and user at the claim.
type Device struct {
	// ID is zero if the address is not registered. Its user's choices count all the same.
	ID           ID
	Platform     outbox.Platform
	Provider     outbox.Provider
	Environment  outbox.Environment
	Host         string
	Locale       string
	Active       bool
	RightUser    bool
	RecentlyUsed bool
	// OptedOutBy and QuietBy are "device", "user" or empty.
	OptedOutBy, QuietBy string
	// QuietUntil is zero if the quiet hours never end.
	QuietUntil time.Time
}

// Found says that the address is registered.
func (d *Device) Found() bool { return d.ID != ID{} }

// Lease is the time for which the pushes of one claim are this relay's.
type Lease struct {
	// Start is this process's clock just before the server read its own, as At.
	Start, At time.Time
	// Until is on the server's clock. It is also the fence: a result is written
	// only while the row still has this lease.
	Until time.Time
}

// ServerTime converts a local time. It errs on the late side.
func (l *Lease) ServerTime(local time.Time) time.Time { return l.At.Add(local.Sub(l.Start)) }

// LocalTime is the reverse of ServerTime.
func (l *Lease) LocalTime(server time.Time) time.Time { return l.Start.Add(server.Sub(l.At)) }

// Text writes an id as PostgreSQL does.
func Text(id ID) string {
	text := [36]byte{8: '-', 13: '-', 18: '-', 23: '-'}
	hex.Encode(text[0:], id[0:4])
	hex.Encode(text[9:], id[4:6])
	hex.Encode(text[14:], id[6:8])
	hex.Encode(text[19:], id[8:10])
	hex.Encode(text[24:], id[10:])
	return string(text[:])
}
