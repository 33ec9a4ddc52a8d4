package email

import (
	"errors"
	"net/mail"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const (
	maxAddress = 254
	maxName    = 200
)

var misplacedDot = regexp.MustCompile(`^\.|\.\.|\.@|@\.|\.$`)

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
	switch {
	case err != nil && misplacedDot.MatchString(text):
		return nil, errors.New("is not valid, since it has two dots in a row, or a dot at either end or beside its @")
	case err != nil:
		return nil, errNoAddress
	}
	local, domain, _ := strings.Cut(mailbox.Address, "@")
	if !isASCII(domain) {
		if domain, err = idna.Lookup.ToASCII(domain); err != nil {
			return nil, errors.New("is not valid, since its domain has a character that no domain can have")
		}
	}
	mailbox.Address = local + "@" + domain
	// The parser takes the quotes off a local part, which a command would need.
	again, againErr := mail.ParseAddress(mailbox.Address)
	if againErr != nil || again.Address != mailbox.Address || len(mailbox.Address) > maxAddress ||
		strings.ContainsFunc(mailbox.Address, unicode.IsSpace) {
		return nil, errNoAddress
	}
	return mailbox, nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}
