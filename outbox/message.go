package outbox

import (
	"encoding/json"
	"time"
)

// Message is the part of a push_outbox row that the application writes. A zero
// field leaves its column at the default. It needs one address: DeviceToken,
// UserID, Topic, Condition or ChannelID.
type Message struct {
	// ID is a UUID. It stays the same on every attempt.
	ID string
	// AppID picks the credentials.
	AppID string

	// DeviceToken is one address, which need not be registered. With UserID
	// too, the push is sent only if the token is not another user's.
	DeviceToken string
	// UserID alone addresses every active device of that user.
	UserID string
	// Topic and Condition are FCM targets.
	Topic     string
	Condition string
	// ChannelID is an APNs broadcast channel.
	ChannelID string

	// Platform, Provider and Environment default to the registered device's.
	Platform    Platform
	Provider    Provider
	Environment Environment
	// Platforms limits a user's row to the devices of these platforms. Nil
	// sets no limit, and an empty list reaches no device.
	Platforms []Platform

	// Title, Body and Data are short for the payload's notification.title,
	// notification.body and data, and win over the payload.
	Title string
	Body  string
	Data  json.RawMessage
	// Payload is an APNs payload, or an FCM v1 message without its target.
	Payload json.RawMessage
	// Headers are provider headers. They win over what is derived.
	Headers map[string]string

	// Template names rows of push_templates, and Vars is a JSON object of its
	// variables. Locale wins over the device's and the user's.
	Template string
	Vars     json.RawMessage
	Locale   string
	// Track adds a receipt to the push's custom data, for the app to hand back.
	Track bool
	// Receipt is that receipt, which a [Sender] adds as push_receipt. The relay sets
	// it for each push; it is no column, and [Enqueue] ignores it.
	Receipt string

	Priority Priority
	// Category is checked against each device's preferences.
	Category    string
	CollapseKey string
	// IdempotencyKey is unique per app for as long as the row is kept.
	IdempotencyKey string

	// SendAt means not before, and ExpiresAt not after.
	SendAt    time.Time
	ExpiresAt time.Time
}

// Platform is the kind of device that a message is for.
type Platform string

// The platforms.
const (
	PlatformIOS      Platform = "ios"
	PlatformAndroid  Platform = "android"
	PlatformWeb      Platform = "web"
	PlatformEmail    Platform = "email"
	PlatformTelegram Platform = "telegram"
	PlatformWebhook  Platform = "webhook"
)

// Provider is the service that carries a message.
type Provider string

// The providers.
const (
	ProviderAPNs     Provider = "apns"
	ProviderFCM      Provider = "fcm"
	ProviderWebPush  Provider = "webpush"
	ProviderEmail    Provider = "email"
	ProviderTelegram Provider = "telegram"
	ProviderWebhook  Provider = "webhook"
	ProviderExpo     Provider = "expo"
	ProviderHuawei   Provider = "huawei"
)

// Environment tells APNs's two services apart.
type Environment string

// The environments.
const (
	Production Environment = "production"
	Sandbox    Environment = "sandbox"
)

// Priority is the order of claiming. High and low also set the provider's
// priority, where the push type allows.
type Priority string

// The priorities.
const (
	PriorityHigh   Priority = "high"
	PriorityNormal Priority = "normal"
	PriorityLow    Priority = "low"
)
