package devicefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// wrapperBytes is how far into an object its array of devices may start.
const wrapperBytes = 4096

var (
	preamble = regexp.MustCompile(`^(\s|\x{A0}|(//|#|\x60)[^\r\n]*)*`)
	// document matches an array, or an object that goes on in the next line.
	document = regexp.MustCompile(`^(\[[\s\x{A0}]*([{\]"/]|$)|\{[^\r\n]*[\r\n][\s\x{A0}]*")`)
	// wrapper matches an object up to its array of devices, as APIs and Parse's export give them.
	wrapper = regexp.MustCompile(`(?i)^(\{([^\[]*?)"(?:results?|data|items?|rows|records|docs|documents|devices|device_?tokens|tokens|` +
		`installations|players|channels|subscriptions)"\s*:\s*\[)[\s\x{A0}]*[{\]]`)
	jsonKey = regexp.MustCompile(`"([^"]*)"\s*:`)
)

func isDocument(input *bufio.Reader, names *layout) bool {
	head, _ := input.Peek(wrapperBytes) // A read error comes again.
	head = head[len(preamble.Find(head)):]
	return document.Match(head) || wrapperLength(head, names) > 0
}

// wrapperLength is 0 for an object that may itself be a device or a user.
func wrapperLength(head []byte, names *layout) int {
	found := wrapper.FindSubmatch(head)
	if found == nil {
		return 0
	}
	// Each of Parse's devices has "channels": [].
	if bytes.HasSuffix(found[0], []byte("]")) && bytes.Contains(found[1][len(found[2]):], []byte("channels")) {
		return 0
	}
	for _, key := range jsonKey.FindAllSubmatch(found[2], -1) {
		if c := names.meaning(string(key[1])); c.field != fieldNone && c.column != typeColumn || c.hint == hintOwner {
			return 0
		}
	}
	return len(found[1])
}

// jsonScanner cuts a document of any size into its devices. Unlike json.Decoder
// it counts lines, bounds each device, and goes on after one that is malformed.
type jsonScanner struct {
	input              *bufio.Reader
	names              *layout
	notes              *notes
	line               int
	inArray, inWrapper bool
}

func (s *jsonScanner) next() (line, error) {
	for {
		head, err := s.input.Peek(2)
		if len(head) == 0 {
			return line{}, s.stopped(s.line, err, s.inArray)
		}
		switch b := head[0]; {
		case b <= ' ' || b == ',' || b >= 0x80: // The last are no-break spaces and byte-order marks.
			s.discard(1)
		case b == '#' || b == '`' || string(head) == "//": // A comment, or Markdown's fence.
			for head, _ = s.input.Peek(1); len(head) > 0 && head[0] != '\n' && head[0] != '\r'; head, _ = s.input.Peek(1) {
				s.discard(1)
			}
		case b == '[' && !s.inArray:
			s.inArray = true
			s.discard(1)
		case b == ']' && s.inArray:
			if err := s.endArray(); err != nil {
				return line{}, err
			}
		case b == '{' && !s.inArray && s.enterWrapper():
		default:
			return s.value(0)
		}
	}
}

func (s *jsonScanner) enterWrapper() bool {
	head, _ := s.input.Peek(wrapperBytes)
	length := wrapperLength(head, s.names)
	s.discard(length)
	s.inArray, s.inWrapper = length > 0, length > 0
	return length > 0
}

func (s *jsonScanner) endArray() error {
	s.discard(1)
	wrapped := s.inWrapper
	if s.inArray, s.inWrapper = false, false; !wrapped {
		return nil
	}
	rest, err := s.value(1)
	if rest.tooLong || strings.Contains(rest.text, "[") {
		s.notes.add(rest.number, "another array follows the devices, and is not read: import it as a file of its own")
	}
	return err
}

// value reads to the end of a value, or of the objects that are open.
func (s *jsonScanner) value(depth int) (line, error) {
	l := line{number: s.line, ended: true}
	var text []byte
	for inString, escaped := false, false; ; {
		b, err := s.input.ReadByte()
		if err != nil {
			return line{}, s.stopped(l.number, err, true)
		}
		if l.tooLong = len(text) == maxLineBytes; !l.tooLong {
			text = append(text, b)
		}
		switch {
		case b == '\n' && inString:
			return line{}, fmt.Errorf("line %d has a quote that is not closed, so the rest of the file cannot be read: close it", s.line)
		case b == '\n':
			s.line++
		case escaped:
			escaped = false
		case inString:
			inString, escaped = b != '"', b == '\\'
		case b == '"':
			inString = true
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
		}
		if after, _ := s.input.Peek(1); depth <= 0 && !inString && (bytes.ContainsAny(after, ",]\r\n") || strings.IndexByte(`}]"`, b) >= 0) {
			l.text = asUTF8(string(text), l.number, s.notes)
			return l, nil
		}
	}
}

func (s *jsonScanner) discard(n int) {
	skipped, _ := s.input.Peek(n) // They have been peeked at.
	s.line += bytes.Count(skipped, []byte("\n"))
	_, _ = s.input.Discard(n)
}

func (s *jsonScanner) stopped(line int, err error, early bool) error {
	switch {
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("read line %d: %w", line, err)
	case early:
		return fmt.Errorf("the JSON does not end after line %d: the file was cut short, or lacks a bracket there", line)
	}
	return io.EOF
}
