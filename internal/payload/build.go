package payload

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Object builds a JSON object. The zero value is an empty one.
type Object struct{ text strings.Builder }

// Grow makes room for n more bytes.
func (o *Object) Grow(n int) { o.text.Grow(n) }

// Add appends a member, unless value is absent. It does not look for the key.
func (o *Object) Add(key string, value JSON) {
	if value != "" {
		o.addKey(key, len(value))
		o.text.WriteString(string(value))
	}
}

// AddText appends a member whose value is a string, even an empty one.
func (o *Object) AddText(key, text string) {
	o.addKey(key, len(text)+2)
	writeQuoted(&o.text, text)
}

func (o *Object) addKey(key string, valueSize int) {
	o.text.Grow(len(key) + valueSize + len(`,"":}`))
	if o.text.Len() == 0 {
		o.text.WriteByte('{')
	} else {
		o.text.WriteByte(',')
	}
	writeQuoted(&o.text, key)
	o.text.WriteByte(':')
}

// JSON ends the object. One without members is absent.
func (o *Object) JSON() JSON {
	if o.text.Len() > 0 {
		o.text.WriteByte('}')
	}
	return JSON(o.text.String())
}

// Quote returns text as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func Quote(text string) JSON {
	var quoted strings.Builder
	quoted.Grow(len(text) + 2)
	writeQuoted(&quoted, text)
	return JSON(quoted.String())
}

// escapes has an entry for each byte that a JSON string cannot hold as it is.
var escapes = func() (table [256]string) {
	const hex = "0123456789abcdef"
	for b := range 0x20 {
		table[b] = `\u00` + hex[b>>4:b>>4+1] + hex[b&15:b&15+1]
	}
	table['"'], table['\\'] = `\"`, `\\`
	table['\b'], table['\f'], table['\n'], table['\r'], table['\t'] = `\b`, `\f`, `\n`, `\r`, `\t`
	return table
}()

func writeQuoted(to *strings.Builder, text string) {
	if !utf8.ValidString(text) {
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	to.WriteByte('"')
	written := 0
	for i := range len(text) {
		if escape := escapes[text[i]]; escape != "" {
			to.WriteString(text[written:i])
			to.WriteString(escape)
			written = i + 1
		}
	}
	to.WriteString(text[written:])
	to.WriteByte('"')
}

// With returns the object j with key set to value, or j if value is absent. If
// j is no object, the result has only that key.
func (j JSON) With(key string, value JSON) JSON {
	if value == "" {
		return j
	}
	if start, end := j.locate([]string{key}); end > 0 {
		return j[:start] + value + j[end:]
	}
	var object Object
	object.Grow(len(j) + len(key) + len(value) + len(`{"":}`))
	if j.IsObject() && j != "{}" {
		object.text.WriteString(string(j[:len(j)-1]))
	}
	object.Add(key, value)
	return object.JSON()
}

// withPath is With at any depth.
func (j JSON) withPath(value JSON, path ...string) JSON {
	if len(path) > 1 {
		value = j.Get(path[0]).withPath(value, path[1:]...)
	}
	return j.With(path[0], value)
}

// Without returns the object j without the given keys.
func (j JSON) Without(keys ...string) JSON {
	return j.drop(func(key string, _ JSON) bool { return slices.Contains(keys, key) })
}

// WithoutNulls returns the object j without its null members.
func (j JSON) WithoutNulls() JSON {
	if !strings.Contains(string(j), ":null") {
		return j
	}
	return j.drop(func(_ string, value JSON) bool { return value == null })
}

// drop copies j only if a member is unwanted.
func (j JSON) drop(unwanted func(key string, value JSON) bool) JSON {
	found := false
	for key, value := range j.Members() {
		if found = unwanted(key, value); found {
			break
		}
	}
	if !found {
		return j
	}
	var kept Object
	kept.Grow(len(j))
	for key, value := range j.Members() {
		if !unwanted(key, value) {
			kept.Add(key, value)
		}
	}
	if kept.text.Len() == 0 {
		return "{}"
	}
	return kept.JSON()
}

// Overlay returns the members of both objects. Where both have a key, over wins.
func Overlay(base, over JSON) JSON {
	return combine(base, over, func(_, winner JSON) JSON { return winner })
}

// merge is Overlay at every depth, in which a null overrides nothing.
func merge(base, over JSON) JSON {
	return combine(base, over, func(loser, winner JSON) JSON {
		switch {
		case winner == null:
			return loser
		case loser.IsObject() && winner.IsObject():
			return merge(loser, winner)
		}
		return winner
	})
}

func combine(base, over JSON, resolve func(loser, winner JSON) JSON) JSON {
	switch {
	case base == "", base == "{}" && over != "":
		return over
	case over.IsEmpty():
		return base
	}
	unused := map[string]JSON{}
	for key, value := range over.Members() {
		unused[key] = value
	}
	var both Object
	both.Grow(len(base) + len(over))
	for key, value := range base.Members() {
		if winner, shared := unused[key]; shared {
			if winner == "" {
				continue // base repeats the key
			}
			value, unused[key] = resolve(value, winner), ""
		}
		both.Add(key, value)
	}
	for key := range over.Members() {
		both.Add(key, unused[key])
		unused[key] = ""
	}
	return both.JSON()
}
