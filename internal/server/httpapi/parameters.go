package httpapi

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

// readParameters returns the query string's values, and the path's under its
// name if that is not empty. All are text that PostgreSQL takes.
func readParameters(r *http.Request, inPath string, allowed ...string) (map[string]string, error) {
	given, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, jsonhttp.BadRequest("the query string is malformed: percent-encode its values")
	}
	values := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		switch values[name] = given.Get(name); {
		case !slices.Contains(allowed, name):
			return nil, jsonhttp.BadRequest("%s is an unknown parameter: use %s", quoteName(name), strings.Join(allowed, ", "))
		case len(given[name]) > 1:
			return nil, jsonhttp.BadRequest("%s is given twice: give it once", name)
		}
	}
	if inPath != "" {
		values[inPath] = r.PathValue(inPath)
	}
	for name, value := range values {
		if !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
			return nil, jsonhttp.BadRequest("%s must be UTF-8 text without a NUL", name)
		}
	}
	return values, nil
}

// joinParameters lets a body repeat or supply what the URL can say.
func joinParameters(parameters map[string]string, body object, names ...string) error {
	for _, name := range names {
		if body[name] != "" && parameters[name] != "" && body[name] != parameters[name] {
			return jsonhttp.BadRequest("%s differs between the URL and the body: give it once", name)
		}
		parameters[name] = cmp.Or(parameters[name], body[name])
	}
	return nil
}

func appIn(parameters map[string]string) string { return cmp.Or(parameters["app_id"], "default") }
