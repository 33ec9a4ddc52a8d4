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
func (c Content) NothingFor(remedy string) error {
	if err := c.check(); errors.Is(err, ErrEmpty) {
		return fmt.Errorf("%w; here, %s", err, remedy)
	} else if err != nil {
		return err
	}
	return fmt.Errorf("%w: %s", ErrUnsupported, remedy)
}

func (c Content) check() error {
	_, err := c.APNs(c.PushType())
	if errors.Is(err, ErrEmpty) && (c.hasBlocks || c.whole.Get("android") != "") {
		return nil
	}
	return err
}

// APS returns the aps dictionary that an Apple device would get, in any dialect.
func (c Content) APS() JSON {
	if c.aps != "" {
		return c.aps
	}
	_, aps := c.translate(c.PushType())
	return aps
}

// Android returns the android block of FCM v1.
func (c Content) Android() JSON { return c.whole.Get("android") }
