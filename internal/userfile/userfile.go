// Package userfile reads a campaign's audience from a file: one user id a line, or
// CSV with a header that names the column.
package userfile

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/runes"
	"golang.org/x/text/transform"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/textfile"
)

const (
	// longestID is the registry's limit, in characters.
	longestID = 255
	// headerLines is how far down a header is looked for, since an export may have a title above it.
	headerLines = 20
	// maxLineBytes keeps a file without line ends from filling the memory.
	maxLineBytes = 1 << 20
	separators   = ",;\t|"
)

var (
	userIDHeader = regexp.MustCompile(`(?i)^user[ _-]?ids?$`)
	// These could also be a user's id, so they are a header only on the first line.
	shortHeader = regexp.MustCompile(`(?i)^(id|users?|uid)$`)
	// A spreadsheet or a data frame has taken the id for a number, and may have lost digits.
	rewrittenNumber = regexp.MustCompile(`^(\d[.,]\d+[eE]\+\d+|\d+\.0+)$`)
)

// layout is where the ids are.
type layout struct {
	separator rune
	// headerLine is counted from 1, and is 0 without a header.
	headerLine, column, columns int
}

// Read calls add with each id, and stops at add's first error.
func Read(source io.Reader, add func(id string) error) error {
	text := bufio.NewReaderSize(textfile.NewReader(source), 64<<10)
	head, err := text.Peek(text.Size())
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	source = text
	switch start := bytes.TrimSpace(head); {
	case bytes.ContainsRune(head, 0) || bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return errors.New("it is not text: unpack it, or save it as CSV")
	case bytes.HasPrefix(start, []byte("[")) || bytes.HasPrefix(start, []byte(`{"`)):
		return errors.New("it is JSON: write one id a line, as jq -r '.[]' does")
	case !bytes.ContainsRune(head, '\n'): // Excel for Mac can end lines with a carriage return alone.
		head = bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
		source = transform.NewReader(text, runes.Map(func(r rune) rune {
			if r == '\r' {
				return '\n'
			}
			return r
		}))
	}
	return findLayout(string(head)).read(&lineLimit{source: source}, add)
}

func findLayout(head string) layout {
	lines := strings.SplitN(head, "\n", headerLines+1)
	lines = lines[:min(len(lines), headerLines)]
	for i, line := range lines {
		if l, found := asHeader(line, i+1, userIDHeader); found {
			return l
		}
	}
	if first := slices.IndexFunc(lines, func(line string) bool { return trim(line) != "" }); first >= 0 {
		if l, found := asHeader(lines[first], first+1, shortHeader); found {
			return l
		}
	}
	return layout{separator: ',', columns: 1}
}

func asHeader(line string, number int, name *regexp.Regexp) (best layout, found bool) {
	for _, separator := range separators {
		cells, _ := newReader(strings.NewReader(line), separator).Read()
		column := slices.IndexFunc(cells, func(cell string) bool { return name.MatchString(trim(cell)) })
		if column >= 0 && len(cells) > best.columns {
			best, found = layout{separator, number, column, len(cells)}, true
		}
	}
	return best, found
}

func newReader(source io.Reader, separator rune) *csv.Reader {
	reader := csv.NewReader(source)
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	reader.LazyQuotes, reader.TrimLeadingSpace = true, separator != '\t'
	return reader
}

func (l layout) read(source io.Reader, add func(string) error) error {
	reader := newReader(source, l.separator)
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		line, _ := reader.FieldPos(0)
		if line <= l.headerLine {
			continue
		}
		id, err := l.idIn(cells)
		if err != nil {
			return fmt.Errorf("line %d %w", line, err)
		}
		if id != "" {
			if err := add(id); err != nil {
				return err
			}
		}
	}
}

// idIn's error reads on from the number of the line.
func (l layout) idIn(cells []string) (string, error) {
	if l.column >= len(cells) {
		return "", nil
	}
	id := trim(cells[l.column])
	extra := slices.ContainsFunc(cells[min(l.columns, len(cells)):], func(cell string) bool { return trim(cell) != "" })
	switch {
	case l.headerLine == 0 && (extra || strings.ContainsAny(id, ";\t")):
		return "", errors.New("has several values: give one id a line, or add a header that names the column user_id")
	case extra:
		return "", errors.New("has more values than the header has columns: put a value that holds the separator in double quotes")
	case !utf8.ValidString(id) || strings.ContainsAny(id, "\x00\uFFFD"):
		return "", errors.New("is not UTF-8: save the file in that encoding")
	case strings.ContainsRune(id, '\n'):
		return "", errors.New("has a quote that is not closed: close it")
	case utf8.RuneCountInString(id) > longestID:
		return "", errors.New("is longer than 255 characters, which no user's id is: give one id a line")
	case rewrittenNumber.MatchString(id):
		return "", fmt.Errorf("has %s, which looks like an id that was rewritten as a number: export the column as text", display.Clip(id, 40))
	}
	return id, nil
}

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r) })
}

// lineLimit fails once a line has passed maxLineBytes.
type lineLimit struct {
	source io.Reader
	length int
}

func (l *lineLimit) Read(p []byte) (int, error) {
	n, err := l.source.Read(p)
	if end := bytes.LastIndexByte(p[:n], '\n'); end >= 0 {
		l.length = n - end
	} else if l.length += n; l.length > maxLineBytes {
		return 0, errors.New("a line is over 1 MiB: give one id a line")
	}
	return n, err
}
