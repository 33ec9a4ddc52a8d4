package expo

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/pushrelay/pushrelay/internal/payload"
)

// fieldRule is what Expo asks of a field. It refuses a whole batch for one that is wrong.
type fieldRule struct {
	names []string
	valid func(payload.JSON) bool
	want  string
}

var fieldRules = []fieldRule{
	{[]string{"to", "title", "subtitle", "body", "categoryId", "collapseId", "channelId", "icon", "tag", "threadId", "targetContentId", "filterCriteria"},
		payload.JSON.IsString, "a string"},
	{[]string{"data", "richContent"}, payload.JSON.IsObject, "an object"},
	{[]string{"badge", "ttl", "relevanceScore"}, func(value payload.JSON) bool { return value.IsNumber() && value[0] != '-' }, "a number from 0"},
	{[]string{"expiration"}, isSeconds, "a time in seconds since 1970"},
	{[]string{"contentAvailable", "_contentAvailable", "mutableContent"}, oneOf("true", "false"), "true or false"},
	{[]string{"sound"}, func(value payload.JSON) bool { return value.IsString() || value.IsObject() }, "a string or an object"},
	{[]string{"priority"}, oneOf(`"default"`, `"normal"`, `"high"`), "default, normal or high"},
	{[]string{"interruptionLevel"}, oneOf(`"passive"`, `"active"`, `"time-sensitive"`, `"critical"`), "passive, active, time-sensitive or critical"},
}

var fieldNames = func() (names []string) {
	for _, rule := range fieldRules {
		names = append(names, rule.names...)
	}
	return names
}()

func oneOf(values ...payload.JSON) func(payload.JSON) bool {
	return func(value payload.JSON) bool { return slices.Contains(values, value) }
}

func isSeconds(value payload.JSON) bool {
	n, err := strconv.ParseFloat(string(value), 64)
	return err == nil && 0 <= n && n < 1e11
}

// checkFields lets unknown fields pass.
func checkFields(message payload.JSON) error {
	for name, value := range message.Members() {
		for _, rule := range fieldRules {
			if slices.Contains(rule.names, name) && !rule.valid(value) {
				return fmt.Errorf("the field %s must be %s, and is %s", name, rule.want, cmp.Or(shortValue(value), value.Kind()))
			}
		}
	}
	return nil
}

func shortValue(value payload.JSON) string {
	if len(value) > 16 {
		return ""
	}
	return string(value)
}
