package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

// listOf checks an array of strings or numbers with a rule for each. A list can have
// millions of items, so it is cut up here, which is several times as fast as a json.Decoder.
func listOf(item rule, limit int) rule {
	return func(raw json.RawMessage) (string, error) {
		if raw[0] != '[' {
			return "", errors.New(`must be an array of strings, such as ["a", "b"]`)
		}
		var list query.TextArray
		list.Grow(len(raw))
		for rest := raw[1:]; ; {
			rest = bytes.TrimLeft(rest, ", \t\r\n")
			length := bytes.IndexAny(rest, ",] \t\r\n")
			switch {
			case rest[0] == ']':
				return list.Close(), nil
			case list.Len() == limit:
				return "", fmt.Errorf("has over %s items: send fewer", display.Number(limit))
			case rest[0] == '"':
				length, _ = checkString(rest) // The whole value has passed this check.
			}
			value, err := item(rest[:length])
			if err != nil {
				return "", fmt.Errorf("item %d %w", list.Len(), err)
			}
			list.Add(value)
			rest = rest[length:]
		}
	}
}
