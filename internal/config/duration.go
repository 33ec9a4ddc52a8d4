package config

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

var units = func() map[string]time.Duration {
	units := map[string]time.Duration{}
	for unit, names := range map[time.Duration]string{
		time.Nanosecond:  "ns",
		time.Microsecond: "us µs μs",
		time.Millisecond: "ms msec msecs millis millisecond milliseconds",
		time.Second:      "s sec secs second seconds",
		time.Minute:      "m min mins minute minutes",
		time.Hour:        "h hr hrs hour hours",
		day:              "d day days",
		7 * day:          "w wk wks week weeks",
		year:             "y yr yrs year years",
	} {
		for name := range strings.FieldsSeq(names) {
			units[name] = unit
		}
	}
	return units
}()

const number = `(\d+(?:\.\d*)?|\.\d+)`

var (
	bareNumber = regexp.MustCompile(`^` + number + `$`)
	term       = regexp.MustCompile(`^` + number + ` ?(\pL+),? ?(?:and )?`)
	clock      = regexp.MustCompile(`^(\d+):([0-5]\d):([0-5]\d)$`)
	iso8601    = regexp.MustCompile(`(?i)^P((?:[\d.]+[YWD])*)(?:T((?:[\d.]+[HMS])+))?$`)
)

// ParseDuration reads Go's spelling with days and weeks, words ("1 hour 30
// minutes"), PostgreSQL's 01:30:00 and ISO 8601's PT90M.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.Join(strings.Fields(text), " ")
	switch {
	case bareNumber.MatchString(rest):
		if strings.Trim(rest, "0.") == "" {
			return 0, nil
		}
		return 0, refuse(text, "has no unit: add one of ms, s, m, h or d, as in 30s or 7d")
	case clock.MatchString(rest):
		rest = clock.ReplaceAllString(rest, "${1}h${2}m${3}s")
	case iso8601.MatchString(rest):
		rest = strings.ToLower(iso8601.ReplaceAllString(rest, "${1}${2}"))
	}

	total := 0.0
	for first := true; first || rest != ""; first = false {
		match := term.FindStringSubmatch(rest)
		if match != nil && match[2] == "M" {
			// Read as minutes, a retention of 6M would delete what was to be kept.
			return 0, refuse(text, "could be minutes or months: use m for minutes, or days, as in 30d")
		}
		if match == nil || units[strings.ToLower(match[2])] == 0 {
			return 0, refuse(text, "is not a duration: use a number with ms, s, m, h or d, as in 30s, 1.5h or 7d")
		}
		amount, _ := strconv.ParseFloat(match[1], 64) // Too many digits give infinity.
		total += amount * float64(units[strings.ToLower(match[2])])
		rest = rest[len(match[0]):]
	}
	if total > float64(100*year) {
		return 0, refuse(text, "is too long: use at most 100 years")
	}
	return time.Duration(total + 0.5), nil
}

func atLeast(least time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		duration, err := ParseDuration(text)
		if err == nil && duration < least {
			return 0, refuse(text, "is too short: use at least "+least.String())
		}
		return duration, err
	}
}

func parseRetention(text string) (time.Duration, error) {
	if slices.Contains([]string{"forever", "for ever", "never", "off"}, strings.ToLower(text)) {
		return 0, nil
	}
	return ParseDuration(text)
}

func parseRetryFor(text string) (time.Duration, error) {
	if isOff(text) {
		return 0, nil
	}
	return ParseDuration(text)
}

// parseMilliseconds is for a setting whose name gives the unit.
func parseMilliseconds(text string) (time.Duration, error) {
	if bareNumber.MatchString(text) {
		text += "ms"
	}
	return ParseDuration(text)
}
