package httppost

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

var notASCII = regexp.MustCompile(`[^\x00-\x7f]+`)

// ParseURL takes an http or https URL. Its error quotes nothing of it.
func ParseURL(text string) (*url.URL, error) {
	target, err := url.Parse(strings.TrimSpace(text))
	if err != nil || target.Scheme != "https" && target.Scheme != "http" || target.Hostname() == "" {
		return nil, errors.New("is not a valid URL: write it as https://host/path, with symbols percent-encoded")
	}
	if port, err := strconv.ParseUint(target.Port(), 10, 16); target.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("has a port outside 1 to 65535: fix it")
	}
	if !canBeHost(target.Hostname()) {
		return nil, errors.New("has a name that no host can have: look for a stray character, two dots in a row or a part over 63 letters")
	}
	target.Host = strings.TrimSuffix(strings.ToLower(target.Host), ":")
	// net/http escapes a path and leaves a query as it is, which strict servers refuse.
	target.RawQuery = notASCII.ReplaceAllStringFunc(target.RawQuery, url.QueryEscape)
	return target, nil
}

// canBeHost spares a row the wait for a name that DNS could never answer.
func canBeHost(name string) bool {
	const maxName, maxLabel = 253, 63
	var err error
	if notASCII.MatchString(name) {
		name, err = idna.Lookup.ToASCII(name)
	}
	name = strings.TrimSuffix(name, ".")
	return err == nil && len(name) <= maxName &&
		!slices.ContainsFunc(strings.Split(name, "."), func(label string) bool { return label == "" || len(label) > maxLabel })
}

// ParseEndpoint takes a base URL, to which a channel adds its paths.
func ParseEndpoint(text string) (*url.URL, error) {
	endpoint, err := ParseURL(text)
	if err != nil {
		return nil, err
	}
	if endpoint.User != nil || endpoint.RawQuery != "" || endpoint.Fragment != "" {
		return nil, errors.New("has a user, a query or a fragment: give the base URL alone")
	}
	endpoint.Path = cmp.Or(endpoint.Path, "/")
	return endpoint, nil
}
