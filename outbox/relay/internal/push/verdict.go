package push

import (
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// Verdict is what is to be written for a claimed push.
type Verdict struct {
	// Status is empty to put the push back as it was before the claim.
	Status outbox.Status
	Code   outbox.Code
	Reason string
	// Spent says that the claim counts as an attempt.
	Spent bool
	// Failing says that the push waits because of a fault.
	Failing bool
	// Due is the next attempt of a push that stays open, on the server's clock. Zero
	// parks the row of a paused campaign.
	Due time.Time
	// Refile is a new value for the column lane.
	Refile string
	// NeedsRow gives a campaign's push a row, for a channel that keeps state in one.
	NeedsRow bool

	MessageID string
	Cropped   bool
	// ConfirmAfter, unless zero, is how much later to ask the provider about MessageID.
	ConfirmAfter time.Duration
	// SentAt is zero unless a sender was called.
	SentAt  time.Time
	Latency time.Duration
	Change  *DeviceChange
}

// Failed is the verdict on a push that cannot be sent.
func Failed(code outbox.Code, reason string) Verdict {
	return Verdict{Status: outbox.StatusFailed, Code: code, Reason: reason}
}

// Skipped is the verdict on a push that is not sent on purpose.
func Skipped(code outbox.Code, reason string) Verdict {
	return Verdict{Status: outbox.StatusSkipped, Code: code, Reason: reason}
}

// PutOff is the verdict on a push that waits without an attempt. The reason may be empty.
func PutOff(due time.Time, reason string) Verdict { return Verdict{Due: due, Reason: reason} }

// DeviceChange is what a provider's answer does to the registry.
type DeviceChange struct {
	// NewToken moves the device. Without one, it is deactivated.
	NewToken string
	// AsOf spares a device that was registered later.
	AsOf time.Time
	// Apps are those whose devices it applies to; nil means all.
	Apps []string
}
