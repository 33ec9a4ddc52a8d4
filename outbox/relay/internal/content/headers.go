package content

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// parseHeaders gives the names in lower case. A number or a boolean counts as
// its text, and a JSON string that holds an object as that object.
func parseHeaders(column []byte) (map[string]string, error) {
	// PHP writes an empty map as a list.
	if column == nil || string(column) == "[]" {
		return nil, nil
	}
	var quoted string
	if column[0] == '"' && json.Unmarshal(column, &quoted) == nil {
		column = []byte(quoted)
	}
	var values map[string]json.RawMessage
	if json.Unmarshal(column, &values) != nil {
		return nil, errors.New(`headers is not a JSON object: write it as {"apns-push-type": "alert"}`)
	}
	headers := make(map[string]string, len(values))
	for name, value := range values {
		text := string(value)
		switch value[0] {
		case 'n':
			continue
		case '{', '[':
			return nil, fmt.Errorf("header %.60q is not text: give a string or a number", name)
		case '"':
			_ = json.Unmarshal(value, &text) // It was parsed as part of the object.
		}
		lower := strings.ToLower(name)
		if other, twice := headers[lower]; twice && other != text {
			return nil, fmt.Errorf("header %.60q is given twice, in different letter case: keep one", lower)
		}
		headers[lower] = text
	}
	return headers, nil
}
