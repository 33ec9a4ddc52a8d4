// Package payload reads what a message says, in either dialect, and cuts its
// display text to fit a provider's limit.
//
// A payload with an "aps" key is in the APNs dialect. Any other is an FCM v1
// message without its target.
package payload

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/pushrelay/pushrelay/outbox"
)

// maxInput bounds the work for a caller that is not the relay, whose own limit
// on a row is lower.
const maxInput = 1 << 20

// Content is a message's payload with its title, body and data columns applied.
type Content struct {
	// whole is the payload, out of any wrapper and without the columns.
	whole JSON
	// aps is absent in the FCM dialect, and notification in the other.
	aps          JSON
	notification JSON
	// data is only the column's in the APNs dialect.
	data JSON
	// apnsHeaders and apnsPayload are the FCM dialect's apns block.
	apnsHeaders JSON
	apnsPayload JSON
	// stray says that a key belongs to neither dialect, and hasBlocks that one
	// is another channel's.
	stray, hasBlocks bool

	headers   map[string]string
	broadcast bool
	receipt   string
}

// Parse reads m's Payload, Title, Body and Data. It checks only the shape that
// all channels rely on, so an empty or a free-form object passes. An error is
// the message's fault, and fit for its last_error.
func Parse(m outbox.Message) (Content, error) {
	if size := len(m.Payload) + len(m.Data) + len(m.Title) + len(m.Body); size > maxInput {
		return Content{}, &TooLargeError{Size: size, Limit: maxInput}
	}
	c := Content{headers: m.Headers, broadcast: m.ChannelID != "", receipt: m.Receipt}
	var err error
	if c.whole, err = readColumn("payload", m.Payload); err != nil {
		return Content{}, err
	}
	if err := c.split(); err != nil {
		return Content{}, err
	}
	data, err := readColumn("data", m.Data)
	if err != nil {
		return Content{}, err
	}
	c.data = Overlay(c.data, data)
	c.applyText(m.Title, m.Body)
	return c, nil
}

func (c *Content) split() (err error) {
	var wrapped, notification, data, apns JSON
	unwrappable := true
	for key, value := range c.whole.Members() {
		if value == null {
			continue
		}
		switch {
		case key == "message" && value.IsObject():
			wrapped, c.stray = value, true
			continue
		case key == "validate_only" || key == "validateOnly":
			c.stray = true
			continue
		case isBlock(key, value):
			c.hasBlocks = true
			continue
		case isBlankBlock(key, value):
			continue
		case key == "aps":
			c.aps = value
		case key == "notification":
			notification = value
		case key == "data":
			data = value
		case key == "apns":
			apns = value
		default:
			c.stray = c.stray || !isFCMKey(key)
		}
		unwrappable = false
	}
	switch {
	case wrapped != "" && unwrappable:
		return c.unwrap(wrapped)
	case c.aps != "":
		c.aps, err = asObject("aps", c.aps)
		return err
	}

	if c.data, err = asObject("the payload's data", data); err != nil {
		return err
	}
	if c.notification, err = asObject("notification", notification); err != nil {
		return err
	}
	c.notification = c.notification.WithoutNulls()
	for key, value := range c.notification.Members() {
		if (key == "title" || key == "body" || key == "image") && !value.IsString() {
			return wrongType("notification."+key, value, "a string")
		}
	}
	if apns, err = asObject("apns", apns); apns == "" {
		return err
	}
	if c.apnsHeaders, err = asObject("apns.headers", apns.Get("headers")); err != nil {
		return err
	}
	if c.apnsPayload, err = asObject("apns.payload", apns.Get("payload")); err != nil {
		return err
	}
	if aps := c.apnsPayload.Get("aps"); aps != "" && !aps.IsObject() {
		return wrongType("apns.payload.aps", aps, "a JSON object")
	}
	return nil
}

// unwrap reads a whole FCM request, {"message": …}, as its message.
func (c *Content) unwrap(message JSON) error {
	if cmp.Or(c.whole.Get("validate_only"), c.whole.Get("validateOnly")) == "true" {
		return errors.New("the payload has validate_only, but a row is always sent for real: remove it")
	}
	c.whole = Overlay(message, c.whole.Without("message", "validate_only", "validateOnly"))
	c.stray, c.hasBlocks = false, false
	return c.split()
}

func (c *Content) applyText(title, body string) {
	switch {
	case title == "" && body == "":
	case c.aps == "":
		c.notification = Overlay(c.notification, textObject(title, body))
	default:
		alert := alertObject(c.aps.Get("alert"))
		// A device prefers a localisation key to the text beside it.
		if title != "" {
			alert = alert.Without("title-loc-key", "title-loc-args")
		}
		if body != "" {
			alert = alert.Without("loc-key", "loc-args")
		}
		c.aps = c.aps.With("alert", Overlay(alert, textObject(title, body)))
	}
}

func textObject(title, body string) JSON {
	var text Object
	text.Grow(len(title) + len(body) + len(`{"title":"","body":""} `))
	if title != "" {
		text.AddText("title", title)
	}
	if body != "" {
		text.AddText("body", body)
	}
	return text.JSON()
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

func isFCMKey(key string) bool {
	switch key {
	case "notification", "data", "apns", "android", "androidV2", "android_v2", "webpush", "fcm_options", "fcmOptions":
		return true
	}
	return false
}

// Notification returns the notification object, with the title and body columns
// applied. In the APNs dialect it is the alert's title and body.
func (c Content) Notification() JSON {
	if c.aps == "" {
		return c.notification
	}
	var notification Object
	notification.Grow(len(c.aps))
	for key, value := range alertObject(c.aps.Get("alert")).Members() {
		if (key == "title" || key == "body") && value.IsString() {
			notification.Add(key, value)
		}
	}
	return notification.JSON()
}

// Title returns the notification's title, or "".
func (c Content) Title() string { return c.Notification().Get("title").Text() }

// Body returns the notification's body, or "".
func (c Content) Body() string { return c.Notification().Get("body").Text() }

// Data returns the custom data, with the keys of the data column laid over it.
// In the APNs dialect it is the keys beside aps.
func (c Content) Data() JSON {
	if c.aps == "" {
		return c.data
	}
	custom := c.whole.drop(func(key string, value JSON) bool { return key == "aps" || isBlock(key, value) })
	if custom.IsEmpty() {
		return c.data
	}
	return Overlay(custom, c.data)
}

// Payload returns the payload column alone, out of any message wrapper.
func (c Content) Payload() JSON { return c.whole }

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
