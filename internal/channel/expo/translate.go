package expo

import (
	"cmp"
	"errors"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// apsFields pairs the keys of aps with the fields that Expo makes them from.
var apsFields = [][2]string{
	{"badge", "badge"}, {"category", "categoryId"}, {"thread-id", "threadId"}, {"interruption-level", "interruptionLevel"},
	{"target-content-id", "targetContentId"}, {"relevance-score", "relevanceScore"}, {"filter-criteria", "filterCriteria"},
}

// translate returns the message for a platform. A token does not show which it
// is of, so a row that names none gets the fields of both.
func translate(content payload.Content, block payload.JSON, platform outbox.Platform) (payload.JSON, error) {
	switch platform {
	case outbox.PlatformIOS:
		return forApple(content, block)
	case outbox.PlatformAndroid:
		return forAndroid(content, block)
	}
	apple, err := forApple(content, block)
	if err != nil && !errors.Is(err, payload.ErrUnsupported) {
		return "", err
	}
	android, androidErr := forAndroid(content, block)
	switch {
	case errors.Is(androidErr, payload.ErrUnsupported):
		return apple, err
	case androidErr != nil:
		return "", androidErr
	}
	return payload.Overlay(android, apple), nil
}

// forApple translates what APNs would get.
func forApple(content payload.Content, block payload.JSON) (payload.JSON, error) {
	content.SetAlert(block)
	headers, err := content.APNsHeaders(&outbox.Message{})
	if err != nil {
		return "", err
	}
	pushType := headers.PushType
	if pushType != payload.TypeAlert && pushType != payload.TypeBackground {
		return "", content.NothingFor("Expo sends only alerts and background pushes: register the native token for other push types")
	}
	native, err := content.APNs(pushType)
	if err != nil && !errors.Is(err, payload.ErrEmpty) && !errors.Is(err, payload.ErrUnsupported) {
		return "", err
	}
	aps := native.Get("aps")
	alert := aps.Get("alert")
	if err := cmp.Or(refuseUncarried(content, "aps.", aps, carriedAPS), refuseUncarried(content, "aps.alert.", alert, carriedAlert)); err != nil {
		return "", err
	}

	var fields payload.Object
	fields.Add("title", alert.Get("title"))
	fields.Add("subtitle", alert.Get("subtitle"))
	if alert.IsString() {
		fields.Add("body", alert)
	} else {
		fields.Add("body", alert.Get("body"))
	}
	fields.Add("data", nonEmpty(native.Without("aps")))
	sound := aps.Get("sound")
	fields.Add("sound", sound.With("critical", boolean(sound.Get("critical"))))
	for _, pair := range apsFields {
		fields.Add(pair[1], aps.Get(pair[0]))
	}
	fields.Add("mutableContent", boolean(aps.Get("mutable-content")))
	fields.Add("_contentAvailable", boolean(aps.Get("content-available")))
	fields.Add("richContent", payload.JSON("").With("image", alert.Get("image")))

	message := withBlock(withAppleHeaders(fields.JSON(), content), block)
	switch wakes := cmp.Or(message.Get("contentAvailable"), message.Get("_contentAvailable")); {
	case hasAny(message, "title", "subtitle", "body"):
		return message, nil
	case !alert.IsEmpty() && alert != `""`:
		return "", content.NothingFor("Expo takes no localisation keys: set title or body")
	case hasAny(message, "badge", "sound"):
		return message, nil
	case wakes == "true", wakes == "" && !block.Get("data").IsEmpty():
		// iOS wakes no app for data alone, and Apple refuses a background push of high priority.
		return message.With("_contentAvailable", "true").With("priority", `"normal"`), nil
	}
	return "", content.NothingFor("Expo has nothing for an iPhone: set title, body, a badge or data")
}

func withAppleHeaders(message payload.JSON, content payload.Content) payload.JSON {
	for name, value := range content.Headers() {
		switch {
		case name == "apns-collapse-id":
			message = message.With("collapseId", payload.Quote(value))
		case name == "apns-priority" && value == "10":
			message = message.With("priority", `"high"`)
		case name == "apns-priority":
			message = message.With("priority", `"normal"`)
		case name == "apns-expiration" && value == "0":
			message = message.With("ttl", "0")
		case name == "apns-expiration":
			message = message.With("expiration", number(value))
		}
	}
	return message
}

// forAndroid translates what FCM would give an Android device.
func forAndroid(content payload.Content, block payload.JSON) (payload.JSON, error) {
	android := spelling.Fix(content.Android(), []string{"collapse_key"})
	notification := payload.Overlay(content.Notification(), spelling.Fix(android.Get("notification"), carriedAndroid))
	written := spelling.Fix(content.Payload().Get("android", "notification"), carriedAndroid)
	if err := cmp.Or(content.CheckAndroid(), refuseUncarried(content, "android.notification.", written, carriedAndroid)); err != nil {
		return "", err
	}
	if notification.Get("default_sound") == "true" {
		notification = notification.With("sound", `"default"`)
	}

	var fields payload.Object
	fields.Add("title", notification.Get("title"))
	fields.Add("body", notification.Get("body"))
	fields.Add("data", nonEmpty(payload.Overlay(content.Data(), android.Get("data"))))
	fields.Add("channelId", notification.Get("channel_id"))
	fields.Add("icon", notification.Get("icon"))
	fields.Add("tag", notification.Get("tag"))
	fields.Add("sound", notification.Get("sound"))
	fields.Add("richContent", payload.JSON("").With("image", notification.Get("image")))
	// Expo's categories, with their buttons, serve both platforms.
	fields.Add("categoryId", content.APS().Get("category"))
	fields.Add("collapseId", android.Get("collapse_key"))
	fields.Add("priority", payload.JSON(strings.ToLower(string(android.Get("priority")))))
	if ttl := android.Get("ttl"); ttl != "" {
		fields.Add("ttl", number(strings.TrimSuffix(ttl.Text(), "s")))
	}

	switch message := withBlock(fields.JSON(), block); {
	case hasAny(message, "title", "body"):
		return message, nil
	case hasAny(notification, "title_loc_key", "body_loc_key"):
		return "", content.NothingFor("Expo takes no localisation keys: set title or body")
	case !message.Get("data").IsEmpty():
		return message, nil
	case content.Payload().Get("aps") != "" && content.PushType() == payload.TypeBackground:
		return message.With("data", "{}"), nil // It wakes the app all the same.
	}
	return "", content.NothingFor("Expo has nothing for Android: set title, body or data")
}

func nonEmpty(object payload.JSON) payload.JSON {
	if object.IsEmpty() {
		return ""
	}
	return object
}

// boolean turns Apple's 1 and 0 into true and false.
func boolean(flag payload.JSON) payload.JSON {
	return map[payload.JSON]payload.JSON{"0": "false", "1": "true"}[flag]
}

// number leaves any other text a string, for [checkFields] to refuse.
func number(text string) payload.JSON {
	if value, err := payload.Compact(text); err == nil && value.IsNumber() {
		return value
	}
	return payload.Quote(text)
}
