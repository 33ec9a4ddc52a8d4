package payload

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/pushrelay/pushrelay/outbox"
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

// FCM returns the message for a device of the given platform. With none, as for a
// topic, it is for every kind of device.
func (c *Content) FCM(platform outbox.Platform) (FCMMessage, error) {
	m := FCMMessage{
		Notification: c.Notification(), Android: c.android, AndroidKey: c.androidKey,
		APNs: c.apns.With("headers", c.apnsHeaders), APNsPayload: c.apnsPayload,
	}
	if c.looseIsData {
		m.Data, m.Other = c.Data(), c.fcmOptions
	} else {
		m.Data, m.Other = Overlay(c.notificationData, c.data), Overlay(c.fcmOptions, c.loose.WithoutNulls())
	}
	var err error
	if m.WebPush, err = c.fcmWebBlock(platform); err != nil {
		return FCMMessage{}, err
	}
	if err := cmp.Or(c.unshown, checkAndroid(m.AndroidKey, m.Android), m.stringifyData(), c.checkFor(platform, &m)); err != nil {
		return FCMMessage{}, err
	}
	m.addReceipt(c.receipt)
	return m, nil
}

// checkFor holds an Apple device's part to the rules of APNs, and makes sure that
// the device gets something.
func (c *Content) checkFor(platform outbox.Platform, m *FCMMessage) error {
	if c.plain && platform == outbox.PlatformAndroid {
		return nil
	}
	pushType := c.PushType()
	if platform == outbox.PlatformIOS || platform == "" && (c.aps != "" || c.apnsPayload != "") {
		body, err := c.apple(pushType)
		switch {
		case errors.Is(err, ErrEmpty) && platform != "":
			return c.NothingFor(appleNeeds)
		case errors.Is(err, errNoEffect) && platform == "": // Its data reaches the other platforms.
		case err != nil && !errors.Is(err, ErrEmpty):
			return err
		case c.aps != "":
			m.APNsPayload = body
		}
		if err == nil {
			return nil
		}
	} else if err := c.CheckText(); err != nil {
		return err
	}
	switch {
	case platform == outbox.PlatformAndroid && c.reachesAndroid():
		return c.checkBlank()
	case platform != outbox.PlatformWeb && c.reachesAndroid(), platform != outbox.PlatformAndroid && c.reachesWeb():
	case c.aps != "" && pushType == TypeBackground:
		m.Data = "{}" // It wakes the app all the same.
	case c.aps != "":
		return c.NothingFor("aps has only what Apple's devices use, such as a badge or a loc-key: add a title, a body or custom keys")
	default:
		return c.NothingFor("it needs a title, a body or data, in the message or in the block of its own platform")
	}
	return nil
}

func (m *FCMMessage) stringifyData() (err error) {
	if m.Data, err = stringData("data", m.Data); err != nil {
		return err
	}
	if m.Android, err = withStringData(m.AndroidKey, m.Android); err != nil {
		return err
	}
	m.WebPush, err = withStringData("webpush", m.WebPush)
	return err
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
