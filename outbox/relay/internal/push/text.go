package push

import (
	"strings"
	"unicode"
)

// MaxReasonBytes bounds what is written to last_error.
const MaxReasonBytes = 1000

// CleanText gives one line of valid UTF-8, of at most limit bytes.
func CleanText(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit-len("…")] + "…"
	}
	return strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' && (unicode.IsControl(c) || unicode.In(c, unicode.Bidi_Control, unicode.Zl, unicode.Zp)) {
			return ' '
		}
		return c
	}, strings.ToValidUTF8(text, ""))
}
