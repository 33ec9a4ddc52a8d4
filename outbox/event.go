package outbox

// EventType is a kind of change that the relay can report to an app's URL.
type EventType string

// The event types.
const (
	EventPushDelivered     EventType = "push.delivered"
	EventPushFailed        EventType = "push.failed"
	EventPushSkipped       EventType = "push.skipped"
	EventPushOpened        EventType = "push.opened"
	EventDeviceDeactivated EventType = "device.deactivated"
	EventCampaignFinished  EventType = "campaign.finished"
)
