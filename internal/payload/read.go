package payload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// unwrap reads a whole FCM request, {"message": …}, as its message.
func unwrap(whole JSON) (JSON, error) {
	message := whole.Get("message")
	if !message.IsObject() {
		return whole, nil
	}
	rest := whole.Without("message", "validate_only", "validateOnly")
	alone := rest.drop(func(key string, value JSON) bool {
		return value == null || isBlock(key, value) || isBlankBlock(key, value)
	}).IsEmpty()
	// Beside other keys it may be the app's own, such as a chat message.
	if !alone && (message.Get("notification") == "" || rest.Get("notification") != "" || rest.Get("aps") != "") {
		return whole, nil
	}
	if cmp.Or(whole.Get("validate_only"), whole.Get("validateOnly")) == "true" {
		return "", errors.New("the payload has validate_only, but a row is always sent for real: remove it")
	}
	return unwrap(Overlay(message, rest))
}

// partNames are found in any letter case, which is how C# and Go write them by default.
var partNames = spellingsOf("aps", "notification", "data", "android", "apns", "webpush").when(object)

func (c *Content) read(r row) (err error) {
	top := c.whole
	aps := top.Get("aps")
	if aps == "" && !r.hasText() && c.mayBeAlert() {
		top = respell(top, partNames)
		aps = top.Get("aps")
	}
	if aps == "" {
		return c.readFCM(top, r)
	}
	if aps, err = asObject("aps", aps); err != nil {
		return err
	}
	if err := c.split(top, isPlatformBlock); err != nil {
		return err
	}
	if err := refuseRecipientLists(c.loose); err != nil {
		return err
	}
	c.looseIsData = true
	c.aps = merge(cmp.Or(aps, "{}"), c.apnsPayload.Get("aps"))
	c.loose, c.apnsPayload = Overlay(c.loose, c.apnsPayload.Without("aps")), ""
	c.aps = tidyAPS(c.aps)
	if alert := c.aps.Get("alert"); r.hasText() {
		c.aps = c.aps.With("alert", Overlay(r.withoutLocKeys(alertObject(alert)), r.text()))
	}
	c.aps = c.withMisplaced(c.aps, c.loose, false)
	return nil
}

// isPlatformBlock tells FCM's blocks from an app's own keys of those names beside aps.
func isPlatformBlock(key string, value JSON) bool {
	switch key {
	case "android":
		return hasAnyKey(value, []string{"notification", "priority", "ttl", "collapse_key", "collapseKey"})
	case "apns":
		return hasAnyKey(value, []string{"headers", "payload"})
	}
	return key == "webpush" && value.IsObject()
}

func isFCMKey(key string, _ JSON) bool {
	switch key {
	case "notification", "data", "apns", "android", "androidV2", "android_v2", "webpush", "fcm_options", "fcmOptions":
		return true
	}
	return false
}

// split sorts the top-level keys into the parts that isPart names, blocks and loose keys.
func (c *Content) split(top JSON, isPart func(string, JSON) bool) (err error) {
	taken := false
	for key, value := range top.Members() {
		switch {
		case isPart(key, value):
			err = c.takePart(key, value)
		case isBlock(key, value):
			c.hasBlocks = true
		default:
			continue
		}
		if taken = true; err != nil {
			return err
		}
	}
	if c.loose = top; taken {
		c.loose = top.drop(func(key string, value JSON) bool { return isPart(key, value) || isBlock(key, value) })
	}
	return nil
}

func (c *Content) takePart(key string, value JSON) (err error) {
	switch key {
	case "notification":
		c.notification, err = asObject(key, value)
	case "data":
		c.data, err = asObject("the payload's data", value)
	case "apns":
		err = c.takeAPNs(value)
	case "fcm_options", "fcmOptions":
		c.fcmOptions = JSON("").With(key, objectOrAsIs(value))
	case "webpush":
		c.webpush = objectOrAsIs(value)
	default:
		if value = objectOrAsIs(value); value == "" {
			break
		}
		if c.android != "" && c.androidKey != key {
			return fmt.Errorf("the payload has both %s and %s: FCM takes only one", c.androidKey, key)
		}
		c.android, c.androidKey = tidyAndroid(value), key
	}
	return err
}

// objectOrAsIs leaves the refusal of a platform's block to the channel that reads it.
func objectOrAsIs(value JSON) JSON {
	if object, err := asObject("", value); err == nil {
		return object
	}
	return value
}

var apnsBlockNames = spellingsOf("headers", "payload", "aps")

func (c *Content) takeAPNs(value JSON) (err error) {
	if value, err = asObject("apns", value); value == "" {
		return err
	}
	value = respell(value, apnsBlockNames)
	if c.apnsPayload, err = asObject("apns.payload", value.Get("payload")); err != nil {
		return err
	}
	if c.apnsHeaders, err = asObject("apns.headers", value.Get("headers")); err != nil {
		return err
	}
	c.apns = withImageName(value.Without("headers", "payload"))
	// What is no field of the block was meant for its payload: aps, a sound, custom keys.
	if c.apns.Get("aps") != "" || hasAPSKey(c.apns) {
		c.apnsPayload = merge(c.apns.Without(apnsBlockFields...), c.apnsPayload)
		c.apns = c.apns.drop(func(key string, _ JSON) bool { return !slices.Contains(apnsBlockFields, key) })
	}
	c.apnsPayload = respell(c.apnsPayload, apsName)
	aps, err := asObject("apns.payload.aps", c.apnsPayload.Get("aps"))
	if c.apnsPayload.Get("aps") != "" {
		c.apnsPayload = c.apnsPayload.With("aps", tidyAPS(cmp.Or(aps, "{}")))
	}
	return err
}

var (
	apsName         = spellingsOf("aps").when(object)
	apnsBlockFields = []string{"fcm_options", "fcmOptions", "live_activity_token", "liveActivityToken"}
)

func (c *Content) readFCM(top JSON, r row) error {
	// The apns block by itself, as Shove and node-apn take it.
	if inner := top.Get("payload"); inner.Get("aps") != "" && top.Get("apns") == "" {
		top = top.Without("payload", "headers").With("apns", JSON("").With("headers", top.Get("headers")).With("payload", inner))
	}
	if err := c.split(top, isFCMKey); err != nil {
		return err
	}
	if c.loose = c.loose.drop(isBlankBlock); c.loose.WithoutNulls().IsEmpty() {
		c.loose = ""
	}
	c.notification = respell(c.notification.WithoutNulls(), notificationNames)
	for key, value := range c.notification.Members() {
		if (key == "title" || key == "body" || key == "image") && !value.IsString() {
			return wrongType("notification."+key, value, "a string")
		}
	}
	c.notification = Overlay(c.notification, r.text())
	c.webNotification = c.notification
	if err := c.translate(top, r); err != nil {
		return err
	}
	if c.apnsPayload != "" || c.apnsHeaders != "" {
		aps := c.withMisplaced(c.apnsPayload.Get("aps"), c.apnsPayload, !c.notification.IsEmpty())
		c.apnsPayload = c.apnsPayload.With("aps", aps)
	}
	return nil
}

var notificationNames = spellingsOf("title", "body", "image").
	alias("body", "text", "message", "alert").alias("image", "imageUrl").when(text)
