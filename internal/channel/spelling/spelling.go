// Package spelling gives the keys of a channel's block the names that its
// provider knows. Providers ignore a key such as parseMode without a word.
package spelling

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/payload"
)

var separators = strings.NewReplacer("_", "", "-", "")

func fold(key string) string { return separators.Replace(strings.ToLower(key)) }

// known returns the key that differs from the given one only in letter case,
// underscores and hyphens, or "".
func known(key string, keys []string) string {
	if slices.Contains(keys, key) {
		return key
	}
	folded := fold(key)
	if i := slices.IndexFunc(keys, func(other string) bool { return fold(other) == folded }); i >= 0 {
		return keys[i]
	}
	return ""
}

// Fix respells the object's keys and drops its nulls. Unknown keys pass, and a
// key that is spelt right wins over another spelling of it.
func Fix(object payload.JSON, keys []string) payload.JSON {
	var fixed payload.Object
	var respelt payload.JSON
	for key, value := range object.WithoutNulls().Members() {
		if right := known(key, keys); right == "" || right == key {
			fixed.Add(key, value)
		} else {
			respelt = respelt.With(right, value)
		}
	}
	return payload.Overlay(respelt, fixed.JSON())
}

// Block returns a channel's block, respelt. It also finds a block whose keys are
// all misspelt, and a payload that is the block itself, except beside aps, where
// either may be the app's own data. A telltale is a key that only this channel
// could be meant by: outside a block it is an error.
func Block(content payload.Content, name string, keys []string, telltales ...string) (payload.JSON, error) {
	block, err := content.Block(name)
	whole := content.Payload().WithoutNulls()
	if err != nil || whole.Get("aps") != "" {
		return Fix(block, keys), err
	}
	if block == "" && firstKnown(whole.Get(name), keys) != "" {
		block = whole.Get(name)
	}
	telltale := firstKnown(whole, telltales)
	switch {
	case block == "" && allKnown(whole, keys) && (telltale != "" || content.Title()+content.Body() == ""):
		block = whole
	case telltale != "" && Fix(block, keys).Get(telltale) == "":
		return "", fmt.Errorf("the payload has %s at its top, where it would be ignored: write it as %s.%[1]s", telltale, name)
	}
	return Fix(block, keys), nil
}

func firstKnown(object payload.JSON, keys []string) string {
	for key := range object.Members() {
		if right := known(key, keys); right != "" {
			return right
		}
	}
	return ""
}

func allKnown(object payload.JSON, keys []string) bool {
	for key := range object.Members() {
		if known(key, keys) == "" {
			return false
		}
	}
	return true
}
