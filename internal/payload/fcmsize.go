package payload

import "github.com/pushrelay/pushrelay/outbox"

// Fit crops the message until what each kind of device gets of it takes at most
// limit bytes, and reports whether it cropped. It tries to leave reserve bytes
// free too. A block that is too large is left out if the device, whose platform
// may be unknown, would not get it anyway.
func (m *FCMMessage) Fit(platform outbox.Platform, limit, reserve int, crop bool) (cropped bool, err error) {
	const keys = len(`{"notification":,"data":,"android_v2":,"aps":{"alert":{"body":}}}`)
	largestBlock := max(len(m.Android), len(m.WebPush), len(m.APNsPayload))
	if keys+len(m.Notification)+len(m.Data)+len(m.Other)+largestBlock <= limit-reserve {
		return false, nil
	}
	fit := func(view JSON, text [][]Path) (JSON, error) {
		if !crop {
			text = nil
		}
		fitted, cut, err := Fit(view, limit-reserve, text)
		if err != nil {
			fitted, cut, err = Fit(view, limit, text)
		}
		cropped = cropped || cut
		return fitted, err
	}

	shared, err := fit(m.view(""), fcmText)
	if err != nil {
		return false, err
	}
	m.Notification = shared.Get("notification")
	for _, own := range [...]struct {
		platform outbox.Platform
		block    *JSON
	}{{outbox.PlatformAndroid, &m.Android}, {outbox.PlatformWeb, &m.WebPush}} {
		view := m.view(*own.block)
		if platform != "" && platform != own.platform {
			if len(view) > limit {
				*own.block = ""
			}
			continue
		}
		if view, err = fit(view, fcmText); err != nil {
			return false, err
		}
		m.Notification, *own.block = Overlay(m.Notification, view.Get("notification")), view.Get("block")
	}

	if m.APNsPayload == "" {
		return cropped, nil
	}
	aps := withNotification(m.APNsPayload.Get("aps"), m.Notification)
	view := Overlay(m.Data, m.APNsPayload).With("aps", aps)
	if platform != "" && platform != outbox.PlatformIOS {
		if len(view) > limit {
			m.APNs, m.APNsPayload = "", ""
		}
		return cropped, nil
	}
	fitted, err := fit(view, APNsText)
	if err == nil && fitted != view {
		m.APNsPayload = m.APNsPayload.withPath(fitted.Get("aps", "alert").Without("image"), "aps", "alert")
	}
	return cropped, err
}

// view is what a device gets with its platform's block, whose text and data
// replace the message's.
func (m *FCMMessage) view(block JSON) JSON {
	var view Object
	own := block.Get("notification")
	view.Add("notification", m.Notification.drop(func(key string, _ JSON) bool { return own.Get(key) != "" }))
	if block.Get("data") == "" {
		view.Add("data", m.Data)
	}
	view.Add("block", block)
	for key, value := range m.Other.Members() {
		if key != "block" {
			view.Add(key, value)
		}
	}
	return view.JSON()
}

// fcmText is the display text of a view, in the order of cropping.
var fcmText = [][]Path{fcmPaths("body"), fcmPaths("title")}

func fcmPaths(field string) []Path {
	return []Path{
		{"notification", field},
		{"block", "notification", field},
		{"block", "notification", field + "_loc_args"},
		{"block", "notification", field + "LocArgs"},
	}
}
