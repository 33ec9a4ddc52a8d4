// Package simaps judges an aps dictionary as a device would, for the simulators of
// APNs and FCM. The real services accept much that the device then ignores.
package simaps

import (
	"strings"

	"github.com/tidwall/gjson"
)

// The types of the documented keys. They are listed apart from the client's own
// checks, so that a mistake in those shows up here.
var (
	apsTypes = map[string]func(gjson.Result) bool{
		"alert": isAlert, "sound": isSound, "badge": isNumber,
		"content-available": isNumber, "mutable-content": isNumber, "relevance-score": isNumber,
		"thread-id": isString, "category": isString, "target-content-id": isString, "filter-criteria": isString,
		"interruption-level": isString, "url-args": isStrings, "content-changed": gjson.Result.IsBool,
	}
	alertTypes = map[string]func(gjson.Result) bool{
		"title": isText, "body": isText, "subtitle": isString, "launch-image": isString,
		"loc-key": isString, "title-loc-key": isString, "subtitle-loc-key": isString,
		"loc-args": isStrings, "title-loc-args": isStrings, "subtitle-loc-args": isStrings,
	}
	soundTypes = map[string]func(gjson.Result) bool{"critical": isNumber, "name": isString, "volume": isNumber}
)

// Works reports whether each known key of aps, which may be absent, would have its
// effect in a push of that type.
func Works(aps gjson.Result, pushType string) bool {
	return (!aps.Exists() || hasTypes(aps, apsTypes)) && suitsType(aps, pushType) && !isOneLevelDown(aps, "sound")
}

// isOneLevelDown finds in an alert a key of aps that the device will not see there.
func isOneLevelDown(aps gjson.Result, key string) bool {
	return aps.Get("alert."+key).Exists() && !aps.Get(key).Exists()
}

func suitsType(aps gjson.Result, pushType string) bool {
	switch pushType {
	case "background":
		return aps.Get("content-available").Num == 1
	case "liveactivity":
		event, hasState := aps.Get("event").Str, aps.Get("content-state").IsObject()
		hasAttributes := isString(aps.Get("attributes-type")) && aps.Get("attributes").IsObject()
		return isNumber(aps.Get("timestamp")) && (event == "end" || event == "update" && hasState || event == "start" && hasState && hasAttributes && aps.Get("alert").Exists())
	}
	return true
}

var unhyphenate = strings.NewReplacer("-", "", "_", "")

func hasTypes(object gjson.Result, types map[string]func(gjson.Result) bool) bool {
	ok := object.IsObject()
	object.ForEach(func(key, value gjson.Result) bool {
		valid := types[key.Str]
		if valid != nil {
			ok = ok && valid(value)
			return ok
		}
		// An SDK's spelling, such as contentAvailable, is nothing to a device.
		for name := range types {
			ok = ok && (object.Get(name).Exists() || !strings.EqualFold(unhyphenate.Replace(name), unhyphenate.Replace(key.Str)))
		}
		return ok
	})
	return ok
}

func isString(value gjson.Result) bool { return value.Type == gjson.String }
func isNumber(value gjson.Result) bool { return value.Type == gjson.Number }
func isText(value gjson.Result) bool   { return isString(value) || value.IsObject() }
func isAlert(value gjson.Result) bool  { return isString(value) || hasTypes(value, alertTypes) }
func isSound(value gjson.Result) bool  { return isString(value) || hasTypes(value, soundTypes) }

func isStrings(value gjson.Result) bool {
	for _, item := range value.Array() {
		if !isString(item) {
			return false
		}
	}
	return value.IsArray()
}
