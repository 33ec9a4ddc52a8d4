package telemetry

import (
	"slices"

	"github.com/pushrelay/pushrelay/outbox"
)

// unknown stands for every value that may not become a label.
const unknown = "unknown"

var (
	// "users" is a row that waits for its fan-out, and "events" one that carries an event.
	providers = []outbox.Provider{
		outbox.ProviderAPNs, outbox.ProviderFCM, outbox.ProviderWebPush,
		outbox.ProviderEmail, outbox.ProviderTelegram, outbox.ProviderWebhook, outbox.ProviderExpo, outbox.ProviderHuawei, "users", "events",
	}
	statuses = []outbox.Status{
		outbox.StatusPending, outbox.StatusQueued, outbox.StatusRetrying, outbox.StatusDelivered,
		outbox.StatusFailed, outbox.StatusSkipped, outbox.StatusCancelled,
	}
	codes = []outbox.Code{
		"", outbox.CodeInvalidToken, outbox.CodeUnregistered, outbox.CodeInvalidPayload, outbox.CodePayloadTooLarge,
		outbox.CodeRejected, outbox.CodeExpired, outbox.CodeNotConfigured, outbox.CodeCredentials,
		outbox.CodeRateLimited, outbox.CodeProviderUnavailable, outbox.CodeInvalidTemplate,
		outbox.CodeNoDevices, outbox.CodeOptedOut, outbox.CodeDeviceInactive, outbox.CodeUnsupported,
	}
)

func oneOf[T ~string](known []T, value T) T {
	if slices.Contains(known, value) {
		return value
	}
	return unknown
}

// route is the labels that most metrics share.
type route struct {
	app      string
	provider outbox.Provider
}

// router returns a function that bounds what a row or a lane says of itself.
func (a Apps) router() func(app, provider string) route {
	configured := make(map[string]bool, len(a.Channels))
	for _, channel := range a.Channels {
		configured[channel.App] = true
	}
	fallback := unknown
	if a.CatchAll {
		fallback = "default"
	}
	return func(app, provider string) route {
		if !configured[app] {
			app = fallback
		}
		return route{app, oneOf(providers, outbox.Provider(provider))}
	}
}
