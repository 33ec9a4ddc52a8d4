package payload

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// FCMMessage is an FCM v1 message in parts, without a target and uncropped.
type FCMMessage struct {
	Notification JSON
	// Data has only strings.
	Data JSON
	// Android is the block under AndroidKey, which is "android" or its successor.
	Android    JSON
	AndroidKey string
	// APNs is the apns block without its payload.
	APNs        JSON
	APNsPayload JSON
	WebPush     JSON
	// Other holds the remaining keys, known or not.
	Other JSON
}

// FCM returns the message for target, the row's own address. A payload in the
// APNs dialect also goes whole as apns.payload if the device may be Apple's.
func (c Content) FCM(target string, apple bool) (FCMMessage, error) {
	m := FCMMessage{Notification: c.Notification(), AndroidKey: "android", APNsPayload: c.apnsPayload}
	var err error
	if m.Data, err = stringData("data", c.Data()); err != nil {
		return FCMMessage{}, err
	}
	switch {
	case c.aps == "":
		err = m.takeBlocks(c.whole, c.apnsHeaders, target)
	case apple:
		m.APNsPayload, err = c.APNs(c.PushType())
	default:
		if alert := c.aps.Get("alert"); alert != "" {
			err = checkAlert(alert.WithoutNulls(), c.PushType() == TypeLiveActivity)
		}
	}
	if c.aps != "" && c.hasBlocks {
		m.WebPush, _ = c.Block("webpush")
	}
	if err != nil {
		return FCMMessage{}, err
	}
	if m.Android, err = withStringData(m.AndroidKey, m.Android); err != nil {
		return FCMMessage{}, err
	}
	if m.WebPush, err = withStringData("webpush", m.WebPush); err != nil {
		return FCMMessage{}, err
	}
	if headers := m.WebPush.Get("headers"); headers != "" && !headers.IsObject() {
		return FCMMessage{}, wrongType("webpush.headers", headers, "a JSON object")
	}
	switch {
	case !m.Notification.IsEmpty(), !m.Data.IsEmpty(), !m.Android.IsEmpty(), !m.APNsPayload.IsEmpty(), !m.WebPush.IsEmpty():
	case c.aps == "":
		return FCMMessage{}, ErrEmpty
	case c.PushType() == TypeBackground:
		m.Data = "{}" // It wakes the app all the same.
	default:
		return FCMMessage{}, errors.New("aps has only what Apple's devices use, such as a badge or a loc-key: add a title, a body or custom keys")
	}
	m.addReceipt(c.receipt)
	return m, nil
}

// addReceipt covers the data of a platform's block too, which FCM sends in place
// of the message's.
func (m *FCMMessage) addReceipt(receipt string) {
	m.Data = WithReceipt(m.Data, receipt)
	for _, block := range []*JSON{&m.Android, &m.WebPush} {
		if data := block.Get("data"); data != "" {
			*block = block.With("data", WithReceipt(data, receipt))
		}
	}
}

func (m *FCMMessage) takeBlocks(whole, apnsHeaders JSON, target string) error {
	var other Object
	for key, value := range whole.Members() {
		var err error
		switch {
		case value == null, key == "notification", key == "data":
		case key == "android", key == "androidV2", key == "android_v2":
			if m.Android != "" && m.AndroidKey != key {
				return fmt.Errorf("the payload has both %s and %s: FCM takes only one", m.AndroidKey, key)
			}
			m.AndroidKey = key
			m.Android, err = asObject(key, value)
		case key == "apns":
			m.APNs, err = asObject(key, value)
			m.APNs = m.APNs.Without("payload").With("headers", apnsHeaders)
		case key == "webpush":
			m.WebPush, err = asObject(key, value)
		case isBlock(key, value), isBlankBlock(key, value):
		case isTarget(key):
			if value.Text() != target {
				return fmt.Errorf("the payload has a %s that is not the row's address: remove it, since the row says where a push goes", key)
			}
		default:
			other.Add(key, value)
		}
		if err != nil {
			return err
		}
	}
	m.Other = other.JSON()
	return nil
}

func isTarget(key string) bool {
	return key == "token" || key == "fid" || key == "topic" || key == "condition"
}

func withStringData(name string, block JSON) (JSON, error) {
	data := block.Get("data")
	if data == "" {
		return block, nil
	}
	data, err := asObject(name+".data", data)
	if err != nil {
		return "", err
	}
	data, err = stringData(name+".data", data)
	return block.With("data", cmp.Or(data, "{}")), err
}

// stringData gives every value that is no string as its JSON text.
func stringData(name string, data JSON) (JSON, error) {
	allStrings := true
	for key, value := range data.Members() {
		if isReserved(key) {
			return "", fmt.Errorf("%s has the key %.64q, which FCM keeps for itself: rename it", name, key)
		}
		allStrings = allStrings && value.IsString()
	}
	if allStrings {
		return data, nil
	}
	var converted Object
	converted.Grow(len(data) + len(data)/2)
	for key, value := range data.Members() {
		if value.IsString() {
			converted.Add(key, value)
		} else {
			converted.AddText(key, string(value))
		}
	}
	return converted.JSON(), nil
}

// isReserved lets keys such as google_id pass, as FCM does.
func isReserved(key string) bool {
	return key == "from" || key == "message_type" || strings.HasPrefix(key, "google.") || strings.HasPrefix(key, "gcm.")
}

// FCMText is the display text of an FCM message outside apns.payload, in the
// order of cropping.
var FCMText = [][]Path{fcmText("body"), fcmText("title")}

func fcmText(field string) []Path {
	return []Path{
		{"notification", field},
		{"android", "notification", field},
		{"android", "notification", field + "_loc_args"},
		{"android", "notification", field + "LocArgs"},
		{"webpush", "notification", field},
	}
}
