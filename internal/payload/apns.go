package payload

import (
	"cmp"
	"errors"
)

// The push types that a payload can imply.
const (
	TypeAlert        = "alert"
	TypeBackground   = "background"
	TypeLiveActivity = "liveactivity"
	TypeWidgets      = "widgets"
	TypeMDM          = "mdm"
)

// PushType returns the APNs push type: the stated one, else the one that the
// content implies.
func (c *Content) PushType() string {
	if stated := c.StatedPushType(); stated != "" {
		return stated
	}
	if c.broadcast {
		return TypeLiveActivity
	}
	if c.plain {
		return TypeAlert
	}
	aps := c.aps
	if aps == "" {
		aps = c.apnsPayload.Get("aps")
	}
	visible, wakes, reloads := !c.notification.IsEmpty(), c.aps == "" && !c.data.IsEmpty(), false
	for key, value := range aps.Members() {
		if value == null {
			continue
		}
		switch key {
		case "event", "content-state", "attributes-type":
			// An app's own key may be called "event".
			if key != "event" || value == `"start"` || value == `"update"` || value == `"end"` {
				return TypeLiveActivity
			}
		case "alert", "badge", "sound":
			visible = visible || !value.IsEmpty() && value != `""`
		case "content-available":
			wakes = wakes || value == "1"
		case "content-changed":
			reloads = value == "true"
		}
	}
	switch {
	case visible:
		return TypeAlert
	case reloads:
		return TypeWidgets
	case wakes:
		return TypeBackground
	case c.aps == "" && c.loose.Get("mdm").IsString():
		return TypeMDM
	}
	return TypeAlert
}

// Silent reports whether no device shows anything: it is a background push, and
// no block gives one platform a notification of its own.
func (c *Content) Silent() bool {
	if c.PushType() != TypeBackground || !c.Notification().IsEmpty() {
		return false
	}
	for _, block := range [...]JSON{c.android, c.webpush} {
		if block.Get("notification") != "" || block.Get("remote_notification") != "" || block.Get("remoteNotification") != "" {
			return false
		}
	}
	for key, value := range c.whole.Members() {
		switch {
		case !isBlock(key, value):
		case key == "telegram", key == "email", hasText(value), hasText(value.Get("notification")), hasText(value.Get("android", "notification")):
			return false
		}
	}
	return true
}

const appleNeeds = "an Apple device needs a title, a body, a badge, a sound or data"

// APNs returns the checked payload for a push of the given type, uncropped.
func (c *Content) APNs(pushType string) (JSON, error) {
	body, err := c.apple(pushType)
	if errors.Is(err, ErrEmpty) {
		return "", c.NothingFor(appleNeeds)
	} else if err != nil {
		return "", err
	}
	return WithReceipt(body, c.receipt), nil
}

func (c *Content) apple(pushType string) (JSON, error) {
	if c.unshown != nil {
		return "", c.unshown
	}
	if c.data.Get("aps") != "" {
		return "", errors.New(`data has the key "aps", which APNs keeps for itself: rename it, or move it to the payload`)
	}
	body, aps := c.loose, c.aps
	if aps != "" {
		body = Overlay(body, c.data)
	} else if body, aps = c.toAPNs(pushType); body == "" && aps == "" {
		return "", ErrEmpty
	}
	if c.plain && pushType == TypeAlert {
		if c.aps != "" {
			return body, nil
		}
		return body.With("aps", aps), nil
	}
	if err := cmp.Or(checkNotification(c.notification), CheckAPS(aps, pushType)); err != nil {
		return "", err
	}
	if pushType == TypeAlert {
		if err := c.checkEffect(body, aps); err != nil {
			return "", err
		}
	}
	if body.Get("aps") != aps {
		body = body.With("aps", aps)
	}
	return body, nil
}

// APS returns the aps dictionary that an Apple device would get, in any dialect.
func (c *Content) APS() JSON {
	if c.aps != "" {
		return c.aps
	}
	_, aps := c.toAPNs(c.PushType())
	return aps
}

// toAPNs turns the FCM dialect into custom keys and an aps dictionary.
func (c *Content) toAPNs(pushType string) (custom, aps JSON) {
	aps = withNotification(c.apnsPayload.Get("aps"), c.notification)
	if c.plain && pushType == TypeAlert {
		return c.data, aps
	}
	_, fcmOptions := c.apns.find("fcm_options")
	if image := cmp.Or(fcmOptions.Get("image"), c.notification.Get("image")); image != "" && pushType == TypeAlert && aps.Get("alert") != "" {
		// Only the app's extension can fetch an image, and only this flag starts it.
		aps = underlay(aps, `{"mutable-content":1,"alert":{"image":`+image+`}}`)
	}
	custom = merge(Overlay(c.notificationData, c.data), c.apnsPayload.Without("aps"))
	if pushType == TypeAlert && custom.IsEmpty() && aps.Without(alertModifiers...).IsEmpty() {
		return "", "" // Loose keys beside no text are rather a mistake.
	}
	custom = Overlay(c.loose, custom)
	switch {
	case pushType == TypeBackground && !wakes(aps):
		aps = aps.With("content-available", "1")
	case pushType == TypeAlert && custom.IsEmpty():
		custom = ""
	case aps == "" && custom.IsEmpty():
		aps = "{}" // APNs refuses an empty payload.
	}
	return custom, aps
}

// alertModifiers do nothing by themselves.
var alertModifiers = []string{
	"mutable-content", "category", "thread-id", "interruption-level", "relevance-score", "target-content-id", "filter-criteria",
}

// withNotification lays aps over a notification, as FCM does for an Apple device.
func withNotification(aps, notification JSON) JSON {
	if notification.IsEmpty() {
		return aps
	}
	if alert := aps.Get("alert"); alert.IsString() && notification.Get("title") != "" {
		aps = aps.With("alert", alertObject(alert))
	}
	return merge(`{"alert":`+notification+`}`, aps)
}

// APNsText is the display text of an APNs payload, in the order of cropping. The
// text of a Live Activity's alert may be an object with loc-args of its own.
var APNsText = [][]Path{
	{{"aps", "alert"}, {"aps", "alert", "body"}, {"aps", "alert", "loc-args"}, {"aps", "alert", "body", "loc-args"}},
	{{"aps", "alert", "subtitle"}, {"aps", "alert", "subtitle-loc-args"}},
	{{"aps", "alert", "title"}, {"aps", "alert", "title-loc-args"}, {"aps", "alert", "title", "loc-args"}},
}
