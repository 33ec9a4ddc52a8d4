package console

import "github.com/pushrelay/pushrelay/outbox"

var remedies = map[outbox.Code]string{
	outbox.CodeInvalidToken:        "The address is malformed, or belongs to another app or environment. Check sandbox against production, and how the app stores its token.",
	outbox.CodeUnregistered:        "The app was removed or its token has ended. Pushes reach the device again once the app registers a new token.",
	outbox.CodeInvalidPayload:      "Fix the payload or header that the error names, then re-queue.",
	outbox.CodePayloadTooLarge:     "Send less custom data, such as an id that the app looks up.",
	outbox.CodeRejected:            "The provider refused this message. Fix what its answer names, then re-queue.",
	outbox.CodeExpired:             "It was still waiting at expires_at. Move or clear that column before you re-queue it.",
	outbox.CodeNotConfigured:       "The relay has no credentials for this app and provider. Add them, or fix app_id, then re-queue.",
	outbox.CodeCredentials:         "The provider refused the key or certificate. Run pushrelay doctor, replace what it names, then re-queue.",
	outbox.CodeRateLimited:         "The provider asked for fewer pushes. Set a rate_limit or raise the quota, then re-queue.",
	outbox.CodeProviderUnavailable: "The provider was down or out of reach. Re-queue once it is back.",
	outbox.CodeInvalidTemplate:     "Fix the template or the variable that the error names, then re-queue.",
	outbox.CodeUnsupported:         "The push has nothing for this kind of device. Give it a title or a body, or set platforms to leave such devices out.",
	outbox.CodeNoDevices:           "Have the app register its token under this user_id and app_id, then re-queue.",
	outbox.CodeOptedOut:            "The user turned this category off.",
	outbox.CodeDeviceInactive:      "The device was deactivated, removed, or registered by another user.",
}

func remedy(code outbox.Code) string { return remedies[code] }
