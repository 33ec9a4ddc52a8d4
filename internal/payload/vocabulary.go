package payload

import "strings"

// certainty says how likely a top-level key is to be an option and not the app's own.
type certainty int

const (
	// possible is a word that apps use too, such as channel_id or category.
	possible certainty = iota
	// likely is an option if its value suits one.
	likely
	// certain is a name that no app would choose.
	certain
)

// option is a key that Expo, FCM's legacy API, gorush, node-apn or a service worker
// has at the top of a message or in its notification, and FCM v1 elsewhere.
type option struct {
	certainty    certainty
	destinations []destination
}

// destination is a place in an FCM v1 message.
type destination struct {
	path    Path
	convert converter
}

func to(path string, convert converter) destination {
	return destination{strings.Split(path, "."), convert}
}

func toAPS(key string, convert converter) destination { return to("apns.payload.aps."+key, convert) }

func toAndroid(key string, convert converter) destination {
	return to("android.notification."+key, convert)
}

func toWeb(key string, convert converter) destination {
	return to("webpush.notification."+key, convert)
}

// options is by folded name.
var options = func() map[string]option {
	table := map[string]option{}
	add := func(c certainty, names string, destinations ...destination) {
		for name := range strings.FieldsSeq(names) {
			table[folded(name)] = option{c, destinations}
		}
	}
	add(likely, "body", to("notification.body", text))
	add(possible, "title", to("notification.title", text))
	add(possible, "image image_url", to("notification.image", text))
	add(certain, "rich_content", to("notification.image", func(value JSON) JSON { return text(value.Get("image")) }))
	add(likely, "subtitle", toAPS("alert.subtitle", text))
	add(certain, "launch_image", toAPS("alert.launch-image", text))
	add(certain, "action_loc_key", toAPS("alert.action-loc-key", text))
	add(certain, "body_loc_key loc_key", toAPS("alert.loc-key", text), toAndroid("body_loc_key", text))
	add(certain, "body_loc_args loc_args", toAPS("alert.loc-args", texts), toAndroid("body_loc_args", texts))
	add(certain, "title_loc_key", toAPS("alert.title-loc-key", text), toAndroid("title_loc_key", text))
	add(certain, "title_loc_args", toAPS("alert.title-loc-args", texts), toAndroid("title_loc_args", texts))
	add(certain, "subtitle_loc_key", toAPS("alert.subtitle-loc-key", text))
	add(certain, "subtitle_loc_args", toAPS("alert.subtitle-loc-args", texts))

	add(likely, "sound", toAPS("sound", appleSound), toAndroid("sound", soundName))
	add(likely, "badge", toAPS("badge", count), toAndroid("notification_count", count), toWeb("badge", fileName))
	add(certain, "app_badge", toAPS("badge", count), toAndroid("notification_count", count))
	add(certain, "click_action", toAPS("category", name), toAndroid("click_action", name), to("webpush.fcm_options.link", link))
	add(possible, "category category_id", toAPS("category", text))
	add(possible, "thread_id", toAPS("thread-id", name))
	add(certain, "content_available", toAPS("content-available", flag))
	add(certain, "mutable_content", toAPS("mutable-content", flag))
	add(certain, "interruption_level", toAPS("interruption-level", interruptionLevel))
	add(possible, "relevance_score", toAPS("relevance-score", numeric))
	add(certain, "target_content_id", toAPS("target-content-id", name))
	add(possible, "filter_criteria", toAPS("filter-criteria", text))
	add(certain, "url_args", toAPS("url-args", array))

	add(certain, "android_channel_id", toAndroid("channel_id", name))
	add(possible, "channel_id", toAndroid("channel_id", text))
	add(possible, "color", toAndroid("color", only(func(value JSON) bool { return len(value) == len(`"#rrggbb"`) && value[1] == '#' })))
	add(likely, "icon", toAndroid("icon", only(func(value JSON) bool { return value.IsString() && fileName(value) == "" })), toWeb("icon", fileName))
	add(possible, "tag", toAndroid("tag", name), toWeb("tag", name))
	add(certain, "restricted_package_name", to("android.restricted_package_name", text))
	add(certain, "direct_boot_ok", to("android.direct_boot_ok", boolean))
	for _, key := range []string{"requireInteraction", "renotify"} {
		add(certain, key, toWeb(key, boolean))
	}
	for key, convert := range map[string]converter{"actions": array, "vibrate": array, "silent": boolean, "lang": text, "dir": text} {
		add(possible, key, toWeb(key, convert))
	}

	add(likely, "priority", to("android.priority", priority(`"high"`, `"normal"`)),
		to("apns.headers.apns-priority", priority(`"10"`, `"5"`)), to("webpush.headers.Urgency", priority(`"high"`, `"normal"`)))
	add(certain, "collapse_key collapse_id", to("android.collapse_key", name), toAndroid("tag", name), to("apns.headers.apns-collapse-id", name),
		to("webpush.headers.Topic", func(value JSON) JSON { return name(Quote(WebTopic(text(name(value)).Text()))) }))
	add(certain, "time_to_live", expiry(lifetime)...)
	add(possible, "ttl", expiry(lifetime)...)
	add(possible, "expiration expiry", expiry(timeLeft)...)
	add(possible, "push_type", to("apns.headers.apns-push-type", applePushType))
	for _, header := range apnsHeaderNames {
		add(certain, header, to("apns.headers."+header, name))
	}
	// The legacy API ignored the first, and the others are refused unless they are off.
	add(certain, "delay_while_idle dry_run validate_only", to("android.priority", func(JSON) JSON { return null }))
	return table
}()

// place puts a value where implied has none yet, and reports whether it suits the option.
func (o option) place(implied *JSON, value JSON) (suits bool) {
	for _, d := range o.destinations {
		converted := d.convert(value)
		suits = suits || converted != ""
		if converted != "" && converted != null && implied.Get(d.path...) == "" {
			*implied = implied.withPath(converted, d.path...)
		}
	}
	return suits
}

// want names the first place of an option, whose type says what suits it.
func (o option) want() string { return strings.Join(o.destinations[0].path, ".") }
