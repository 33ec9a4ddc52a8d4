package devicefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

// parseUser is Parse's class of users.
const parseUser = "_User"

func jsonSource(next func() (line, error), names *layout) source {
	return func() (entry, error) {
		l, err := next()
		if err != nil {
			return entry{}, err
		}
		e := entry{line: l.number}
		e.cells, e.problem = readObject(l, names)
		return e, nil
	}
}

func readObject(l line, names *layout) (cells, error) {
	if l.tooLong {
		return cells{}, errLongLine
	}
	if !utf8.ValidString(l.text) {
		return cells{}, errors.New("the line is not UTF-8: save the file as UTF-8")
	}
	text := []byte(strings.TrimSuffix(trim(l.text), ","))
	if !json.Valid(text) {
		text = textfile.StrictJSON(text)
	}
	object := gjson.ParseBytes(text)
	r := objectReader{names: names}
	switch {
	case !json.Valid(text):
	case object.IsObject():
		err := r.read("", object)
		r.cells.oneSignal = slices.Contains(r.seen, oneSignalToken)
		return r.cells, err
	case object.Type == gjson.String && tokenLike.MatchString(object.Str):
		r.cells.set(names.column(fieldToken.String()), object.Str, true)
		return r.cells, nil
	}
	return cells{}, errors.New("the line is not a JSON object: write one whole object for each device")
}

type objectReader struct {
	names *layout
	cells cells
	seen  []column
}

// read gives the members of an object within the line names such as keys.auth.
func (r *objectReader) read(prefix string, object gjson.Result) error {
	for key, value := range object.ForEach {
		name := prefix + key.Str
		value, isUser := unwrap(value)
		var err error
		switch {
		case value.IsObject() && name == "fields" && prefix == "": // Django's dumpdata
			err = r.read("", value)
		case value.IsObject() && prefix == "" && r.opens(name):
			err = r.read(name+".", value)
		default:
			err = r.set(r.names.column(name), value, isUser)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// opens reports an object that has columns within it.
func (r *objectReader) opens(name string) bool {
	return name == "keys" || strings.EqualFold(name, "user") || r.names.mapsWithin(name)
}

func (r *objectReader) set(c *fileColumn, value gjson.Result, isUser bool) error {
	if isUser && c.field == fieldNone && !c.mapped {
		r.names.adoptAsUser(c)
	}
	if c.field != fieldNone && slices.Contains(r.seen, c.column) {
		return fmt.Errorf("the line has %s twice: remove one", c.field)
	}
	if c.field != fieldNone {
		r.seen = append(r.seen, c.column)
	}
	switch {
	case value.Type == gjson.Null:
	case value.Type == gjson.String:
		r.cells.set(c, value.Str, true)
	case value.Type != gjson.JSON, c.field == fieldNone, c.field == fieldToken, c.field == fieldPreferences:
		r.cells.set(c, value.Raw, false) // A number keeps every digit.
	// A date that cannot be read is not worth the device.
	case c.field >= fieldDeactivated && c.field <= fieldCreated:
		r.cells.set(c, value.Raw, false)
	default:
		return fmt.Errorf("%s is an object or an array: give one value, or name a part, as in --map %.64s.id=%[1]s", c.field, c.name)
	}
	return nil
}

// unwrap takes a value out of the object in which Parse, MongoDB or Firestore keeps it.
func unwrap(value gjson.Result) (_ gjson.Result, isUser bool) {
	if value.Type == gjson.String {
		value.Str, isUser = strings.CutPrefix(value.Str, parseUser+"$")
		return value, isUser
	}
	if !value.IsObject() {
		return value, false
	}
	members := value.Map()
	if id, ok := members["objectId"]; ok {
		return id, members["className"].Str == parseUser
	}
	for _, key := range []string{"iso", "$date", "$oid", "$numberLong", "$numberInt", "_seconds"} {
		if inner, ok := members[key]; ok && len(members) <= 2 {
			return unwrap(inner)
		}
	}
	return value, false
}
