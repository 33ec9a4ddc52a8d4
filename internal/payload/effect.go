package payload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// These checks find content that a provider would accept, and a device show nothing of.

var errNoEffect = errors.New("the push would neither show anything on an Apple device nor wake the app: " +
	"set title or body, or give aps an alert, a badge, a sound or content-available")

// checkEffect refuses an alert whose aps does nothing. A key that Apple may have added counts as doing something.
func (c *Content) checkEffect(body, aps JSON) error {
	for key, value := range aps.Members() {
		idle := value == null || slices.Contains(alertModifiers, key) || isAPNsHeader(key) ||
			key == "content-available" && value != "1" || (key == "alert" || key == "sound") && (value == `""` || value == "{}")
		if !idle {
			return nil
		}
	}
	switch {
	case c.isForWallet(), body.Get("mdm") != "":
		return nil
	case body.Without("aps").IsEmpty():
		return ErrEmpty
	}
	return errNoEffect
}

// isForWallet reports whether the topic is of a pass or an order, which an empty push updates.
func (c *Content) isForWallet() bool {
	topic := c.appleTopic
	for name, value := range c.Headers() {
		if name == "apns-topic" {
			topic = value
		}
	}
	return strings.HasPrefix(topic, "pass.") || strings.HasPrefix(topic, "order.")
}

// SetAppleTopic gives the apns-topic of a message that states none.
func (c *Content) SetAppleTopic(topic string) { c.appleTopic = topic }

// checkNotification refuses an option that could not be put in its place, and would be ignored in an alert.
func checkNotification(notification JSON) error {
	for key, value := range notification.Members() {
		if key == "title" || key == "body" || key == "image" {
			continue
		}
		if known, ok := lookUp(options, key); ok && known.certainty != possible {
			return fmt.Errorf("notification.%.40s is %s, which does not suit %s: correct it", key, describe(value), known.want())
		}
		if value.IsObject() && (key == "ios" || key == "aps" || key == "apns" || key == "android") {
			return fmt.Errorf("notification.%s has no effect there: write its content in android or apns, at the top of the payload", key)
		}
	}
	return nil
}

// CheckText refuses text that no channel could show whole, such as an alert with a misspelt body.
func (c *Content) CheckText() error {
	if c.plain || c.unshown != nil {
		return c.unshown
	}
	pushType := c.PushType()
	if alert := c.aps.Get("alert"); alert != "" {
		if err := checkAlert(alert, pushType == TypeLiveActivity); err != nil {
			return err
		}
	}
	// Text that came out empty would leave the data beside it as a silent push.
	showsOther := c.hasBlocks || hasText(c.android.Get("notification")) || hasText(c.webpush.Get("notification")) || c.notification.Get("image") != ""
	if pushType != TypeAlert || showsOther || hasText(c.notification) {
		return nil
	}
	if aps := c.APS(); hasAnyKey(aps.Get("alert"), []string{"title", "body"}) {
		return checkHasText(aps)
	}
	return nil
}

// CheckAndroid refuses what would not have its effect on Android, by whichever service it goes.
func (c *Content) CheckAndroid() error {
	return cmp.Or(c.CheckText(), checkNotification(c.notification), checkAndroid(c.androidKey, c.android))
}

// checkBlank refuses a notification without text beside data. FCM would keep the
// data from an app in the background, and show an empty notification or none.
func (c *Content) checkBlank() error {
	shown := Overlay(c.notification, c.android.Get("notification"))
	if hasText(shown) || shown.Get("image") != "" {
		return nil
	}
	for key := range shown.Members() {
		return fmt.Errorf("the notification has %.40q but no text to show on Android: give it a title or a body, or remove it to send data alone", key)
	}
	return nil
}

// SetAlert lays the title, subtitle and body of a channel's own block over an Apple device's.
func (c *Content) SetAlert(block JSON) {
	text := block.drop(func(key string, value JSON) bool {
		return key != "title" && key != "subtitle" && key != "body" || !value.IsString()
	})
	if !hasText(text) {
		return
	}
	if c.plain = false; c.aps != "" {
		c.aps = c.aps.With("alert", Overlay(alertObject(c.aps.Get("alert")), text))
	} else {
		aps := c.apnsPayload.Get("aps")
		c.apnsPayload = c.apnsPayload.With("aps", aps.With("alert", Overlay(alertObject(aps.Get("alert")), text)))
	}
}
