package payload

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

const maxDepth = 100

var errNotJSON = errors.New("is not valid JSON: build it with a JSON library")

// Compact checks JSON text and brings it into the form of [JSON]. Its error
// reads on from the value's name, and quotes nothing of the value.
func Compact(text string) (JSON, error) {
	if !utf8.ValidString(text) {
		return "", errors.New("is not UTF-8: encode it as UTF-8")
	}
	var compact strings.Builder
	compact.Grow(len(text))
	written, depth := 0, 0
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case ' ', '\t', '\r', '\n':
			compact.WriteString(text[written:at])
			written = at + 1
		case '{', '[':
			if depth++; depth > maxDepth {
				return "", fmt.Errorf("is nested more than %d deep: flatten it", maxDepth)
			}
		case '}', ']':
			depth--
		case '"':
			end := stringEnd(text, at)
			if quoted := text[at:end]; strings.IndexByte(quoted, '\\') >= 0 && hasNeedlessEscapes(quoted) {
				var content string
				if json.Unmarshal([]byte(quoted), &content) != nil {
					return "", errNotJSON
				}
				compact.WriteString(text[written:at])
				writeQuoted(&compact, content)
				written = end
			}
			at = end - 1
		}
	}
	// Only now, since the validator recurses.
	if !gjson.Valid(text) {
		return "", errNotJSON
	}
	compact.WriteString(text[written:])
	return JSON(compact.String()), nil
}

// hasNeedlessEscapes may say yes in vain, which costs only time.
func hasNeedlessEscapes(quoted string) bool {
	return strings.Contains(quoted, `\u`) || strings.Contains(quoted, `\/`)
}

// asObject takes an object, or a string that holds one. A null is absent, and
// so is an empty array, which is how PHP writes an empty map.
func asObject(name string, value JSON) (JSON, error) {
	if value.IsString() {
		inner, err := Compact(value.Text())
		switch {
		case err != nil && !errors.Is(err, errNotJSON):
			return "", fmt.Errorf("%s %w", name, err)
		case inner.IsObject(), inner == "[]":
			value = inner
		}
	}
	switch {
	case value.IsObject():
		return value, nil
	case value == "", value == null, value == "[]":
		return "", nil
	}
	return "", wrongType(name, value, "a JSON object")
}

func readColumn(name string, column []byte) (JSON, error) {
	if len(column) == 0 {
		return "", nil
	}
	value, err := Compact(string(column))
	if err != nil {
		return "", fmt.Errorf("%s %w", name, err)
	}
	return asObject(name, value)
}

func wrongType(name string, value JSON, want string) error {
	return fmt.Errorf("%s is %s: it must be %s", name, value.Kind(), want)
}
