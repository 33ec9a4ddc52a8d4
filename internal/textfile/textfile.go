// Package textfile decodes text as editors and spreadsheets save it.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r as UTF-8 without a byte-order mark. UTF-16 is recognised
// by its mark, or by the zero bytes of two leading ASCII characters. Anything
// else passes unchanged, so that the caller can refuse invalid UTF-8 by line.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(4) // A read error comes again on the first Read.
	unmarked := encoding.Nop
	if len(head) == 4 {
		switch {
		case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
			unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
		case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
			unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
		}
	}
	return transform.NewReader(buffered, unicode.BOMOverride(unmarked.NewDecoder()))
}

// Decode is [NewReader] for text in memory.
func Decode(text []byte) []byte {
	decoded, err := io.ReadAll(NewReader(bytes.NewReader(text)))
	if err != nil {
		return text
	}
	return decoded
}

// IsSingleByte reports text that is not UTF-8 and has no character of UTF-8
// beyond ASCII, as when Windows saves it as "ANSI". UTF-8 that was cut or
// damaged is not such text.
func IsSingleByte(text []byte) bool {
	return !utf8.Valid(text) && !bytes.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError })
}
