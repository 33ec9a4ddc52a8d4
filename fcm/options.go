package fcm

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// addOptions puts the row's expiry, priority and collapse key into the block of
// each platform that the message may reach, unless the block has its own.
func addOptions(message *payload.FCMMessage, m *outbox.Message, content *payload.Content, toDevice bool) error {
	anywhere := m.Platform == "" || !toDevice
	var ttl string
	if !m.ExpiresAt.IsZero() {
		ttl = strconv.Itoa(int(min(max(time.Until(m.ExpiresAt), 0), payload.MaxTTL) / time.Second))
	}
	if anywhere || m.Platform == outbox.PlatformAndroid || message.Android != "" {
		message.Android = androidOptions(message, m, ttl)
	}
	if m.Platform == outbox.PlatformWeb {
		if _, err := content.WebHeaders(); err != nil {
			return err
		}
	}
	if anywhere || m.Platform == outbox.PlatformWeb || message.WebPush != "" {
		message.WebPush = webOptions(message.WebPush, m, ttl)
	}
	if anywhere || m.Platform == outbox.PlatformIOS || message.APNs != "" {
		return addAppleOptions(message, m, content, toDevice)
	}
	return nil
}

func androidOptions(message *payload.FCMMessage, m *outbox.Message, ttl string) payload.JSON {
	block := message.Android
	if ttl != "" && block.Get("ttl") == "" {
		block = block.With("ttl", payload.Quote(ttl+"s"))
	}
	if m.CollapseKey != "" && block.Get("collapse_key") == "" && block.Get("collapseKey") == "" {
		block = block.With("collapse_key", payload.Quote(m.CollapseKey))
	}
	if message.AndroidKey != "android" {
		return block // Its successor has no priority, and another kind of notification.
	}
	// FCM ignores the collapse key of a notification; it is the tag that replaces one.
	if own := block.Get("notification"); m.CollapseKey != "" && own.Get("tag") == "" && (own != "" || !message.Notification.IsEmpty()) {
		block = block.With("notification", own.With("tag", payload.Quote(m.CollapseKey)))
	}
	if block.Get("priority") == "" {
		block = block.With("priority", byPriority[payload.JSON](m.Priority, `"high"`, `"normal"`))
	}
	return block
}

func byPriority[T ~string](priority outbox.Priority, high, low T) T {
	switch priority {
	case outbox.PriorityHigh:
		return high
	case outbox.PriorityLow:
		return low
	}
	return ""
}

func webOptions(block payload.JSON, m *outbox.Message, ttl string) payload.JSON {
	derived := map[string]string{"TTL": ttl, "Urgency": byPriority(m.Priority, "high", "low"), "Topic": payload.WebTopic(m.CollapseKey)}
	stated := map[string]string{}
	if m.Platform == outbox.PlatformWeb {
		for name, value := range m.Headers {
			for own := range derived {
				if strings.EqualFold(name, own) {
					stated[own] = strings.TrimSpace(value)
				}
			}
		}
	}
	return withHeaders(block, derived, stated)
}

func addAppleOptions(message *payload.FCMMessage, m *outbox.Message, content *payload.Content, toDevice bool) error {
	if payload.CheckCollapseID(m.CollapseKey) != nil && m.Platform != outbox.PlatformIOS {
		m.CollapseKey = "" // It may be meant for the other platforms alone.
	}
	if m.Platform == outbox.PlatformIOS || m.Platform == "" || !toDevice {
		if _, err := content.APNsHeaders(m); err != nil {
			return err
		}
	}
	pushType := content.PushType()
	derived := map[string]string{"apns-expiration": payload.RowExpiration(pushType, m), "apns-collapse-id": m.CollapseKey}
	stated := map[string]string{}
	if m.Priority == outbox.PriorityHigh || m.Priority == outbox.PriorityLow {
		derived["apns-priority"] = payload.APNsPriority(pushType, m.Priority)
	}
	if m.Platform == outbox.PlatformIOS || m.Platform == "" {
		for name, value := range m.Headers {
			if name = strings.ToLower(name); strings.HasPrefix(name, "apns-") {
				stated[name] = strings.TrimSpace(value)
			}
		}
	}
	// Left to itself, FCM sends an alert, and iOS wakes no app for data alone.
	if pushType != payload.TypeAlert && (m.Platform == outbox.PlatformIOS || !toDevice || message.APNsPayload != "") {
		derived["apns-push-type"], derived["apns-priority"] = pushType, payload.APNsPriority(pushType, m.Priority)
		if aps := message.APNsPayload.Get("aps"); pushType == payload.TypeBackground && aps.Get("content-available") != "1" {
			message.APNsPayload = message.APNsPayload.With("aps", aps.With("content-available", "1"))
		}
	}
	message.APNs = withHeaders(message.APNs, derived, stated)
	return nil
}

// withHeaders gives a block its headers, all as strings. The row's stated ones
// win over the block's own, and those over the derived ones, in any letter case.
func withHeaders(block payload.JSON, derived, stated map[string]string) payload.JSON {
	var headers payload.Object
	seen := map[string]bool{}
	add := func(name, value string) {
		if lower := strings.ToLower(name); value != "" && !seen[lower] {
			seen[lower] = true
			headers.AddText(name, value)
		}
	}
	addAll := func(values map[string]string) {
		if len(values) > 0 {
			for _, name := range slices.Sorted(maps.Keys(values)) {
				add(name, values[name])
			}
		}
	}
	own := block.Get("headers")
	addAll(stated)
	for name, value := range own.WithoutNulls().Members() {
		add(name, value.Text())
	}
	addAll(derived)
	return block.With("headers", cmp.Or(headers.JSON(), own.WithoutNulls()))
}
