package push

import (
	"cmp"
	"strings"
	"unicode"

	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxCodeBytes   = 64
	maxReasonBytes = 1000
)

// CleanCode makes a sender's code fit for error_code.
func CleanCode(code outbox.Code) outbox.Code {
	return outbox.Code(CleanText(string(cmp.Or(code, outbox.CodeRejected)), maxCodeBytes))
}

// CleanReason makes a reason fit for last_error.
func CleanReason(reason string) string {
	return cmp.Or(CleanText(reason, maxReasonBytes), "the provider gave no reason")
}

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
