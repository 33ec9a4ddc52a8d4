package payload

import (
	"errors"
	"fmt"
)

// ErrEmpty is the error for a message with nothing for any device.
var ErrEmpty = errors.New("there is nothing to send: set title, body or data, " +
	"or give a payload with aps, notification or data at its top")

// ErrUnsupported marks a sound message that has nothing for one kind of device.
var ErrUnsupported = errors.New("the push has nothing for this kind of device")

// NothingFor returns the error for a channel that finds nothing to send. It is
// [ErrUnsupported] with the remedy if another kind of device would get
// something, and otherwise says what is wrong with the message.
func (c *Content) NothingFor(remedy string) error {
	_, err := c.apple(c.PushType())
	switch {
	case err != nil && !errors.Is(err, ErrEmpty):
		return err
	case err == nil, c.hasBlocks, c.reachesAndroid(), c.reachesWeb():
		return fmt.Errorf("%w: %s", ErrUnsupported, remedy)
	}
	for key := range c.loose.Members() {
		return fmt.Errorf("%w, since a key such as %.40q makes no push by itself; here, %s", err, key, remedy)
	}
	return fmt.Errorf("%w; here, %s", err, remedy)
}

func (c *Content) hasSharedContent() bool { return hasText(c.Notification()) || !c.Data().IsEmpty() }

func (c *Content) reachesAndroid() bool {
	switch {
	case c.hasSharedContent(), c.notification.Get("image") != "", hasText(c.android.Get("notification")), !objectOrAsIs(c.android.Get("data")).IsEmpty():
		return true
	case c.androidKey != "android":
		return !c.android.IsEmpty()
	}
	// Options alone wake the app, unless they go with another platform's content.
	return c.whole.Get("android") != "" && !c.android.IsEmpty() && c.aps == "" && c.apnsPayload == "" && c.webpush == "" && !c.hasBlocks
}

func (c *Content) reachesWeb() bool {
	return c.hasSharedContent() || hasText(c.webpush.Get("notification")) || !objectOrAsIs(c.webpush.Get("data")).IsEmpty()
}
