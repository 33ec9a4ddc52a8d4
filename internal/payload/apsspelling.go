package payload

import (
	"cmp"
	"strings"
)

var (
	apsNames = spellingsOf("alert", "relevance-score", "url-args", "content-changed", "content-state", "attributes-type",
		"stale-date", "dismissal-date", "input-push-channel").
		add(count, "badge").add(appleSound, "sound").add(interruptionLevel, "interruption-level").
		add(flag, "content-available", "mutable-content", "input-push-token").
		add(name, "category", "thread-id", "target-content-id", "filter-criteria").alias("category", "click_action")

	alertNames = spellingsOf("title", "subtitle", "body", "launch-image", "loc-key", "title-loc-key", "subtitle-loc-key", "action-loc-key").
			add(texts, "loc-args", "title-loc-args", "subtitle-loc-args").
			alias("loc-key", "body_loc_key").alias("loc-args", "body_loc_args")
	alertBodyNames = spellingsOf("body").alias("body", "message", "text").when(text)
)

func hasAPSKey(object JSON) bool {
	for key := range object.Members() {
		if _, known := lookUp(apsNames, key); known {
			return true
		}
	}
	return false
}

func tidyAlert(alert JSON) JSON {
	alert = respell(alert.WithoutNulls(), alertNames)
	for key, value := range alert.Members() {
		alert = withType(alert, alertNames, key, value)
	}
	if alert.IsObject() && alert.Get("body") == "" && alert.Get("loc-key") == "" {
		return respell(alert, alertBodyNames)
	}
	return alert
}

// tidyAPS gives the keys of an aps dictionary Apple's spelling, level and type.
// It leaves a value whose meaning is not plain to [CheckAPS].
func tidyAPS(aps JSON) JSON {
	aps = respell(aps.WithoutNulls(), apsNames)
	for key, value := range aps.Members() {
		switch {
		case key == "alert" && value.IsObject():
			aps = liftFromAlert(aps, value)
		case value == "[]" && (key == "content-state" || key == "attributes"):
			aps = aps.With(key, "{}")
		case value.IsNumber() && (key == "badge" || key == "content-available" || key == "mutable-content" || key == "input-push-token"),
			value.IsString() && key == "sound", value == `""`: // These are right as they are.
		default:
			aps = withType(aps, apsNames, key, value)
		}
	}
	// Beside an alert, these are the app's own.
	if aps.Get("alert") == "" && !wakes(aps) {
		aps = respell(aps, alertBodyNames)
	}
	for key, value := range aps.Members() {
		// An app that is woken may read such a key itself.
		if (key == "title" || key == "subtitle" || key == "body") && value.IsString() && (aps.Get("alert") != "" || !wakes(aps)) {
			if alert := alertObject(aps.Get("alert")); alert.Get(key) == "" {
				aps = aps.Without(key).With("alert", alert.With(key, value))
			}
		}
	}
	return aps
}

// withType gives a member the type that the wire has, if its meaning is plain: 1 for true or "1".
func withType(object JSON, names spellings, key string, value JSON) JSON {
	right, _ := lookUp(names, key)
	if right.name != key || right.convert == nil {
		return object
	}
	switch converted := right.convert(value); converted {
	case value:
		return object
	case null:
		return object.Without(key)
	default:
		return object.With(key, converted)
	}
}

// liftFromAlert moves keys such as sound from the alert up into aps.
func liftFromAlert(aps, written JSON) JSON {
	alert := tidyAlert(written)
	if hasAPSKey(alert) {
		for key, value := range respell(alert, apsNames).Members() {
			if right, known := lookUp(apsNames, key); known && key == right.name && key != "alert" && aps.Get(key) == "" {
				asWritten, _ := alert.find(key)
				aps, alert = withAPSKey(aps, right, value), alert.Without(asWritten)
			}
		}
	}
	if alert == written {
		return aps
	}
	return aps.With("alert", alert)
}

func withAPSKey(aps JSON, key spelling, value JSON) JSON {
	if key.convert != nil {
		value = cmp.Or(key.convert(value), value)
	}
	if value == null {
		return aps
	}
	return aps.With(key.name, value)
}

func wakes(aps JSON) bool { return aps.Get("content-available") == "1" }

// withMisplaced copies into aps, or into the headers, what was plainly meant for
// them but stands beside aps or in the other. The keys beside aps are the app's, so
// they stay. hasOtherText says that the alert's text comes from elsewhere.
func (c *Content) withMisplaced(aps, beside JSON, hasOtherText bool) JSON {
	for key, value := range c.apnsHeaders.Members() {
		if right, known := lookUp(apsNames, key); known && value != null && aps.Get(right.name) == "" {
			aps = withAPSKey(aps, right, value)
		}
	}
	c.apnsHeaders = c.apnsHeaders.drop(func(key string, _ JSON) bool { _, known := lookUp(apsNames, key); return known })
	for _, object := range [...]JSON{aps, beside, beside.Get("headers")} {
		for key, value := range object.Members() {
			// A background push that asks for priority 10 there would be refused for it.
			if isAPNsHeader(key) && (key != "apns-priority" || value.Text() != "10") && text(name(value)) != "" {
				c.apnsHeaders = underlay(c.apnsHeaders, JSON("").With(key, name(value)))
			}
		}
	}
	if !c.mayBeAlert() {
		return aps
	}
	for key, value := range beside.Members() {
		right, known := lookUp(apsNames, key)
		if known && aps.Get(right.name) == "" && isPlainlyApples(key, right.name, value, wakes(aps) && aps.Get("alert") == "" && !hasOtherText) {
			aps = withAPSKey(aps, right, value)
		}
	}
	if hasOtherText || aps.Get("alert") != "" || wakes(aps) || aps.Get("event") != "" || aps.Get("content-changed") != "" {
		return aps
	}
	for _, alert := range [...]JSON{beside.Get("alert"), beside.Get("notification"), beside} {
		if alert.IsObject() {
			alert = tidyAlert(alert).drop(func(key string, value JSON) bool {
				return key != "title" && key != "subtitle" && key != "body" || !value.IsString()
			})
		}
		// A push that only sets the badge may have a title of the app's own.
		if hasText(alert) && (aps.Get("badge") == "" || alert.Get("body") != "" || beside.Get("title") == "") {
			return aps.With("alert", alert)
		}
	}
	return aps
}

// isPlainlyApples tells a key of aps from an app's own key beside it. An app that
// is woken without an alert may set its badge and play a sound itself.
func isPlainlyApples(key, right string, value JSON, background bool) bool {
	switch right {
	case "content-available", "mutable-content":
		return flag(value) != ""
	case "interruption-level":
		return interruptionLevel(value) != ""
	case "thread-id", "target-content-id":
		return key == right && value.IsString()
	case "badge":
		return !background && isCount(value)
	case "sound":
		sound := strings.ToLower(value.Text())
		return !background && (sound == "default" || !strings.Contains(sound, "/") &&
			(strings.HasSuffix(sound, ".caf") || strings.HasSuffix(sound, ".aiff") || strings.HasSuffix(sound, ".wav")))
	}
	return false
}
