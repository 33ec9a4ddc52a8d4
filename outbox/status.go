package outbox

// Status is the state of a row.
type Status string

// The states. The last four are final.
const (
	StatusPending   Status = "pending"
	StatusQueued    Status = "queued"
	StatusRetrying  Status = "retrying"
	StatusDelivered Status = "delivered"
	StatusFailed    Status = "failed"
	StatusSkipped   Status = "skipped"
	StatusCancelled Status = "cancelled"
)

// Final reports whether the relay is done with a row in this state.
func (s Status) Final() bool {
	return s == StatusDelivered || s == StatusFailed || s == StatusSkipped || s == StatusCancelled
}

// Code is the stable value of a row's error_code.
type Code string

// The codes of rows that are retrying or failed.
const (
	CodeInvalidToken        Code = "invalid_token"
	CodeUnregistered        Code = "unregistered"
	CodeInvalidPayload      Code = "invalid_payload"
	CodePayloadTooLarge     Code = "payload_too_large"
	CodeRejected            Code = "rejected"
	CodeExpired             Code = "expired"
	CodeNotConfigured       Code = "not_configured"
	CodeCredentials         Code = "credentials"
	CodeRateLimited         Code = "rate_limited"
	CodeProviderUnavailable Code = "provider_unavailable"
	CodeInvalidTemplate     Code = "invalid_template"
)

// The codes of skipped rows.
const (
	CodeNoDevices      Code = "no_devices"
	CodeOptedOut       Code = "opted_out"
	CodeDeviceInactive Code = "device_inactive"
	// CodeUnsupported means that the push has nothing for this kind of device. A
	// [Sender] gives it with FaultMessage and Unsent.
	CodeUnsupported Code = "unsupported"
)
