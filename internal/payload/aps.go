package payload

import (
	"cmp"
	"fmt"
	"strconv"
)

// CheckAPS refuses a known key of the wrong type, since APNs would accept the
// push and the device drop it without a word. Unknown keys pass.
func CheckAPS(aps JSON, pushType string) error {
	live := pushType == TypeLiveActivity
	for key, value := range aps.Members() {
		var err error
		switch key {
		case "alert":
			err = checkAlert(value, live)
		case "sound":
			err = checkSound(value)
		case "badge":
			err = expect("aps.", key, value, isCount(value), "a whole number from 0")
		case "content-available", "mutable-content":
			err = expect("aps.", key, value, isFlag(value), "the number 1 or 0")
		case "content-changed":
			err = expect("aps.", key, value, value == "true" || value == "false", "true or false")
		case "thread-id", "category", "target-content-id", "filter-criteria":
			err = expect("aps.", key, value, value.IsString(), "a string")
		case "interruption-level":
			known := value == `"passive"` || value == `"active"` || value == `"time-sensitive"` || value == `"critical"`
			err = expect("aps.", key, value, known, "passive, active, time-sensitive or critical")
		case "relevance-score":
			// Live Activities are ranked against each other, on any scale.
			err = expect("aps.", key, value, isFraction(value) || live && value.IsNumber(), "a number from 0 to 1")
		case "url-args":
			err = expect("aps.", key, value, isStrings(value), "an array of strings")
		default:
			err = checkTypo("aps.", key, aps, "alert", "badge", "sound", "category", "content-available", "mutable-content", "interruption-level")
		}
		if err != nil {
			return err
		}
	}
	if live {
		return checkLiveActivity(aps)
	}
	if pushType == TypeAlert {
		return checkHasText(aps)
	}
	return nil
}

func checkHasText(aps JSON) error {
	if alert := aps.Get("alert"); !hasText(alert) && aps.Get("badge") == "" && aps.Get("sound") == "" && !wakes(aps) {
		for key := range alert.Members() {
			return fmt.Errorf("the alert or notification has %.40q but no text to show: give it a title or a body", key)
		}
	}
	return nil
}

// checkTypo refuses an unknown key that is one letter away from a name that object lacks.
func checkTypo(parent, key string, object JSON, names ...string) error {
	for _, name := range names {
		if isTypoOf(key, name) && object.Get(name) == "" {
			return fmt.Errorf("%s%s has no effect: write %s%s", parent, key, parent, name)
		}
	}
	return nil
}

func checkAlert(alert JSON, live bool) error {
	if !alert.IsObject() {
		return expect("aps.", "alert", alert, alert.IsString(), "a string or an object")
	}
	for key, value := range alert.Members() {
		var err error
		switch key {
		case "title", "body":
			err = expect("aps.alert.", key, value, value.IsString() || live && value.IsObject(), "a string")
		case "subtitle", "launch-image", "loc-key", "title-loc-key", "subtitle-loc-key", "action-loc-key":
			err = expect("aps.alert.", key, value, value.IsString(), "a string")
		case "loc-args", "title-loc-args", "subtitle-loc-args":
			err = expect("aps.alert.", key, value, isStrings(value), "an array of strings")
		default:
			err = checkTypo("aps.alert.", key, alert, "title", "subtitle", "body")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkSound(sound JSON) error {
	if !sound.IsObject() {
		return expect("aps.", "sound", sound, sound.IsString(), "a string or an object")
	}
	critical, name, volume := sound.Get("critical"), sound.Get("name"), sound.Get("volume")
	return cmp.Or(
		expect("aps.sound.", "critical", critical, critical == "" || isFlag(critical), "the number 1 or 0"),
		expect("aps.sound.", "name", name, name == "" || name.IsString(), "a string"),
		expect("aps.sound.", "volume", volume, volume == "" || isFraction(volume), "a number from 0 to 1"),
	)
}

func checkLiveActivity(aps JSON) error {
	event := aps.Get("event")
	start, end := event == `"start"`, event == `"end"`
	const seconds = "a time in seconds since 1970"
	for _, rule := range []struct {
		key      string
		required bool
		valid    func(JSON) bool
		want     string
	}{
		{"event", true, func(JSON) bool { return start || end || event == `"update"` }, "start, update or end"},
		{"timestamp", true, isSeconds, seconds},
		{"content-state", !end, JSON.IsObject, "an object"},
		{"attributes-type", start, JSON.IsString, "a string"},
		{"attributes", start, JSON.IsObject, "an object"},
		{"alert", start, func(alert JSON) bool { return !start || hasText(alert) }, "an object with a title and a body"},
		{"stale-date", false, isSeconds, seconds},
		{"dismissal-date", false, isSeconds, seconds},
		{"input-push-channel", false, JSON.IsString, "a string"},
		{"input-push-token", false, isFlag, "the number 1 or 0"},
	} {
		switch value := aps.Get(rule.key); {
		case value == "" && rule.required:
			return fmt.Errorf("aps.%s is missing: this Live Activity push needs it, as %s", rule.key, rule.want)
		case value != "" && !rule.valid(value):
			return expect("aps.", rule.key, value, false, rule.want)
		}
	}
	return nil
}

func expect(parent, key string, value JSON, ok bool, want string) error {
	if ok {
		return nil
	}
	return fmt.Errorf("%s%s is %s: it must be %s", parent, key, describe(value), want)
}

func isFlag(value JSON) bool { return value == "0" || value == "1" }

// isCount allows 3.0, which is how some languages write every number.
func isCount(value JSON) bool {
	n, ok := number(value)
	return ok && n >= 0 && n == float64(int64(n))
}

func isFraction(value JSON) bool {
	n, ok := number(value)
	return ok && n >= 0 && n <= 1
}

// isSeconds refuses milliseconds: a Live Activity that has seen such a time
// ignores every later update as older.
func isSeconds(value JSON) bool {
	n, ok := number(value)
	return ok && n >= 0 && n < 1e11
}

func number(value JSON) (float64, bool) {
	if !value.IsNumber() {
		return 0, false
	}
	n, err := strconv.ParseFloat(string(value), 64)
	return n, err == nil
}

func isStrings(value JSON) bool {
	for item := range value.Items() {
		if !item.IsString() {
			return false
		}
	}
	return value.IsArray()
}
