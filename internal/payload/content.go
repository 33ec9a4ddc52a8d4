// Package payload reads what a message says, gives each kind of device its part,
// and cuts display text to fit a provider's limit.
//
// A payload with an "aps" key is in the APNs dialect. Any other is read as an FCM
// v1 message without its target, into which the keys of other services and SDKs
// are translated. A key that is meant to have an effect has it, or is refused by name.
package payload

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pushrelay/pushrelay/outbox"
)

// maxInput bounds the work for a caller that is not the relay, whose own limit
// on a row is lower.
const maxInput = 1 << 20

// Content is a message's payload with its title, body and data columns applied.
type Content struct {
	// whole is the payload as written, out of any wrapper and without the columns.
	whole JSON
	// aps is absent in the FCM dialect, and notification in the other.
	aps          JSON
	notification JSON
	// data is only the column's in the APNs dialect.
	data JSON
	// loose holds the other top-level keys, and in the APNs dialect aps among them.
	loose JSON
	// looseIsData is false in a plain FCM message, whose unknown keys may be new fields.
	looseIsData bool

	// apns is the apns block without its headers and its payload.
	apns, apnsHeaders, apnsPayload JSON
	// android is the block under androidKey, which is "android" or its successor.
	android    JSON
	androidKey string
	// webpush is the block as written, and impliedWeb what other keys add to it.
	webpush, impliedWeb JSON
	// webNotification keeps the keys that only a browser reads in a notification.
	webNotification JSON
	// notificationData is what such keys, a url for one, add to any other device's data.
	notificationData JSON
	// fcmOptions has the message's fcm_options as its one member.
	fcmOptions JSON
	// hasBlocks says that there is a block for a channel such as email.
	hasBlocks bool
	// plain says that the content is an alert with text, which is known to pass the checks of one.
	plain bool
	// unshown is the error, for a push, of text at the top that only email or Telegram reads.
	unshown error
	// address is the first key that names a recipient.
	address string

	headers   map[string]string
	broadcast bool
	receipt   string
	// appleTopic is the sender's apns-topic, if it is known.
	appleTopic string
}

// Parse reads m's Payload, Title, Body and Data. It checks only what concerns
// every channel, so an empty or a free-form object passes. An error is the
// message's fault, and fit for its last_error.
func Parse(m outbox.Message) (Content, error) {
	var c Content
	if err := c.parse(&m); err != nil {
		return Content{}, err
	}
	return c, nil
}

func (c *Content) parse(m *outbox.Message) error {
	if size := len(m.Payload) + len(m.Data) + len(m.Title) + len(m.Body); size > maxInput {
		return &TooLargeError{Size: size, Limit: maxInput}
	}
	c.androidKey, c.headers, c.broadcast, c.receipt = "android", m.Headers, m.ChannelID != "", m.Receipt
	whole, err := readColumn("payload", m.Payload)
	if err != nil {
		return err
	}
	r := row{title: m.Title, body: m.Body, address: cmp.Or(m.DeviceToken, m.Topic, m.Condition)}
	if c.whole = whole; !c.readPlain(r) {
		if c.whole, err = unwrap(whole); err != nil {
			return err
		}
		if err := c.read(r); err != nil {
			return err
		}
	}
	data, err := readColumn("data", m.Data)
	if err != nil {
		return err
	}
	c.data = Overlay(c.data, data)
	return nil
}

// row is what the reading of a payload depends on.
type row struct{ title, body, address string }

func (r row) hasText() bool { return r.title != "" || r.body != "" }

func (r row) text() JSON {
	var text Object
	if r.hasText() {
		text.Grow(len(r.title) + len(r.body) + len(`{"title":"","body":""} `))
	}
	if r.title != "" {
		text.AddText("title", r.title)
	}
	if r.body != "" {
		text.AddText("body", r.body)
	}
	return text.JSON()
}

// withoutLocKeys takes from an alert the localisation keys of the texts that the
// row has, since a device prefers such a key to the text beside it.
func (r row) withoutLocKeys(alert JSON) JSON {
	if r.title != "" {
		alert = alert.Without("title-loc-key", "title-loc-args")
	}
	if r.body != "" {
		alert = alert.Without("loc-key", "loc-args")
	}
	return alert
}

// alertObject spells out an alert that is a string, which is its body.
func alertObject(alert JSON) JSON {
	switch {
	case alert.IsString():
		return `{"body":` + alert + `}`
	case alert.IsObject():
		return alert
	}
	return ""
}

// hasText reports whether a notification or an alert has words to show, or a key
// by which the app finds them.
func hasText(notification JSON) bool {
	for key, value := range notification.Members() {
		switch {
		case value == null, value == `""`:
		case key == "title", key == "body", key == "subtitle":
			return true
		case strings.HasSuffix(key, "loc-key"), strings.HasSuffix(key, "_loc_key"), strings.HasSuffix(key, "LocKey"):
			return true
		}
	}
	return notification.IsString() && notification != `""`
}

// Notification returns the notification object, with the title and body columns
// applied. In the APNs dialect it is the alert's title and body.
func (c *Content) Notification() JSON {
	if c.aps == "" {
		return c.notification
	}
	alert := alertObject(c.aps.Get("alert"))
	if !hasText(alert) {
		return ""
	}
	var notification Object
	notification.Grow(len(alert))
	for key, value := range alert.Members() {
		if (key == "title" || key == "body") && value.IsString() {
			notification.Add(key, value)
		}
	}
	return notification.JSON()
}

// Title returns the notification's title, or "".
func (c *Content) Title() string { return c.Notification().Get("title").Text() }

// Body returns the notification's body, or "".
func (c *Content) Body() string { return c.Notification().Get("body").Text() }

// Data returns the custom data, with the keys of the data column laid over it.
// Top-level keys without another meaning count, unless they are all there is.
func (c *Content) Data() JSON { return Overlay(c.notificationData, c.ownData()) }

func (c *Content) ownData() JSON {
	custom := c.loose.Without("aps")
	if custom.IsEmpty() || c.aps == "" && c.notification.IsEmpty() && c.data.IsEmpty() {
		return c.data
	}
	return Overlay(custom, c.data)
}

// Payload returns the payload column alone, out of any message wrapper.
func (c *Content) Payload() JSON { return c.whole }

// TooLargeError says that a message is over a limit, in bytes.
type TooLargeError struct {
	Size, Limit int
	// Uncroppable is the size with all display text cut away, if that was tried.
	Uncroppable int
}

func (e *TooLargeError) Error() string {
	if e.Uncroppable > 0 {
		return fmt.Sprintf("the payload takes %d bytes, and %d with its display text cropped, over the limit of %d: "+
			"custom data is never cropped, so send less of it", e.Size, e.Uncroppable, e.Limit)
	}
	return fmt.Sprintf("the payload takes %d bytes, over the limit of %d: shorten it", e.Size, e.Limit)
}
