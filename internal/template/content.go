package template

import (
	"fmt"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// content is a payload, the template's or the row's.
type content struct {
	whole payload.JSON
	// title and body are the notification's, wherever its dialect has them.
	title, body string
}

func readContent(column []byte) (content, error) {
	if len(column) == 0 {
		return content{}, nil
	}
	whole, err := readJSON(column)
	if err != nil {
		return content{}, fmt.Errorf("payload %w", err)
	}
	c := content{whole: whole}
	// What is wrong with it is for the channel to say: a webhook takes any shape.
	if parsed, err := payload.Parse(outbox.Message{Payload: column}); err == nil {
		if inner := whole.Get("message"); inner.IsObject() && parsed.Payload().Get("message") != inner {
			c.whole = parsed.Payload()
		}
		c.title, c.body = parsed.Title(), parsed.Body()
	}
	return c, nil
}

// readJSON also takes an object that was encoded twice. A null is absent, and so
// is PHP's empty array.
func readJSON(column []byte) (payload.JSON, error) {
	value, err := payload.Compact(string(column))
	if value.IsString() {
		if inner, _ := payload.Compact(value.Text()); inner.IsObject() {
			return inner, nil
		}
	}
	if value == "null" || value == "[]" || value == `""` {
		return "", nil
	}
	return value, err
}

// says reports whether the payload has a title or a body of its own, be it only
// the key of one that the app translates.
func (c content) says() (title, body bool) {
	alert := c.whole.Get("aps", "alert")
	return c.title != "" || alert.Get("title-loc-key") != "", c.body != "" || alert.Get("loc-key") != ""
}

// isFlat reports text at the top of the payload, as Expo has it. It counts only
// while the columns have none.
func (c content) isFlat() bool {
	return c.title+c.body != "" && c.whole.Get("aps") == "" && c.whole.Get("notification") == ""
}

// inOneDialect makes two payloads fit to be merged. Beside aps, the other one's
// FCM keys would turn into custom data, so there both become FCM messages.
func inOneDialect(a, b payload.JSON) (_, _ payload.JSON) {
	switch {
	case isAPNs(a) && isFCM(b):
		return asFCM(a), b
	case isFCM(a) && isAPNs(b):
		return a, asFCM(b)
	}
	return a, b
}

func isAPNs(p payload.JSON) bool { return p.Get("aps").IsObject() }

func isFCM(p payload.JSON) bool {
	return !isAPNs(p) && !p.Without(channelBlocks...).IsEmpty()
}

var channelBlocks = []string{"email", "telegram", "webpush", "expo", "huawei"}

func asFCM(apns payload.JSON) payload.JSON {
	aps := apns.Get("aps")
	alert := aps.Get("alert")
	if alert.IsString() {
		alert = `{"body":` + alert + `}`
	}
	var notification, message payload.Object
	notification.Add("title", alert.Get("title"))
	notification.Add("body", alert.Get("body"))
	message.Add("notification", notification.JSON())

	aps = aps.Without("alert")
	if rest := alert.Without("title", "body"); !rest.IsEmpty() {
		aps = aps.With("alert", rest)
	}
	if !aps.IsEmpty() {
		message.Add("apns", `{"payload":{"aps":`+aps+`}}`)
	}
	if custom := apns.Without(channelBlocks...).Without("aps"); !custom.IsEmpty() {
		message.Add("data", custom)
	}
	for _, name := range channelBlocks {
		message.Add(name, apns.Get(name))
	}
	return message.JSON()
}
