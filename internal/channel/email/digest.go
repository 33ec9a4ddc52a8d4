package email

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/pushrelay/pushrelay/internal/channel/digest"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// maxDigest bounds the text and HTML together. Gmail clips a message at about 100 kB.
	maxDigest = 96 << 10
	// encodingGrowth is how many times larger quoted-printable can make a text.
	encodingGrowth = 4
	headerRoom     = 4 << 10

	textSeparator = "\n\n* * *\n\n"
	htmlSeparator = "\n<hr>\n"
)

// item is one message's part of a digest.
type item struct {
	letter
	asText, asHTML string
	// frame is the start of its HTML document up to the body's content, with its styles.
	frame string
}

// Digest lists messages that have the same Reply-To and headers and, if they have HTML, the same styles.
func (s *sender) Digest(waiting []outbox.Message) (outbox.Message, int) {
	room := maxDigest
	if limit := int(s.maxSize.Load()); limit > 0 {
		room = min(room, (limit-headerRoom)/encodingGrowth)
	}
	var first item
	var frame string
	var texts, pages []string
	textSize, htmlSize := 0, 0
	for i, m := range waiting {
		next, ok := readItem(m)
		if i == 0 {
			first = next
		}
		if !ok || next.replyAddress() != first.replyAddress() || !maps.Equal(next.headers, first.headers) ||
			frame != "" && next.frame != "" && next.frame != frame {
			break
		}
		nextFrame := cmp.Or(frame, next.frame)
		textSize += len(next.asText) + len(textSeparator)
		htmlSize += len(next.asHTML) + len(htmlSeparator)
		if textSize > room || nextFrame != "" && textSize+len(nextFrame)+htmlSize > room {
			break
		}
		frame, texts, pages = nextFrame, append(texts, next.asText), append(pages, next.asHTML)
	}

	more := fmt.Sprintf(" (+%d)", len(texts)-1)
	subject, _ := payload.Crop(first.shownSubject(), maxSubject-len(more), nil)
	var block payload.Object
	block.AddText("subject", subject+more)
	block.AddText("text", strings.Join(texts, textSeparator))
	block.AddText("reply_to", first.replyAddress())
	var own payload.Object
	for name, value := range first.headers {
		own.AddText(name, value)
	}
	block.Add("headers", own.JSON())
	if frame != "" {
		block.AddText("html", frame+strings.Join(pages, htmlSeparator)+"</body></html>")
	}
	return digest.Merge(waiting, len(texts), provider, block.JSON())
}

func (l letter) replyAddress() string {
	if l.replyTo == nil {
		return ""
	}
	return l.replyTo.String()
}

func readItem(m outbox.Message) (it item, ok bool) {
	l, err := readLetter(m)
	if err != nil || len(l.subject) > maxSubject || len(l.text)+len(l.html) > maxDigest {
		return item{}, false
	}
	it = item{letter: l, asText: strings.Trim(l.subject+"\n"+l.text, "\n")}
	if l.subject != "" {
		it.asHTML = "<h3>" + html.EscapeString(l.subject) + "</h3>"
	}
	if l.html == "" {
		it.asHTML += "<p>" + strings.ReplaceAll(html.EscapeString(l.text), "\n", "<br>") + "</p>"
		return it, true
	}
	frame, body, ok := splitPage(l.html)
	it.frame, it.asHTML = frame, it.asHTML+body
	return it, ok
}

// splitPage writes a page anew, so that a tag or a comment left open cannot
// swallow the messages after it.
func splitPage(page string) (frame, body string, ok bool) {
	document, err := html.Parse(strings.NewReader(page))
	if err != nil {
		return "", "", false
	}
	var bodyNode *html.Node
	for _, node := range slices.Collect(document.Descendants()) {
		switch inBody := bodyNode != nil; {
		case node.Namespace != "":
		case node.DataAtom == atom.Body:
			bodyNode = node
		case node.DataAtom == atom.Title && !inBody:
			node.Parent.RemoveChild(node)
		case node.DataAtom == atom.Plaintext, node.DataAtom == atom.Style && inBody:
			return "", "", false // It would reach into the other messages.
		}
	}
	if bodyNode == nil {
		return "", "", false
	}
	var content, rest strings.Builder
	for child := bodyNode.FirstChild; child != nil; child = bodyNode.FirstChild {
		if html.Render(&content, child) != nil {
			return "", "", false
		}
		bodyNode.RemoveChild(child)
	}
	if html.Render(&rest, document) != nil {
		return "", "", false
	}
	frame, _, ok = strings.Cut(rest.String(), "</body></html>")
	return frame, content.String(), ok
}
