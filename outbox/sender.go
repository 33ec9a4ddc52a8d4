package outbox

import (
	"context"
	"time"
)

// Sender takes one message to a provider. It must be safe for concurrent use.
//
// A rejection is a [Result]. An error means that the request may have reached
// the provider and no verdict came back. A Sender classifies and does not retry,
// but for once with a fresh token or address: the relay decides what happens to
// the row. It must not start a request after the context's deadline, because by
// then another relay may own the row.
type Sender interface {
	Send(ctx context.Context, m Message) (Result, error)
}

// Reconnecter is a [Sender] that keeps connections. The relay calls Reconnect
// before it probes a held lane, so that m goes on a fresh connection.
type Reconnecter interface {
	Reconnect(m Message)
}

// Digester is a [Sender] that can merge the messages waiting for one recipient.
// Digest returns one message that stands for the first n, as many as fit and
// at least one. If n is 1, it is waiting[0] unchanged.
type Digester interface {
	Digest(waiting []Message) (merged Message, n int)
}

// Confirmer is a [Sender] whose provider accepts a message first, and says only
// later whether it could pass it on.
type Confirmer interface {
	// ConfirmAfter is how long after a send the provider should be asked.
	ConfirmAfter() time.Duration
	// Confirm returns the final results by provider message id. It leaves out
	// the ids for which the provider has none yet.
	Confirm(ctx context.Context, providerMessageIDs []string) (map[string]Result, error)
}

// Fault says whose fault it is that a message was not accepted.
type Fault int

const (
	// FaultNone means that the provider accepted the message.
	FaultNone Fault = iota
	// FaultMessage fails the row at once.
	FaultMessage
	// FaultDevice fails the row at once and deactivates the device.
	FaultDevice
	// FaultMoment is worth another attempt.
	FaultMoment
	// FaultLane would meet any message: the provider is unreachable, the quota
	// is used up, or the credentials are refused. The lane is held.
	FaultLane
)

// Result is the verdict on one attempt. The zero value means accepted.
type Result struct {
	Fault Fault
	Code  Code
	// Reason is a sentence with the provider's own reason and, where known, the
	// remedy. It holds no secret and no whole device token.
	Reason string
	// Unsent means that the provider never processed the request, so the result
	// says nothing of its health. With FaultMoment, no attempt is spent.
	Unsent bool
	// RetryAfter is the least wait that the provider asked for. With FaultMoment and
	// CodeRateLimited, it holds back every row for that address and spends no attempt.
	RetryAfter time.Duration

	// DeadSince is when the provider found the address dead, if it said so. A
	// device that was registered later stays active.
	DeadSince time.Time
	// Doubtful marks a FaultDevice that a misconfigured lane causes too. It
	// deactivates only while most of the lane's recent answers are successes.
	Doubtful bool
	// NewToken is the address that the provider has moved the device to.
	NewToken string

	ProviderMessageID string
	// Cropped means that display text was shortened to fit.
	Cropped bool
}
