package httpapi

import (
	"bytes"
	"errors"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const (
	maxDepth  = 64
	maxDigits = 1000
)

var (
	errTooDeep     = errors.New("is nested over 64 levels deep: flatten it")
	errNotUTF8     = errors.New("is not valid UTF-8: send the body in that encoding")
	errNUL         = errors.New(`has the character \u0000, which PostgreSQL cannot store: remove it`)
	errSurrogate   = errors.New("has half of a surrogate pair, as when text is cut inside an emoji: cut between characters")
	errLongNumber  = errors.New("has a number of over 1,000 digits when written out: send it as a string")
	errLongNumbers = errors.New("has numbers that take the body over 8 MiB when written out: send them as strings")
)

// storageCheck finds, in the values of one body, valid JSON that PostgreSQL
// would refuse or choke on.
type storageCheck struct {
	// digits counts the numbers that have an exponent, as PostgreSQL prints them: without it.
	digits int
}

func (s *storageCheck) check(valid []byte) error {
	if !utf8.Valid(valid) {
		return errNotUTF8
	}
	depth := 0
	for len(valid) > 0 {
		length := 1
		var err error
		switch b := valid[0]; {
		case b == '"':
			length, err = checkString(valid)
		case '0' <= b && b <= '9':
			length, err = s.checkNumber(valid)
		case b == '[', b == '{':
			if depth++; depth > maxDepth {
				err = errTooDeep
			}
		case b == ']', b == '}':
			depth--
		}
		if err != nil {
			return err
		}
		valid = valid[length:]
	}
	return nil
}

// checkString returns the length of the string that text begins with.
func checkString(text []byte) (int, error) {
	const escapeLength = len(`\u0000`)
	escaped := func(at int) rune {
		if !bytes.HasPrefix(text[at:], []byte(`\u`)) {
			return -1
		}
		code, _ := strconv.ParseUint(string(text[at+2:at+escapeLength]), 16, 16)
		return rune(code)
	}
	i := 1
	for text[i] != '"' {
		if text[i] != '\\' {
			i++
			continue
		}
		switch r := escaped(i); {
		case r == 0:
			return 0, errNUL
		case !utf16.IsSurrogate(r):
			i += 2
		case utf16.DecodeRune(r, escaped(i+escapeLength)) == utf8.RuneError:
			return 0, errSurrogate
		default:
			i += 2 * escapeLength
		}
	}
	return i + 1, nil
}

// checkNumber returns the length of the number that text begins with.
func (s *storageCheck) checkNumber(text []byte) (int, error) {
	length := len(text) - len(bytes.TrimLeft(text, "0123456789.eE+-"))
	digits := length
	if e := bytes.IndexAny(text[:length], "eE"); e >= 0 {
		exponent, err := strconv.ParseInt(string(text[e+1:length]), 10, 16)
		if err != nil {
			return 0, errLongNumber
		}
		digits = e + int(max(exponent, -exponent))
		s.digits += digits
	}
	switch {
	case digits > maxDigits:
		return 0, errLongNumber
	case s.digits > jsonhttp.MaxBodyBytes:
		return 0, errLongNumbers
	}
	return length, nil
}
