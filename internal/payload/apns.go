package payload

import (
	"errors"
	"iter"
	"strings"
)

// The push types that a payload can imply.
const (
	TypeAlert        = "alert"
	TypeBackground   = "background"
	TypeLiveActivity = "liveactivity"
	TypeWidgets      = "widgets"
	TypeMDM          = "mdm"
)

// Headers yields the payload's apns.headers and then the message's headers, so
// that the last of a name wins. Names are in lower case, and values are trimmed
// and never empty.
func (c Content) Headers() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		tidy := func(name, value string) bool {
			value = strings.TrimSpace(value)
			return value == "" || yield(strings.ToLower(strings.TrimSpace(name)), value)
		}
		for name, value := range c.apnsHeaders.Members() {
			if value != null && !tidy(name, value.Text()) {
				return
			}
		}
		for name, value := range c.headers {
			if !tidy(name, value) {
				return
			}
		}
	}
}

// StatedPushType returns the apns-push-type header in lower case, or "".
func (c Content) StatedPushType() (pushType string) {
	for name, value := range c.Headers() {
		if name == "apns-push-type" {
			pushType = strings.ToLower(value)
		}
	}
	return pushType
}

// PushType returns the APNs push type: the stated one, else the one that the
// content implies.
func (c Content) PushType() string {
	if stated := c.StatedPushType(); stated != "" {
		return stated
	}
	if c.broadcast {
		return TypeLiveActivity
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
	case c.aps == "" && c.stray && c.whole.Get("mdm").IsString():
		return TypeMDM
	}
	return TypeAlert
}

// Silent reports whether no device shows anything: it is a background push, and
// no block gives one platform a notification of its own.
func (c Content) Silent() bool {
	if c.PushType() != TypeBackground || !c.Notification().IsEmpty() {
		return false
	}
	for key, value := range c.whole.Members() {
		switch key {
		case "android", "androidV2", "android_v2", "webpush":
			if value.Get("notification") != "" || value.Get("remote_notification") != "" || value.Get("remoteNotification") != "" {
				return false
			}
		case "telegram", "email":
			if isBlock(key, value) {
				return false
			}
		}
	}
	return true
}

// APNs returns the checked payload for a push of the given type, uncropped.
func (c Content) APNs(pushType string) (JSON, error) {
	if c.data.Get("aps") != "" {
		return "", errors.New(`data has the key "aps", which APNs keeps for itself: rename it, or move it to the payload`)
	}
	body, aps := c.whole, c.aps
	if aps == "" {
		if body, aps = c.translate(pushType); body == "" && aps == "" {
			return "", ErrEmpty
		}
	} else {
		if c.hasBlocks {
			body = body.drop(isBlock)
		}
		body = Overlay(body, c.data)
	}
	if strings.Contains(string(aps), ":null") {
		aps = aps.WithoutNulls()
		aps = aps.With("alert", aps.Get("alert").WithoutNulls())
	}
	if err := CheckAPS(aps, pushType); err != nil {
		return "", err
	}
	if body.Get("aps") != aps {
		body = body.With("aps", aps)
	}
	return WithReceipt(body, c.receipt), nil
}

// translate turns the FCM dialect into custom keys and an aps dictionary.
func (c Content) translate(pushType string) (custom, aps JSON) {
	if !c.notification.IsEmpty() {
		aps = `{"alert":` + c.notification + `}`
	}
	aps = merge(aps, c.apnsPayload.Get("aps"))
	custom = merge(c.data, c.apnsPayload.Without("aps"))
	// VoIP, MDM and the like have payloads without aps. In an alert with no text,
	// stray keys are rather a mistake, such as a title at the top.
	if c.stray && (pushType != TypeAlert || aps != "") {
		custom = Overlay(c.whole.drop(func(key string, value JSON) bool {
			return isFCMKey(key) || isBlock(key, value) || isTarget(key)
		}), custom)
	}
	switch {
	case pushType == TypeBackground && aps.Get("content-available") == "":
		aps = aps.With("content-available", "1")
	case pushType == TypeAlert && custom.IsEmpty():
		custom = ""
	case aps == "" && custom.IsEmpty():
		aps = "{}" // APNs refuses an empty payload.
	}
	return custom, aps
}

// APNsText is the display text of an APNs payload, in the order of cropping. The
// text of a Live Activity's alert may be an object with loc-args of its own.
var APNsText = [][]Path{
	{{"aps", "alert"}, {"aps", "alert", "body"}, {"aps", "alert", "loc-args"}, {"aps", "alert", "body", "loc-args"}},
	{{"aps", "alert", "subtitle"}, {"aps", "alert", "subtitle-loc-args"}},
	{{"aps", "alert", "title"}, {"aps", "alert", "title-loc-args"}, {"aps", "alert", "title", "loc-args"}},
}
