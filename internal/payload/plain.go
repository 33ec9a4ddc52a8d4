package payload

import (
	"maps"
	"strings"
)

// readPlain reads in one pass the shapes that most rows have, in which there is
// nothing to translate or to check: text in the columns or in a notification, with
// data or without, or an alert in Apple's own spelling beside the app's keys. It
// reports whether the payload is one of them, and otherwise changes nothing.
func (c *Content) readPlain(r row) bool {
	var aps, notification, data JSON
	hasOwnKeys := false
	for key, value := range c.whole.Members() {
		switch key {
		case "aps":
			aps = value
		case "notification":
			notification = value
		case "data":
			data = value
		default:
			if _, known := lookUp(meantBesideAPS, key); known || strings.HasPrefix(key, "apns") {
				return false
			}
			hasOwnKeys = true
		}
	}
	switch {
	case aps != "":
		if r.hasText() || !isPlainAPS(aps) {
			return false
		}
		c.aps, c.loose, c.looseIsData = aps, c.whole, true
	case hasOwnKeys, data != "" && !data.IsObject():
		return false
	case notification == "" && r.hasText():
		c.notification, c.data = r.text(), data
	case !r.hasText() && isPlainText(notification):
		c.notification, c.data = notification, data
	default:
		return false
	}
	c.webNotification, c.plain = c.notification, true
	return true
}

// meantBesideAPS are the keys that may be more than the app's own there.
var meantBesideAPS = func() spellings {
	keys := spellingsOf("message", "android", "webpush", "expo", "huawei", "email", "telegram", "headers", "to", "tokens")
	maps.Copy(keys, apsNames)
	maps.Copy(keys, recipientLists)
	return keys
}()

func isPlainAPS(aps JSON) (hasAlert bool) {
	for key, value := range aps.Members() {
		var plain bool
		switch key {
		case "alert":
			plain, hasAlert = isWords(value) || isPlainText(value), true
		case "badge":
			_, plain = wholeNumber(string(value))
		case "sound", "category", "thread-id":
			plain = value.IsString()
		case "content-available", "mutable-content":
			plain = isFlag(value)
		}
		if !plain {
			return false
		}
	}
	return hasAlert
}

// isPlainText reports whether an object has a title, a body or both, and nothing else.
func isPlainText(object JSON) (plain bool) {
	for key, value := range object.Members() {
		if plain = (key == "title" || key == "body") && isWords(value); !plain {
			break
		}
	}
	return plain
}

func isWords(value JSON) bool { return value.IsString() && value != `""` }
