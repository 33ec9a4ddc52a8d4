package payload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pushrelay/pushrelay/outbox"
)

// declarative, as the value of web_push, has Safari show a push without a service worker.
const declarative JSON = "8030"

// maxWebPush is the most that one encrypted record of 4,096 bytes can hold.
const maxWebPush = 3993

// WebText is the display text of a Web Push message, in the order of cropping.
var WebText = [][]Path{{{"notification", "body"}}, {{"notification", "title"}}}

var (
	declarativeKeys = []string{"web_push", "app_badge", "mutable"}
	urgencies       = []string{"very-low", "low", "normal", "high"}
)

// webBlock returns the checked webpush block, over what other keys imply for it.
func (c *Content) webBlock(implied JSON) (JSON, error) {
	if c.webpush == "" {
		return underlay("", implied), nil
	}
	block, err := asObject("webpush", c.webpush)
	if err != nil {
		return "", err
	}
	block = withoutEmptyArrays(block)
	for _, key := range []string{"notification", "data", "headers"} {
		part, err := asObject("webpush."+key, block.Get(key))
		if err != nil {
			return "", err
		}
		if key == "notification" {
			part = respell(part, imageName)
		}
		block = block.With(key, part)
	}
	return underlay(block, implied), nil
}

func (c *Content) fcmWebBlock(platform outbox.Platform) (JSON, error) {
	if platform != "" && platform != outbox.PlatformWeb {
		return c.webBlock("")
	}
	if !hasText(c.notification) && !hasText(c.webpush.Get("notification")) {
		return c.webBlock(c.impliedWeb.Without("notification"))
	}
	return c.webBlock(c.impliedWeb)
}

// WebPush returns what a browser gets, uncropped: {"notification": …, "data": …},
// and the keys of a declarative message beside them.
func (c *Content) WebPush() (JSON, error) {
	block, err := c.webBlock("")
	if err = cmp.Or(c.CheckText(), err); err != nil {
		return "", err
	}
	var message JSON
	for _, key := range declarativeKeys {
		if value := cmp.Or(block.Get(key), c.whole.Get(key)); c.aps == "" || block.Get(key) != "" {
			message = message.With(key, value)
		}
	}
	for key, value := range block.Without(declarativeKeys...).Members() {
		if value != null && !slices.Contains([]string{"notification", "data", "headers", "fcmoptions"}, folded(key)) {
			return "", fmt.Errorf("webpush.%.40s would not reach the browser: move it into webpush.notification or webpush.data", key)
		}
	}
	if !c.reachesWeb() {
		return "", c.NothingFor("a browser needs a title, a body or data")
	}

	notification := Overlay(cmp.Or(c.webNotification, c.Notification()), block.Get("notification").WithoutNulls())
	if hasText(notification) {
		notification = underlay(notification, c.impliedWeb.Get("notification"))
	}
	data := Overlay(c.ownData(), block.Get("data"))
	_, fcmOptions := underlay(block, c.impliedWeb).find("fcm_options")
	if link := fcmOptions.Get("link"); data.Get("url") == "" {
		data = data.With("url", link)
	}
	if message.Get("web_push") == declarative {
		if notification, err = declared(notification, data, c.receipt); err != nil {
			return "", err
		}
	}
	if !notification.IsEmpty() {
		message = message.With("notification", notification)
	}
	if data = WithReceipt(data, c.receipt); !data.IsEmpty() {
		message = message.With("data", data)
	}
	return message, nil
}

// declared completes a declarative notification, which is all that Safari reads.
func declared(notification, data JSON, receipt string) (JSON, error) {
	if notification.Get("navigate") == "" {
		notification = notification.With("navigate", cmp.Or(text(data.Get("navigate")), link(notification.Get("url")), link(data.Get("url"))))
	}
	if notification.Get("title") == "" || notification.Get("navigate") == "" {
		return "", errors.New("web_push is 8030, which needs notification.title and notification.navigate: add them, or Safari shows nothing")
	}
	if own := notification.Get("data"); own == "" || own.IsObject() {
		notification = notification.With("data", WithReceipt(own, receipt))
	}
	return notification, nil
}

// WebHeaders holds the headers of Web Push that a message states.
type WebHeaders struct{ TTL, Urgency, Topic string }

// WebHeaders checks the stated headers. The row's win over the webpush block's.
func (c *Content) WebHeaders() (h WebHeaders, err error) {
	block, err := c.webBlock(c.impliedWeb)
	if err != nil {
		return h, err
	}
	set := func(name, value string) {
		switch value = strings.TrimSpace(value); strings.ToLower(name) {
		case "ttl":
			h.TTL = cmp.Or(value, h.TTL)
		case "urgency":
			h.Urgency = cmp.Or(strings.ToLower(value), h.Urgency)
		case "topic":
			h.Topic = cmp.Or(value, h.Topic)
		}
	}
	for name, value := range block.Get("headers").WithoutNulls().Members() {
		set(name, value.Text())
	}
	for name, value := range c.headers {
		set(name, value)
	}
	switch _, err := strconv.ParseUint(cmp.Or(h.TTL, "0"), 10, 31); {
	case err != nil:
		return h, fmt.Errorf("the TTL header is %.40q: give a whole number of seconds", h.TTL)
	case h.Urgency != "" && !slices.Contains(urgencies, h.Urgency):
		return h, fmt.Errorf("the Urgency header is %.40q: use one of %s", h.Urgency, strings.Join(urgencies, ", "))
	case !isWebTopic(h.Topic):
		return h, fmt.Errorf("the Topic header is %.40q: use up to %d letters, digits, _ and -, or set collapse_key", h.Topic, maxWebTopic)
	}
	return h, nil
}
