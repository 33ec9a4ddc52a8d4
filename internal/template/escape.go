package template

import (
	"html"
	"strings"

	"github.com/pushrelay/pushrelay/internal/template/icu"
)

var spaceEntities = strings.NewReplacer(" ", "&#32;", "\t", "&#9;", "\n", "&#10;", "\f", "&#12;", "\r", "&#13;")

// escapeHTML also escapes white space where it could end an attribute that has
// no quotes, as in <a href={url}>.
func escapeHTML(out *strings.Builder, value string) {
	const longestAttribute = 2048
	before := out.String()
	before = before[max(len(before)-longestAttribute, 0):]
	word := before[strings.LastIndexAny(before, " \t\r\n\"'<>")+1:]
	if value = html.EscapeString(value); strings.Contains(word, "=") {
		value = spaceEntities.Replace(value)
	}
	out.WriteString(value)
}

// telegramEscape returns the escape for one text in a parse_mode, or nil.
func telegramEscape(mode string) icu.Escape {
	switch strings.ToLower(mode) {
	case "html":
		return escapeHTML
	case "markdownv2":
		return escapeMarkdownV2
	case "markdown":
		return new(legacyMarkdown).escape
	}
	return nil
}

// escapeMarkdownV2 needs no context: a backslash works in code and in links too.
func escapeMarkdownV2(out *strings.Builder, value string) {
	for i := range len(value) {
		if strings.IndexByte("_*[]()~`>#+-=|{}.!\\", value[i]) >= 0 {
			out.WriteByte('\\')
		}
		out.WriteByte(value[i])
	}
}

// legacyMarkdown escapes for Telegram's first Markdown, where a backslash works
// only outside of an entity, and only an entity's own closing mark ends it.
type legacyMarkdown struct {
	read int
	// closer ends the entity that is open after the bytes that were read.
	closer string
}

// wordJoiner is invisible, and parts characters that would be markup together.
const wordJoiner = "\u2060"

func (m *legacyMarkdown) escape(out *strings.Builder, value string) {
	m.advance(out.String())
	switch m.closer {
	case "":
		for i := range len(value) {
			if strings.IndexByte("_*`[", value[i]) >= 0 {
				out.WriteByte('\\')
			}
			out.WriteByte(value[i])
		}
		if strings.HasSuffix(value, `\`) {
			out.WriteString(wordJoiner)
		}
	case "```":
		out.WriteString(strings.ReplaceAll(value, "`", "`"+wordJoiner))
	case "`":
		out.WriteString(strings.ReplaceAll(value, "`", wordJoiner+"`\\``"+wordJoiner))
	case "]":
		out.WriteString(strings.ReplaceAll(value, "]", "］"))
	case ")":
		out.WriteString(strings.ReplaceAll(value, ")", "%29"))
	default:
		out.WriteString(strings.ReplaceAll(value, m.closer, m.closer+`\`+m.closer+m.closer))
	}
	m.read = out.Len()
}

func (m *legacyMarkdown) advance(text string) {
	for m.read < len(text) {
		rest, step := text[m.read:], 1
		switch {
		case m.closer == "]" && strings.HasPrefix(rest, "]("):
			m.closer, step = ")", 2
		case m.closer != "":
			if strings.HasPrefix(rest, m.closer) {
				m.closer, step = "", len(m.closer)
			}
		case len(rest) > 1 && rest[0] == '\\' && strings.IndexByte("_*`[", rest[1]) >= 0:
			step = 2
		case strings.HasPrefix(rest, "```"):
			m.closer, step = "```", 3
		case rest[0] == '[':
			m.closer = "]"
		case strings.IndexByte("_*`", rest[0]) >= 0:
			m.closer = rest[:1]
		}
		m.read += step
	}
}
