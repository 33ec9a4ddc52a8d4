package query

import (
	"encoding/json"

	"github.com/pushrelay/pushrelay/outbox"
)

// Row holds the public columns of push_outbox. Nil is NULL, in JSON too.
type Row struct {
	ID             string          `json:"id"`
	AppID          string          `json:"app_id"`
	DeviceToken    *string         `json:"device_token"`
	UserID         *string         `json:"user_id"`
	Topic          *string         `json:"topic"`
	Condition      *string         `json:"condition"`
	ChannelID      *string         `json:"channel_id"`
	Platform       *string         `json:"platform"`
	Provider       *string         `json:"provider"`
	Environment    *string         `json:"environment"`
	Platforms      []*string       `json:"platforms"`
	Title          *string         `json:"title"`
	Body           *string         `json:"body"`
	Data           json.RawMessage `json:"data"`
	Payload        json.RawMessage `json:"payload"`
	Headers        json.RawMessage `json:"headers"`
	Template       *string         `json:"template"`
	Vars           json.RawMessage `json:"vars"`
	Locale         *string         `json:"locale"`
	Track          bool            `json:"track"`
	Priority       string          `json:"priority"`
	Category       *string         `json:"category"`
	CollapseKey    *string         `json:"collapse_key"`
	IdempotencyKey *string         `json:"idempotency_key"`
	SendAt         *Time           `json:"send_at"`
	ExpiresAt      *Time           `json:"expires_at"`

	Status            outbox.Status `json:"status"`
	Attempts          int           `json:"attempts"`
	ErrorCode         *string       `json:"error_code"`
	LastError         *string       `json:"last_error"`
	ProviderMessageID *string       `json:"provider_message_id"`
	ParentID          *string       `json:"parent_id"`
	PushDeviceID      *string       `json:"push_device_id"`
	CampaignID        *string       `json:"campaign_id"`
	Cropped           bool          `json:"cropped"`
	NextAttemptAt     *Time         `json:"next_attempt_at"`
	DeliveredAt       *Time         `json:"delivered_at"`
	CreatedAt         Time          `json:"created_at"`
	UpdatedAt         Time          `json:"updated_at"`
	EventType         *string       `json:"event_type"`

	// ReceivedAt and OpenedAt come from push_receipts. A user's row has its children's earliest.
	ReceivedAt *Time `json:"received_at"`
	OpenedAt   *Time `json:"opened_at"`

	// ContentOmitted says that some columns are nil because they were too large
	// to load: the content over 256 KiB, or a token that is far too long.
	ContentOmitted bool `json:"content_omitted,omitempty"`
	// Children has a row per device, by id. It is empty, not nil, for a row
	// that has none, and nil in a child.
	Children []Row `json:"children,omitzero"`
}
