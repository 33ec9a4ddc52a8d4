package payload

import (
	"cmp"
	"fmt"
	"slices"
)

// shape is what the top of a payload without aps is, which decides how much its
// loose keys are taken to mean.
type shape int

const (
	// customKeys is a bag of the app's own keys, beside text from elsewhere or in a
	// push that shows none, such as a call. All of them stay.
	customKeys shape = iota
	// envelope has parts of an FCM message, or nothing else to send.
	envelope
	// flat has its text at the top, as the messages of Expo, gorush and node-apn do.
	flat
)

// translate moves the options in the notification and among the loose keys to
// their places in FCM v1. What a platform's own block says wins.
func (c *Content) translate(top JSON, r row) error {
	var implied JSON
	c.takeFromNotification(&implied)
	if !c.loose.IsEmpty() {
		if err := c.takeFromTop(&implied, top, r); err != nil {
			return err
		}
	}
	if implied == "" {
		return nil
	}
	c.notification = underlay(c.notification, implied.Get("notification"))
	c.webNotification = underlay(c.webNotification, implied.Get("notification"))
	c.data = underlay(c.data, implied.Get("data"))
	c.impliedWeb = implied.Get("webpush")

	aps := implied.Get("apns", "payload", "aps")
	if alert := r.withoutLocKeys(aps.Get("alert")); alert == "{}" {
		aps = aps.Without("alert")
	} else {
		aps = aps.With("alert", alert)
	}
	if !aps.IsEmpty() {
		c.apnsPayload = underlay(c.apnsPayload, `{"aps":`+aps+`}`)
	}
	headers := implied.Get("apns", "headers")
	c.apnsHeaders = underlay(c.apnsHeaders, headers.Without("apns-priority"))
	if headers.Get("apns-priority") == `"10"` && c.PushType() == TypeBackground {
		headers = headers.With("apns-priority", `"5"`)
	}
	c.apnsHeaders = underlay(c.apnsHeaders, headers)
	return c.addToAndroid(implied.Get("android"), r)
}

func (c *Content) addToAndroid(implied JSON, r row) error {
	shown := implied.Get("notification")
	if r.title != "" {
		shown = shown.Without("title_loc_key", "title_loc_args")
	}
	if r.body != "" {
		shown = shown.Without("body_loc_key", "body_loc_args")
	}
	// Without text, Android would show an empty notification.
	if implied = implied.Without("notification"); !shown.IsEmpty() && (hasText(c.notification) || hasText(shown) || hasText(c.android.Get("notification"))) {
		implied = implied.With("notification", shown)
	}
	if c.androidKey != "android" && !implied.IsEmpty() {
		return fmt.Errorf("the payload has options for Android outside %s: move them into it", c.androidKey)
	}
	c.android = underlay(c.android, implied)
	return nil
}

// takeFromNotification leaves in the notification what FCM v1 has there, and what is unknown.
func (c *Content) takeFromNotification(implied *JSON) {
	var taken []string
	for key, value := range c.notification.Members() {
		switch known, ok := lookUp(options, key); {
		case key == "title", key == "body", key == "image":
			continue
		case key == "url", key == "navigate", key == "link":
			c.notificationData = c.notificationData.With(key, value)
		case key == "data" && value.IsObject():
			c.notificationData = Overlay(c.notificationData, value)
		case key == "timestamp":
			*implied = implied.withPath(value, "webpush", "notification", key)
		case !ok || !known.place(implied, value):
			continue
		}
		taken = append(taken, key)
	}
	if taken != nil {
		c.notification = withoutOrAbsent(c.notification, taken)
	}
}

func withoutOrAbsent(object JSON, keys []string) JSON {
	slices.Sort(keys)
	if object = object.Without(slices.Compact(keys)...); object == "{}" {
		return ""
	}
	return object
}

func (c *Content) takeFromTop(implied *JSON, top JSON, r row) error {
	hasParts := top.drop(isFCMKey) != top
	shows := hasText(c.notification) || hasText(implied.Get("apns", "payload", "aps", "alert")) || hasText(c.apnsPayload.Get("aps", "alert"))
	form := customKeys
	switch {
	case !c.mayBeAlert():
		if hasParts {
			form = envelope
		}
	case !shows && c.takeFlatText(implied):
		form = flat
	case hasParts, !shows:
		form = envelope
	}
	if err := c.takeAddresses(implied, form, top.Get("notification") != "", hasParts, r.address); err != nil {
		return err
	}
	c.looseIsData = form == flat || !hasParts
	if form == customKeys && !c.mayBeAlert() {
		return nil
	}
	if err := refuseForeign(c.loose, form, !shows && form != flat && c.mayBeAlert()); err != nil {
		if !isBareBlock(top) {
			return err
		}
		c.unshown = err
	}
	return c.takeOptions(implied, form, top.Get("data") != "")
}

// takeFlatText reports whether the top has text. It leaves title and body to takeOptions.
func (c *Content) takeFlatText(implied *JSON) bool {
	if c.loose = respell(c.loose, flatTextNames); c.loose.Get("title").IsString() {
		c.loose = respell(c.loose, alertBodyNames)
	}
	if alert := c.loose.Get("alert"); hasText(tidyAlert(alert)) && alert.IsObject() {
		alert = tidyAlert(alert)
		c.loose = underlay(c.loose.Without("alert"), alert.drop(func(key string, _ JSON) bool { return key != "title" && key != "body" }))
		if rest := alert.Without("title", "body"); !rest.IsEmpty() {
			*implied = implied.withPath(rest, "apns", "payload", "aps", "alert")
			return true
		}
	}
	return hasText(c.loose.drop(func(_ string, value JSON) bool { return !value.IsString() }))
}

var flatTextNames = spellingsOf("title", "body").alias("body", "message", "alert").when(text)

// takeOptions copies an option that may be the app's own key too, and moves the others.
func (c *Content) takeOptions(implied *JSON, form shape, hasData bool) error {
	var taken []string
	for key, value := range c.loose.Members() {
		known, ok := lookUp(options, key)
		isText := key == "title" || key == "body"
		// With a key of another dialect, the unknown ones are no new fields of FCM's.
		c.looseIsData = c.looseIsData || ok || key == "message" || key == "alert"
		switch {
		case form == flat && key == "payload" && value.IsObject(): // node-apn's custom data
			*implied = implied.With("data", Overlay(implied.Get("data"), value))
			taken = append(taken, key)
		case !ok, form == customKeys && known.certainty == possible:
		case !c.mayBeAlert() && known.certainty != certain && key != "priority":
		case value == null:
			if form != customKeys {
				taken = append(taken, key)
			}
		case !known.place(implied, value):
			if form != customKeys && known.certainty == certain || form == flat && (isText || known.certainty == likely) {
				return fmt.Errorf("%.40s is %s, which does not suit %s: correct it, or move it into data if it is the app's own",
					key, describe(value), known.want())
			}
		case form == customKeys, form == envelope && (isText || key == "icon"):
		case known.certainty != possible, form == flat && (isText || hasData || isExpiry(key)):
			taken = append(taken, key)
		}
	}
	if taken != nil {
		c.loose = withoutOrAbsent(c.loose, taken)
	}
	if c.loose.Get("web_push") == declarative {
		c.loose, c.looseIsData = c.loose.Without("web_push", "mutable"), true
	}
	return nil
}

func isExpiry(key string) bool { return key == "ttl" || key == "expiration" || key == "expiry" }

// describe quotes a short value, and gives the type of any other.
func describe(value JSON) string {
	if len(value) <= 24 && !value.IsObject() {
		return string(value)
	}
	return value.Kind()
}

// mayBeAlert is false of a push whose stated type has a payload of the app's own design.
func (c *Content) mayBeAlert() bool {
	return !c.broadcast && cmp.Or(c.StatedPushType(), TypeAlert) == TypeAlert
}
