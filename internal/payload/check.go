package payload

import (
	"slices"

	"github.com/pushrelay/pushrelay/outbox"
)

// Check returns an error if no device of m.Platforms could be sent m's content,
// whatever its address. It is a [*TooLargeError] if the size is to blame.
func Check(m outbox.Message) error {
	if slices.Contains(m.Platforms, outbox.PlatformWebhook) {
		return nil // A webhook's payload is in its receiver's format.
	}
	c, err := Parse(m)
	if err != nil {
		return err
	}
	if _, err := c.FCM("", false); err == nil {
		return nil
	}
	return c.check()
}
