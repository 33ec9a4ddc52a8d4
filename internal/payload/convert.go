package payload

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// MaxTTL is the longest that FCM and the push services of browsers keep a message.
const MaxTTL = 28 * 24 * time.Hour

// converter gives a value as the wire has it. It gives null for one that asks for
// the default, and nothing for one that does not fit.
type converter func(JSON) JSON

func only(fits func(JSON) bool) converter {
	return func(value JSON) JSON {
		if fits(value) {
			return value
		}
		return ""
	}
}

// oneOf maps folded values to the wire's.
func oneOf(values map[string]JSON) converter {
	return func(value JSON) JSON {
		wire, _ := lookUp(values, value.Text())
		return wire
	}
}

var (
	object  = only(JSON.IsObject)
	array   = only(JSON.IsArray)
	text    = only(JSON.IsString)
	numeric = only(JSON.IsNumber)
	boolean = only(func(value JSON) bool { return value == "true" || value == "false" })
	link    = only(func(value JSON) bool { return strings.HasPrefix(string(value), `"https://`) })
	// fileName takes a path, a URL or a name with an extension.
	fileName = only(func(value JSON) bool { return filePath.MatchString(string(value)) })

	flag              = oneOf(map[string]JSON{"true": "1", "1": "1", "false": null, "0": null})
	interruptionLevel = oneOf(map[string]JSON{
		"passive": `"passive"`, "active": `"active"`, "timesensitive": `"time-sensitive"`, "critical": `"critical"`,
	})
	applePushType = oneOf(map[string]JSON{"alert": `"alert"`, "background": `"background"`, "voip": `"voip"`, "liveactivity": `"liveactivity"`})
)

func priority(high, normal JSON) converter {
	return oneOf(map[string]JSON{"high": high, "10": high, "normal": normal, "low": normal, "5": normal, "default": null})
}

var filePath = regexp.MustCompile(`^"(\.*/|[a-z]+:|.*\.[A-Za-z])`)

// name takes a string or a number as an identifier.
func name(value JSON) JSON {
	switch {
	case value == `""`:
		return null
	case value.IsNumber():
		return `"` + value + `"`
	}
	return text(value)
}

func wholeNumber(digits string) (int64, bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(digits, ".0"), 10, 32)
	return int64(n), err == nil
}

// count takes a string of digits too, which is what FCM's legacy API asked for.
func count(value JSON) JSON {
	if n, ok := wholeNumber(value.Text()); ok {
		return JSON(strconv.FormatInt(n, 10))
	}
	return ""
}

// texts takes an array in a string too, for the same reason, and gives its numbers as text.
func texts(value JSON) JSON {
	if value.IsString() {
		value, _ = Compact(value.Text())
	}
	if !value.IsArray() || isStrings(value) {
		return array(value)
	}
	var items []string
	for item := range value.Items() {
		if item.IsNumber() {
			item = name(item)
		}
		items = append(items, string(item))
	}
	return JSON("[" + strings.Join(items, ",") + "]")
}

func soundName(value JSON) JSON {
	switch value {
	case "true", "1":
		return `"default"`
	case "false", "0", `""`:
		return null
	}
	return text(value)
}

// appleSound takes a critical alert's dictionary too, whose flag the SDKs write as a boolean.
func appleSound(value JSON) JSON {
	switch value.Get("critical") {
	case "true":
		return value.With("critical", "1")
	case "false":
		return value.With("critical", "0")
	}
	if value.IsObject() {
		return value
	}
	return soundName(value)
}

// lifetime reads a number of seconds, or FCM's "90s".
func lifetime(value JSON) (seconds int64, ok bool) {
	seconds, ok = wholeNumber(strings.TrimSuffix(value.Text(), "s"))
	return seconds, ok && seconds <= int64(MaxTTL.Seconds())
}

// timeLeft reads a time in seconds since 1970, or 0 for now or never.
func timeLeft(value JSON) (seconds int64, ok bool) {
	at, ok := wholeNumber(value.Text())
	return min(max(at-time.Now().Unix(), 0), int64(MaxTTL.Seconds())), ok && (at == 0 || at > 1e9)
}

// expiry sends a duration to each platform in that platform's form.
func expiry(read func(JSON) (int64, bool)) []destination {
	as := func(format func(seconds int64) string) converter {
		return func(value JSON) JSON {
			if seconds, ok := read(value); ok {
				return Quote(format(seconds))
			}
			return ""
		}
	}
	decimal := func(n int64) string { return strconv.FormatInt(n, 10) }
	return []destination{
		to("android.ttl", as(func(seconds int64) string { return decimal(seconds) + "s" })),
		to("webpush.headers.TTL", as(decimal)),
		to("apns.headers.apns-expiration", as(func(seconds int64) string {
			if seconds == 0 {
				return "0"
			}
			return decimal(time.Now().Unix() + seconds)
		})),
	}
}
