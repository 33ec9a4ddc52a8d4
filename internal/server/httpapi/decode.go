package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const maxRows = 1000

// fields are what a route takes, each with the rule for its value.
type fields map[string]rule

// object holds values as PostgreSQL reads them. A null is left out.
type object = query.Values

// decoder reads a body one field at a time, so that every error can name its
// field. Unlike json.Unmarshal it refuses a repeated name or one in another
// letter case, and never swaps a character for U+FFFD.
type decoder struct {
	json    *json.Decoder
	fields  fields
	storage storageCheck
	// nulls are the fields that were given as null.
	nulls []string
}

// decodeObject reads a body that is one object.
func decodeObject(w http.ResponseWriter, r *http.Request, allowed fields) (object, error) {
	body, err := jsonhttp.ReadBody(w, r)
	if err != nil {
		return nil, err
	}
	objects, err := decode(body, allowed, false)
	if err != nil {
		return nil, err
	}
	return objects[0], nil
}

func isArray(body []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) }

func decode(body []byte, allowed fields, array bool) ([]object, error) {
	return newDecoder(body, allowed).decode(array)
}

func newDecoder(body []byte, allowed fields) *decoder {
	d := &decoder{json: json.NewDecoder(bytes.NewReader(body)), fields: allowed}
	d.json.UseNumber()
	return d
}

func (d *decoder) decode(array bool) ([]object, error) {
	var objects []object
	var err error
	if array {
		objects, err = d.array()
	} else {
		objects = make([]object, 1)
		objects[0], err = d.object("the body")
	}
	if err != nil {
		return nil, err
	}
	if _, err := d.json.Token(); !errors.Is(err, io.EOF) {
		return nil, jsonhttp.BadRequest("the body goes on after its JSON ends: send one value")
	}
	return objects, nil
}

func (d *decoder) array() ([]object, error) {
	if _, err := d.json.Token(); err != nil {
		return nil, d.malformed("the body", err)
	}
	var objects []object
	for d.json.More() {
		if len(objects) == maxRows {
			return nil, jsonhttp.Errorf(http.StatusRequestEntityTooLarge, "the array has over 1,000 rows: send them in several calls")
		}
		o, err := d.object("the row")
		if err != nil {
			return nil, inRow(len(objects), err)
		}
		objects = append(objects, o)
	}
	if _, err := d.json.Token(); err != nil {
		return nil, d.malformed("the body", err)
	}
	return objects, nil
}

func (d *decoder) object(what string) (object, error) {
	if token, err := d.json.Token(); err != nil {
		return nil, d.malformed(what, err)
	} else if token != json.Delim('{') {
		return nil, jsonhttp.BadRequest("%s must be a JSON object", what)
	}
	values, seen := object{}, map[string]bool{}
	for d.json.More() {
		token, err := d.json.Token()
		if err != nil {
			return nil, d.malformed(what, err)
		}
		name, _ := token.(string)
		if seen[name] {
			return nil, jsonhttp.BadRequest("%s is given twice: give it once", name)
		}
		seen[name] = true
		if err := d.field(name, values); err != nil {
			return nil, err
		}
	}
	if _, err := d.json.Token(); err != nil {
		return nil, d.malformed(what, err)
	}
	return values, nil
}

func (d *decoder) field(name string, values object) error {
	check, known := d.fields[name]
	switch {
	case !known:
		return jsonhttp.BadRequest("%s is an unknown field: use %s", quoteName(name), strings.Join(d.fields.writable(), ", "))
	case check == nil:
		return jsonhttp.BadRequest("%s is written by the relay: leave it out", name)
	}
	var raw json.RawMessage
	if err := d.json.Decode(&raw); err != nil {
		return d.malformed(name, err)
	}
	if string(raw) == "null" {
		d.nulls = append(d.nulls, name)
		return nil
	}
	err := d.storage.check(raw)
	if err == nil {
		values[name], err = check(raw)
	}
	if err != nil {
		return jsonhttp.BadRequest("%s %v", name, err)
	}
	return nil
}

func (d *decoder) malformed(what string, err error) error {
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	switch {
	case !ok:
		return jsonhttp.BadRequest("%s is not JSON: it ends too early", what)
	case strings.Contains(syntax.Error(), "max depth"):
		return jsonhttp.BadRequest("%s %v", what, errTooDeep)
	}
	return jsonhttp.BadRequest("%s is not JSON: %v, after byte %d", what, syntax, d.json.InputOffset())
}

func (f fields) writable() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(name string) bool { return f[name] == nil })
}

// quoteName shortens a name that could be a token in the wrong place.
func quoteName(name string) string {
	if len(name) > 32 {
		return fmt.Sprintf("%.12q…", name)
	}
	return fmt.Sprintf("%q", name)
}

// inRow says which row of an array a refusal is about.
func inRow(index int, err error) error {
	if refusal, ok := errors.AsType[*jsonhttp.Error](err); ok {
		return jsonhttp.Errorf(refusal.Status, "[%d]: %s", index, refusal.Message)
	}
	return err
}
