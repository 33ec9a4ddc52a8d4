package payload

import (
	"fmt"
	"strconv"
	"strings"
)

// Android returns the android block of FCM v1.
func (c *Content) Android() JSON {
	if c.androidKey != "android" {
		return ""
	}
	return c.android
}

// Google reads a field's name in snake case or in camel case, so these are only
// the Admin SDKs' names that differ in more.
var (
	imageName = spellingsOf("image").alias("image", "imageUrl")

	androidNames = spellings{
		"imageurl":             {name: "image"},
		"androidchannelid":     {name: "channel_id"},
		"eventtimestamp":       {"event_time", text, true},
		"vibratetimingsmillis": {"vibrate_timings", durations, true},
		"priority": {"notification_priority", oneOf(map[string]JSON{
			"min": `"PRIORITY_MIN"`, "low": `"PRIORITY_LOW"`, "default": `"PRIORITY_DEFAULT"`, "high": `"PRIORITY_HIGH"`, "max": `"PRIORITY_MAX"`,
		}), true},
	}
	// androidShown are fields of the notification that are often written a level too high.
	androidShown = spellingsOf("title", "body", "image", "icon", "color", "sound", "tag", "click_action", "channel_id").
			alias("image", "imageUrl").alias("channel_id", "android_channel_id").alias("icon", "smallIcon")
	lightNames = spellings{
		"lightondurationmillis":  {"light_on_duration", duration, true},
		"lightoffdurationmillis": {"light_off_duration", duration, true},
	}
	visibility = oneOf(map[string]JSON{"private": `"PRIVATE"`, "public": `"PUBLIC"`, "secret": `"SECRET"`})
)

// tidyAndroid leaves what it does not know to FCM, which refuses a field by name.
func tidyAndroid(block JSON) JSON {
	block = withoutEmptyArrays(block)
	if block.Get("ttl").Text() == "0" {
		block = block.With("ttl", `"0s"`)
	}
	for key, value := range block.Members() {
		if right, known := lookUp(androidShown, key); known && value != null {
			block = underlay(block.Without(key), `{"notification":`+JSON("").With(right.name, value)+`}`)
		}
	}
	notification := respell(block.Get("notification"), androidNames)
	notification = notification.With("visibility", visibility(notification.Get("visibility")))
	if key, lights := notification.find("light_settings"); lights.IsObject() {
		notification = notification.With(key, respell(lights, lightNames).With("color", color(lights.Get("color"))))
	}
	return block.With("notification", notification)
}

// withoutEmptyArrays takes PHP's empty maps out of a block, which has no array at its top.
func withoutEmptyArrays(block JSON) JSON {
	return block.drop(func(_ string, value JSON) bool { return value == "[]" })
}

func withImageName(block JSON) JSON {
	block = withoutEmptyArrays(block)
	key, fcmOptions := block.find("fcm_options")
	return block.With(key, respell(fcmOptions, imageName))
}

// duration turns milliseconds into a Google API's "0.5s".
func duration(milliseconds JSON) JSON {
	n, ok := number(milliseconds)
	if !ok {
		return ""
	}
	return Quote(strconv.FormatFloat(n/1000, 'f', -1, 64) + "s")
}

func durations(list JSON) JSON {
	var all []string
	for item := range list.Items() {
		if item = duration(item); item == "" {
			return ""
		}
		all = append(all, string(item))
	}
	if all == nil {
		return ""
	}
	return JSON("[" + strings.Join(all, ",") + "]")
}

// color turns #rrggbb or #rrggbbaa into a Google API's fractions.
func color(value JSON) JSON {
	digits, isHex := strings.CutPrefix(value.Text(), "#")
	if len(digits) == 6 {
		digits += "ff"
	}
	rgba, err := strconv.ParseUint(digits, 16, 32)
	if !isHex || len(digits) != 8 || err != nil {
		return ""
	}
	var parts Object
	for i, part := range []string{"red", "green", "blue", "alpha"} {
		parts.Add(part, JSON(strconv.FormatFloat(float64(rgba>>(24-8*i)&0xff)/255, 'g', 4, 64)))
	}
	return parts.JSON()
}

func checkAndroid(key string, block JSON) error {
	if _, err := asObject(key, block); err != nil {
		return err
	}
	// The SDK for Node.js counts it in milliseconds, and the one for Python in seconds.
	if ttl := block.Get("ttl"); ttl != "" && !strings.HasSuffix(string(ttl), `s"`) {
		return fmt.Errorf(`%s.ttl is %s, whose unit is in doubt: write it in seconds, like "3600s", or set the row's expires_at`, key, describe(ttl))
	}
	return nil
}
