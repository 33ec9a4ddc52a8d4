package query

import (
	"encoding/json"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// ValuesOf returns the columns that a message sets.
func ValuesOf(m outbox.Message) Values {
	values := Values{}
	for name, value := range map[string]string{
		"id": m.ID, "app_id": m.AppID, "device_token": m.DeviceToken, "user_id": m.UserID,
		"topic": m.Topic, "condition": m.Condition, "channel_id": m.ChannelID,
		"platform": string(m.Platform), "provider": string(m.Provider), "environment": string(m.Environment),
		"title": m.Title, "body": m.Body, "data": string(m.Data), "payload": string(m.Payload),
		"template": m.Template, "vars": string(m.Vars), "locale": m.Locale, "priority": string(m.Priority),
		"category": m.Category, "collapse_key": m.CollapseKey, "idempotency_key": m.IdempotencyKey,
	} {
		if value != "" {
			values[name] = value
		}
	}
	for name, at := range map[string]time.Time{"send_at": m.SendAt, "expires_at": m.ExpiresAt} {
		if !at.IsZero() {
			values[name] = at.Format(time.RFC3339Nano)
		}
	}
	if len(m.Headers) > 0 {
		headers, _ := json.Marshal(m.Headers) // A map of strings cannot fail.
		values["headers"] = string(headers)
	}
	if m.Platforms != nil {
		var platforms TextArray
		for _, platform := range m.Platforms {
			platforms.Add(string(platform))
		}
		values["platforms"] = platforms.Close()
	}
	if m.Track {
		values["track"] = "true"
	}
	return values
}
