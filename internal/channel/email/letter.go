package email

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	netmail "net/mail"
	"slices"
	"strings"
	"unicode"

	"github.com/wneessen/go-mail"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// maxSubject keeps even a subject that is one word within a line of 998 bytes.
	maxSubject = 900
	// maxBorrowedSubject is for one taken from the body, for want of a title.
	maxBorrowedSubject = 78
)

var lineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// letter is what a message says. Its subject is one line, and empty without a title.
type letter struct {
	subject, text, html string
	replyTo             *netmail.Address
	headers             headers
}

func readLetter(m outbox.Message) (letter, error) {
	content, err := payload.Parse(m)
	if err != nil {
		return letter{}, err
	}
	block, err := spelling.Block(content, string(provider), payload.EmailKeys, "html")
	if err != nil {
		return letter{}, err
	}
	for key, value := range block.Members() {
		if !slices.Contains(payload.EmailKeys, key) {
			return letter{}, fmt.Errorf("the email block has the key %.40q: it takes only %s", key, strings.Join(payload.EmailKeys, ", "))
		}
		if key != "headers" && !value.IsString() {
			return letter{}, fmt.Errorf("email.%s is %s: it must be a string", key, value.Kind())
		}
	}
	l := letter{
		subject: oneLine(cmp.Or(block.Get("subject").Text(), content.Title())),
		text:    lineBreaks.Replace(cmp.Or(block.Get("text").Text(), content.Body())),
		html:    lineBreaks.Replace(block.Get("html").Text()),
	}
	if all := l.subject + l.text + l.html; all == "" {
		return letter{}, content.NothingFor("email has no text: set title, body or email.html")
	} else if strings.TrimSpace(all) == "" {
		return letter{}, errors.New("there is no text but white space: set title, body or email.html")
	}
	if l.headers, err = readHeaders(m.Headers, block.Get("headers")); err != nil {
		return letter{}, err
	}
	replyTo := cmp.Or(block.Get("reply_to").Text(), l.headers[replyToHeader])
	delete(l.headers, replyToHeader)
	if replyTo != "" {
		if l.replyTo, err = parseMailbox(replyTo); err != nil {
			return letter{}, fmt.Errorf("email.reply_to %w: write it as name@example.com", err)
		}
	}
	return l, nil
}

// oneLine leaves nothing that could end a header.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return r == ' ' || unicode.IsControl(r) || unicode.In(r, unicode.Zl, unicode.Zp)
	}), " ")
}

func (l letter) shownSubject() string {
	if l.subject != "" {
		return l.subject
	}
	firstLine, _, _ := strings.Cut(strings.TrimSpace(l.text), "\n")
	subject, _ := payload.Crop(oneLine(firstLine), maxBorrowedSubject, nil)
	return subject
}

func (s *sender) compose(m outbox.Message) (envelope, error) {
	to, err := parseMailbox(m.DeviceToken)
	if err != nil {
		return envelope{}, verdict.Errorf(outbox.CodeInvalidToken, "device_token %w: write it as name@example.com", err)
	}
	l, err := readLetter(m)
	if err != nil {
		return envelope{}, err
	}
	subject, cropped := payload.Crop(l.shownSubject(), maxSubject, nil)
	if cropped && s.failOversize {
		return envelope{}, verdict.Errorf(outbox.CodePayloadTooLarge, "the subject takes %d bytes, over the limit of %d: shorten it", len(l.subject), maxSubject)
	}
	_, domain, _ := strings.Cut(s.from.Address, "@")
	e := envelope{to: to.Address, messageID: "<" + m.ID + "@" + domain + ">", cropped: cropped, utf8: !isASCII(s.from.Address + to.Address)}

	msg := mail.NewMsg(mail.WithNoDefaultUserAgent())
	msg.FromMailAddress(s.from)
	msg.ToMailAddress(to)
	if l.replyTo != nil {
		msg.ReplyToMailAddress(l.replyTo)
		e.utf8 = e.utf8 || !isASCII(l.replyTo.Address)
	}
	msg.SetGenHeader(mail.HeaderMessageID, e.messageID)
	// It keeps out-of-office replies away.
	msg.SetGenHeader("Auto-Submitted", "auto-generated")
	msg.Subject(literal(subject))
	switch {
	case l.html == "":
		msg.SetBodyString(mail.TypeTextPlain, cmp.Or(l.text, l.subject))
	case l.text == "":
		msg.SetBodyString(mail.TypeTextHTML, l.html)
	default:
		msg.SetBodyString(mail.TypeTextPlain, l.text)
		msg.AddAlternativeString(mail.TypeTextHTML, l.html)
	}
	own, err := l.headers.lines()
	if err != nil {
		return envelope{}, err
	}
	content := bytes.NewBufferString(own)
	if _, err := msg.WriteTo(content); err != nil {
		return envelope{}, fmt.Errorf("write the message: %w", err)
	}
	e.content = content.Bytes()
	return e, nil
}

// literal encodes a subject that looks encoded already. Left as it is, a mail
// program would decode it into other text, line breaks included.
func literal(subject string) string {
	if !strings.Contains(subject, "=?") {
		return subject
	}
	const runesPerWord = 11 // of up to 4 bytes, in an encoded word of up to 75
	var words []string
	for piece := range slices.Chunk([]rune(subject), runesPerWord) {
		words = append(words, "=?UTF-8?b?"+base64.StdEncoding.EncodeToString([]byte(string(piece)))+"?=")
	}
	return strings.Join(words, " ")
}
