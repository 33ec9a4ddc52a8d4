package email

import (
	"errors"
	"fmt"
	"maps"
	"mime"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pushrelay/pushrelay/internal/payload"
)

const (
	maxHeaderBytes = 16 << 10
	maxLine        = 998
	foldAt         = 78

	listUnsubscribe = "List-Unsubscribe"
	replyToHeader   = "Reply-To"
)

var (
	customName = regexp.MustCompile(`^X-[!-9;-~]{1,70}$`)
	// passedOn leaves out whatever says who a message is from or for, or how to read it.
	passedOn = []string{listUnsubscribe, "List-Unsubscribe-Post", "List-Id", "In-Reply-To", "References", replyToHeader}

	bareLink = regexp.MustCompile(`^(?i:https?://|mailto:)[!-;=?-~]+$`)
	linkList = regexp.MustCompile(`^<(?i:https?://|mailto:)[!-;=?-~]+>( *, *<(?i:https?://|mailto:)[!-;=?-~]+>)*$`)
)

// headers are a message's own, by canonical name. No value has a control character.
type headers map[string]string

// readHeaders lays the block's headers over the row's. The row's are shared with
// other channels, so only in the block is an unknown one an error.
func readHeaders(row map[string]string, block payload.JSON) (headers, error) {
	all := headers{}
	for _, name := range slices.Sorted(maps.Keys(row)) {
		if _, err := all.set(name, row[name]); err != nil {
			return nil, err
		}
	}
	if block != "" && !block.IsObject() {
		return nil, fmt.Errorf("email.headers is %s: it must be an object", block.Kind())
	}
	for name, value := range block.WithoutNulls().Members() {
		if taken, err := all.set(name, value.Text()); err != nil {
			return nil, err
		} else if !taken {
			return nil, fmt.Errorf("email.headers has %.40q: it takes only %s and names that start with X-", name, strings.Join(passedOn, ", "))
		}
	}
	return all, nil
}

func (h headers) set(name, value string) (taken bool, err error) {
	name, value = textproto.CanonicalMIMEHeaderKey(strings.TrimSpace(name)), strings.TrimSpace(value)
	custom := strings.HasPrefix(strings.ToUpper(name), "X-")
	if name == listUnsubscribe && bareLink.MatchString(value) {
		value = "<" + value + ">" // Mail programs ignore a link without the brackets.
	}
	switch {
	case !custom && !slices.Contains(passedOn, name):
		return false, nil
	case custom && !customName.MatchString(name):
		// Not quoted: it may be a whole header line, with its secret.
		return false, errors.New("headers has an X- name that email does not allow: use up to 72 letters, digits and hyphens")
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\t' || unicode.In(r, unicode.Zl, unicode.Zp) }):
		return false, fmt.Errorf("header %s has a line break or another control character: remove it", name)
	case value == "":
		delete(h, name)
	case name == listUnsubscribe && !linkList.MatchString(value):
		return false, fmt.Errorf("header %s is not a list of links: write it as <https://example.com/stop>, <mailto:stop@example.com>, "+
			"with spaces and other letters than ASCII percent-encoded", name)
	default:
		h[name] = value
	}
	return true, nil
}

// lines writes the headers for the top of a message. It folds only at spaces,
// since a break inside a link would spoil it.
func (h headers) lines() (string, error) {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(h)) {
		line := name + ":"
		for i, word := range strings.Split(mime.QEncoding.Encode("UTF-8", h[name]), " ") {
			if i > 0 && word != "" && len(line)+1+len(word) > foldAt {
				text.WriteString(line + "\r\n")
				line = ""
			}
			if line += " " + word; len(line) > maxLine {
				return "", fmt.Errorf("header %s does not fit in a line of %d bytes: shorten it, or put spaces in it", name, maxLine)
			}
		}
		if text.WriteString(line + "\r\n"); text.Len() > maxHeaderBytes {
			return "", fmt.Errorf("headers takes more than %d bytes: send fewer", maxHeaderBytes)
		}
	}
	return text.String(), nil
}
