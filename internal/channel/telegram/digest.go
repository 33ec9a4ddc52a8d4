package telegram

import (
	"regexp"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel/digest"
	"github.com/pushrelay/pushrelay/outbox"
)

const separator = "\n\n"

// Digest joins the texts of messages whose other fields are the same.
func (s *sender) Digest(waiting []outbox.Message) (outbox.Message, int) {
	var merged note
	n := 0
	for _, m := range waiting {
		next, err := readNote(m)
		if err != nil || length(next.text) > maxText || !next.canMerge() {
			break
		}
		if n > 0 {
			next.text = merged.text + separator + next.text
			if next.fields != merged.fields || length(next.text) > maxText {
				break
			}
		}
		merged = next
		n++
	}
	return digest.Merge(waiting, n, provider, merged.block())
}

// canMerge is false of a field that belongs to one message, such as a keyboard,
// and of markup that might make Telegram refuse the whole digest.
func (n note) canMerge() bool {
	for key := range n.fields.Members() {
		switch key {
		case "parse_mode", "disable_notification", "protect_content", "message_thread_id", "business_connection_id",
			"link_preview_options", "disable_web_page_preview":
		default:
			return false
		}
	}
	switch n.parseMode() {
	case "":
		return true
	case "html":
		return isSimpleHTML(n.text)
	case "markdownv2":
		// Side by side, these two marks mean something else.
		return simpleMarkdownV2.MatchString(n.text) && !strings.Contains(n.text, "__") && !strings.Contains(n.text, "``")
	case "markdown":
		return simpleMarkdown.MatchString(n.text) && !strings.Contains(n.text, "``")
	}
	return false
}

// These take only markup that is plainly right. What they miss goes alone.
var (
	simpleMarkdownV2 = flatMarkup(`(?:\\[!-~]|[^_*\[\]()~\x60>#+=|{}.!\\-])`, `\*`, `_`, `~`, `\|\|`)
	simpleMarkdown   = flatMarkup(`[^_*\[\]\x60\\]`, `\*`, `_`)

	htmlTag = regexp.MustCompile(`^<(?:/([a-z-]+)|(b|strong|i|em|u|ins|s|strike|del|code|pre|blockquote|tg-spoiler)|(a) href="https?://[^"<>\s]+")>`)
)

// flatMarkup matches plain characters, spans of them between marks, code and links.
func flatMarkup(plain string, marks ...string) *regexp.Regexp {
	forms := []string{plain, `\x60[^\x60\\]+\x60`, `\[` + plain + `+\]\(https?://[^)\\\s]+\)`}
	for _, mark := range marks {
		forms = append(forms, mark+plain+"+"+mark)
	}
	return regexp.MustCompile(`^(?:` + strings.Join(forms, "|") + `)*$`)
}

func isSimpleHTML(text string) bool {
	// A numeric entity can name half of a surrogate pair.
	if strings.Contains(strings.NewReplacer("&#39;", "", "&#34;", "", "&#x27;", "").Replace(text), "&#") {
		return false
	}
	var open []string
	for at := strings.IndexByte(text, '<'); at >= 0; at = strings.IndexByte(text, '<') {
		tag := htmlTag.FindStringSubmatch(text[at:])
		switch {
		case tag == nil:
			return false
		case tag[1] == "":
			open = append(open, tag[2]+tag[3])
		case len(open) == 0 || open[len(open)-1] != tag[1]:
			return false
		default:
			open = open[:len(open)-1]
		}
		text = text[at+len(tag[0]):]
	}
	return len(open) == 0
}
