package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
)

// rule checks a field's JSON and returns it as PostgreSQL's text. Its error
// follows the field's name and never quotes the value. A nil rule marks a column
// that only the relay writes.
type rule func(json.RawMessage) (string, error)

func anyJSON(raw json.RawMessage) (string, error) { return string(raw), nil }

func text(raw json.RawMessage) (string, error) {
	if len(raw) > 1 && raw[0] == '"' && !slices.Contains(raw, '\\') {
		return string(raw[1 : len(raw)-1]), nil
	}
	var s string
	if len(raw) == 0 || raw[0] != '"' || json.Unmarshal(raw, &s) != nil {
		return "", errors.New("must be a string")
	}
	return s, nil
}

func boolean(raw json.RawMessage) (string, error) {
	if s := string(raw); s == "true" || s == "false" {
		return s, nil
	}
	return "", errors.New("must be true or false")
}

func positiveInteger(raw json.RawMessage) (string, error) {
	var n int32
	if json.Unmarshal(raw, &n) != nil || n < 1 {
		return "", errors.New("must be a whole number from 1 to 2,147,483,647, or null")
	}
	return string(raw), nil
}

func oneOf(words ...string) rule {
	return func(raw json.RawMessage) (string, error) {
		s, _ := text(raw)
		if s = strings.ToLower(s); !slices.Contains(words, s) {
			return "", fmt.Errorf("must be one of %s", strings.Join(words, ", "))
		}
		return s, nil
	}
}

// textThat applies a further rule to a string that is not empty.
func textThat(check func(string) (string, error)) rule {
	return func(raw json.RawMessage) (string, error) {
		s, err := text(raw)
		if s == "" {
			return "", err
		}
		return check(s)
	}
}

func upTo(maxBytes int) rule {
	return textThat(func(s string) (string, error) {
		if len(s) > maxBytes {
			return "", fmt.Errorf("is longer than %d bytes: shorten it", maxBytes)
		}
		return s, nil
	})
}

func token(raw json.RawMessage) (string, error) {
	s, err := text(raw)
	if err == nil && strings.TrimSpace(s) == "" {
		return "", errors.New("is empty: wait until the device has given the app its token")
	}
	return s, err
}

func asUUID(s string) (string, error) {
	id, err := uuid.Parse(s)
	if err != nil {
		return "", errors.New("is not a UUID, such as 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11")
	}
	return id.String(), nil
}

func asTimestamp(s string) (string, error) {
	t, err := parseTime(s)
	return t.Format(time.RFC3339Nano), err
}

// parseTime takes RFC 3339 and what PostgreSQL prints. It guesses no zone.
func parseTime(s string) (time.Time, error) {
	s = strings.ToUpper(strings.Replace(s, " ", "T", 1))
	for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, s); err == nil && inRange(t) {
			return t.UTC(), nil
		}
	}
	return time.Time{}, errors.New("must be a time with its zone, such as 2030-01-31T09:00:00Z")
}

func inRange(t time.Time) bool { return 1 <= t.UTC().Year() && t.UTC().Year() <= 9999 }

var timeOfDay = regexp.MustCompile(`^(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6})?)?|24:00(:00)?)$`)

func asTimeOfDay(s string) (string, error) {
	if !timeOfDay.MatchString(s) {
		return "", errors.New("must be a time of day, such as 22:00")
	}
	return s, nil
}

func preferences(raw json.RawMessage) (string, error) {
	// Pointers, since a null would pass for false.
	var categories map[string]*bool
	valid := json.Unmarshal(raw, &categories) == nil
	for _, on := range categories {
		valid = valid && on != nil
	}
	if !valid {
		return "", errors.New(`must be an object of category to true or false, such as {"marketing": false}`)
	}
	return string(raw), nil
}
