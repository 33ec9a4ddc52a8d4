package payload

import (
	"cmp"
	"errors"

	"github.com/pushrelay/pushrelay/outbox"
)

// The largest payloads that APNs and FCM take for a device, in bytes.
const (
	maxAPNs      = 4096
	maxLargeAPNs = 5120
	MaxFCM       = 4096
)

// APNsLimit returns the size that a push's payload may have.
func (c *Content) APNsLimit(pushType string) int {
	if c.broadcast || pushType == "voip" {
		return maxLargeAPNs
	}
	return maxAPNs
}

// Check returns an error if no device of m.Platforms could be sent m's content,
// whatever its address. It is a [*TooLargeError] if the size is to blame.
func Check(m outbox.Message) error {
	platforms := m.Platforms
	if len(platforms) == 0 {
		platforms = []outbox.Platform{outbox.PlatformIOS, outbox.PlatformAndroid, outbox.PlatformWeb}
	}
	c, unreadable := Parse(m)
	if unreadable == nil && c.address != "" {
		unreadable = notTheRows(c.address)
	}
	var fault error
	for _, platform := range platforms {
		if platform == outbox.PlatformWebhook {
			return nil // A webhook's payload is in its receiver's format.
		}
		err := unreadable
		if err == nil {
			err = c.check(platform, m)
		}
		if err == nil {
			return nil
		}
		if fault == nil || errors.Is(fault, ErrUnsupported) {
			fault = err
		}
	}
	return fault
}

func (c *Content) check(platform outbox.Platform, m outbox.Message) error {
	hasBlock := func(name string) bool { return isBlock(name, c.whole.Get(name)) }
	switch {
	case platform == outbox.PlatformIOS && !hasBlock("expo"):
		h, badHeader := c.APNsHeaders(&m)
		body, err := c.APNs(h.PushType)
		_, _, tooLarge := Fit(body, c.APNsLimit(h.PushType), APNsText)
		return cmp.Or(badHeader, err, tooLarge)
	case platform == outbox.PlatformAndroid && !hasBlock("expo") && !hasBlock("huawei"):
		message, err := c.FCM(platform)
		_, tooLarge := message.Fit(platform, MaxFCM, 0, true)
		return cmp.Or(err, tooLarge)
	case platform == outbox.PlatformWeb:
		_, badHeader := c.WebHeaders()
		message, err := c.WebPush()
		_, _, tooLarge := Fit(message, maxWebPush, WebText)
		return cmp.Or(badHeader, err, tooLarge)
	case platform == outbox.PlatformEmail, platform == outbox.PlatformTelegram:
		if c.whole.Get(string(platform)) == "" && (c.aps != "" || c.loose.IsEmpty()) && !hasText(c.Notification()) {
			return c.NothingFor("it needs a title or a body")
		}
	}
	return nil
}
