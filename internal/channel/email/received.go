package email

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"mime/quotedprintable"
	"net/mail"
	"strings"
)

// received is a message as the simulator reads it, by other libraries than wrote it.
type received struct {
	header              mail.Header
	subject, text, html string
}

func readReceived(content string) (r received, err error) {
	for line := range strings.SplitSeq(content, "\r\n") {
		if len(line) > maxLine || strings.ContainsAny(line, "\r\n\x00") {
			return r, errors.New("a line is too long, or has a bare CR, a bare LF or a NUL")
		}
	}
	message, err := mail.ReadMessage(strings.NewReader(content))
	if err != nil {
		return r, err
	}
	r.header = message.Header
	for _, name := range []string{"From", "To", "Date", "Subject", "Message-Id", "Mime-Version", "Content-Type"} {
		if len(r.header[name]) != 1 {
			return r, fmt.Errorf("there must be one %s header", name)
		}
	}
	if link := r.header.Get("List-Unsubscribe"); link != "" && (!strings.HasPrefix(link, "<") || !strings.HasSuffix(link, ">")) {
		return r, errors.New("the links of List-Unsubscribe must be in angle brackets")
	}
	_, dateErr := r.header.Date()
	_, fromErr := r.header.AddressList("From")
	_, toErr := r.header.AddressList("To")
	r.subject, err = new(mime.WordDecoder).DecodeHeader(r.header.Get("Subject"))
	if err := errors.Join(dateErr, fromErr, toErr, err); err != nil {
		return r, err
	}
	return r, r.readPart(r.header, message.Body)
}

func (r *received) readPart(header mail.Header, body io.Reader) error {
	kind, parameters, err := mime.ParseMediaType(header.Get("Content-Type"))
	if err != nil {
		return err
	}
	if strings.HasPrefix(kind, "multipart/") {
		return r.readParts(multipart.NewReader(body, parameters["boundary"]))
	}
	if strings.EqualFold(header.Get("Content-Transfer-Encoding"), "quoted-printable") {
		body = quotedprintable.NewReader(body)
	}
	content, err := io.ReadAll(body)
	text := strings.TrimSuffix(strings.ReplaceAll(string(content), "\r\n", "\n"), "\n")
	if kind == "text/html" {
		r.html = text
	} else {
		r.text = text
	}
	return err
}

func (r *received) readParts(parts *multipart.Reader) error {
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { // A wrapped one is a message that was cut short.
			return nil
		} else if err != nil {
			return err
		}
		if err := r.readPart(mail.Header(part.Header), part); err != nil {
			return err
		}
	}
}
