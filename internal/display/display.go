// Package display makes other people's text fit to be shown: addresses are
// shortened, and what a terminal would obey is taken out.
package display

import (
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/runes"
	"golang.org/x/text/transform"
)

// Line returns text as one line that cannot move the cursor, change colours or
// reverse what follows it.
func Line(text string) string { return strings.Map(withinLine, text) }

// Lines is [Line] that keeps line feeds.
func Lines(text string) string { return strings.Map(acrossLines, text) }

// NewWriter applies [Lines] to a stream. Closing it does not close w.
func NewWriter(w io.Writer) io.WriteCloser { return transform.NewWriter(w, runes.Map(acrossLines)) }

func withinLine(r rune) rune {
	switch {
	case r == '\t' || r == '\n' || r == '\r' || unicode.In(r, unicode.Zl, unicode.Zp):
		return ' '
	case isControl(r):
		return unicode.ReplacementChar
	}
	return r
}

func acrossLines(r rune) rune {
	if r == '\n' {
		return r
	}
	return withinLine(r)
}

func isControl(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) }

// JSON writes value and a line feed, on one line if indent is empty. It also
// escapes the control characters that JSON allows as they are.
func JSON(w io.Writer, value any, indent string) error {
	var encoded, escaped strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range encoded.String() {
		if r > '~' && isControl(r) {
			fmt.Fprintf(&escaped, `\u%04x`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	_, err := io.WriteString(w, escaped.String())
	return err
}

// Address leaves enough of a device token or other address to recognise it, and
// too little to use it.
func Address(address string) string {
	const longestHost = 60
	address = strings.TrimSpace(address)
	var subscription struct{ Endpoint string }
	if json.Unmarshal([]byte(address), &subscription) == nil && subscription.Endpoint != "" {
		address = subscription.Endpoint
	}
	if target, err := url.Parse(address); err == nil && target.Host != "" {
		return Clip(target.Host, longestHost) + "/…"
	}
	if name, domain, isEmail := strings.Cut(address, "@"); isEmail && name != "" {
		letters := []rune(name)
		return string(letters[:min(2, len(letters)/2)]) + "…@" + Clip(domain, longestHost)
	}
	letters := []rune(address)
	shown := min(6, len(letters)/4)
	return string(letters[:shown]) + "…" + string(letters[len(letters)-shown:])
}

// Clip cuts text that has more bytes than the limit, and marks the cut.
func Clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

// Number writes commas between the thousands.
func Number(n int) string {
	digits := strconv.Itoa(n)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Percent rounds down to a tenth, so that it says 100% only of the whole.
func Percent(part, whole int) string {
	if whole <= 0 {
		return "0%"
	}
	return strconv.FormatFloat(float64(part*1000/whole)/10, 'f', -1, 64) + "%"
}
