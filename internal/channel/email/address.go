package email

import (
	"errors"
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const (
	maxAddress = 254
	maxName    = 200
)

// parseMailbox reads one address, with or without a name, and gives its domain
// in ASCII. The result is safe in a command and in a header.
func parseMailbox(text string) (*mail.Address, error) {
	if text == "" {
		return nil, errors.New("is missing")
	}
	errNoAddress := errors.New("is not one email address")
	if len(text) > maxAddress+maxName || strings.ContainsFunc(text, unicode.IsControl) {
		return nil, errNoAddress
	}
	mailbox, err := mail.ParseAddress(text)
	if err != nil {
		return nil, errNoAddress
	}
	local, domain, _ := strings.Cut(mailbox.Address, "@")
	if !isASCII(domain) {
		domain, err = idna.Lookup.ToASCII(domain)
	}
	mailbox.Address = local + "@" + domain
	// The parser takes the quotes off a local part, which a command would need.
	again, againErr := mail.ParseAddress(mailbox.Address)
	if err != nil || againErr != nil || again.Address != mailbox.Address || len(mailbox.Address) > maxAddress ||
		strings.ContainsFunc(mailbox.Address, unicode.IsSpace) {
		return nil, errNoAddress
	}
	return mailbox, nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}
