package httpapi

import (
	"encoding/json"
	"errors"
	"regexp"
)

var wholeNumber = regexp.MustCompile(`^-?\d+$`)

// orNumber lets an id be a JSON number, whose digits are taken as they are written.
// 42.0 and 1e21 are refused: whatever wrote them may have rounded the id.
func orNumber(check rule) rule {
	return func(raw json.RawMessage) (string, error) {
		switch {
		case wholeNumber.Match(raw):
			raw = json.RawMessage(`"` + string(raw) + `"`)
		case raw[0] != '"':
			return "", errors.New("must be a string, or a whole number without a point or an exponent")
		}
		return check(raw)
	}
}
