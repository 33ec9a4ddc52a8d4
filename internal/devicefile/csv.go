package devicefile

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

var (
	errQuote = errors.New(`a quote is not closed, or text follows it: quote the whole cell, and write a quote within it as ""`)
	// tokenLike tells a device's line from a title.
	tokenLike = regexp.MustCompile(`[A-Za-z0-9_:-]{64}|<[0-9a-fA-F ]{64,}>`)
)

type header struct {
	separator rune
	names     []string
	columns   []column // The zero column is ignored.
	known     int
}

// readHeader reports whether text names a token column, and picks the separator
// under which it names the most.
func readHeader(text string, l *layout) (best header, found bool) {
	for _, separator := range ",;\t|" {
		names, err := newSplitter(separator).split(text)
		if err != nil {
			continue
		}
		h := header{separator: separator, names: names}
		hasToken := false
		for _, name := range names {
			c := l.meaning(name).column
			h.columns = append(h.columns, c)
			hasToken = hasToken || c.field == fieldToken
			if c.field != fieldNone {
				h.known++
			}
		}
		if hasToken && (h.known > best.known || h.known == best.known && len(names) > len(best.names)) {
			best, found = h, true
		}
	}
	return best, found
}

func (h header) check(options ImportOptions) error {
	for i, c := range h.columns {
		if c.field != fieldNone && slices.Contains(h.columns[:i], c) {
			return fmt.Errorf("the header has the column %q twice: remove one", trim(h.names[i]))
		}
	}
	namesPlatform := slices.ContainsFunc(h.columns, func(c column) bool { return c.field == fieldPlatform || c.field == fieldProvider })
	if !namesPlatform && options.Platform == "" && options.Provider == "" {
		return errors.New("the file has no platform column: give --platform, or --map COLUMN=platform")
	}
	return nil
}

type csvReader struct {
	lines    *lineReader
	header   header
	columns  []*fileColumn
	splitter *splitter
	// headerLine is 0 for a bare list of tokens.
	headerLine int
}

func csvSource(lines *lineReader, options ImportOptions, names *layout) (source, error) {
	r := &csvReader{lines: lines}
	for i := range lookAhead {
		l, err := lines.peek(i)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil && r.headerLine == 0 {
			return nil, err
		}
		if h, found := readHeader(l.text, names); found && h.known > r.header.known {
			r.header, r.headerLine = h, l.number
		}
	}
	if r.headerLine == 0 {
		first, _ := lines.peek(0) // The caller has seen it.
		if !tokenLike.MatchString(first.text) || strings.ContainsAny(trim(first.text), ",;\t|") {
			return nil, fmt.Errorf("no header in the first %d lines names the tokens: add a line such as device_token,platform,user_id, "+
				"or give --map COLUMN=device_token", lookAhead)
		}
		r.header, _ = readHeader("device_token", names)
	}
	for _, name := range r.header.names {
		r.columns = append(r.columns, names.column(name))
	}
	if err := cmp.Or(names.checkMapped(), r.header.check(options)); err != nil {
		return nil, err
	}
	r.splitter = newSplitter(r.header.separator)
	return r.next, nil
}

func (r *csvReader) next() (entry, error) {
	for {
		first, err := r.lines.peek(0)
		if err != nil {
			return entry{}, err
		}
		if first.number <= r.headerLine {
			r.lines.skip(1)
			if first.number < r.headerLine && tokenLike.MatchString(first.text) {
				return entry{line: first.number, problem: errors.New("the line is above the header: move the header to the top")}, nil
			}
			continue
		}
		values, last, problem := r.record(first)
		if problem != nil {
			return entry{line: first.number, problem: problem}, nil //nolint:nilerr // Only this line is lost.
		}
		filled := len(values)
		for filled > 0 && trim(values[filled-1]) == "" {
			filled--
		}
		if filled == 0 || first.blank() || slices.Equal(values, r.header.names) {
			continue
		}
		e := entry{line: first.number}
		// Some programs drop a row's empty cells at its end. But a short row at the
		// end of the file may have been cut, and a lone word is a note or a total.
		short := len(values) < len(r.header.names) && (!last.ended || len(values) == 1 && !tokenLike.MatchString(values[0]))
		if short || filled > len(r.header.names) {
			e.problem = fmt.Errorf("the line has %d of the header's %d cells: complete it, and quote any cell that holds %q",
				len(values), len(r.header.names), r.header.separator)
			return e, nil
		}
		for i, cell := range values[:filled] {
			value, isText := unguard(cell)
			e.cells.set(r.columns[i], value, isText)
		}
		e.cells.oneSignal = slices.Contains(r.header.columns, oneSignalToken)
		return e, nil
	}
}

// record reads the row that starts at first. If its quotes do not add up, only
// that line is used up, so that a stray quote does not swallow the lines below.
func (r *csvReader) record(first line) (values []string, last line, err error) {
	if first.tooLong {
		r.lines.skip(1)
		return nil, first, errLongLine
	}
	text, last, used := first.text, first, 1
	values, err = r.splitter.split(text)
	for err != nil && strings.Count(text, `"`)%2 == 1 && used < lookAhead && len(text) < maxLineBytes {
		more, readErr := r.lines.peek(used)
		if readErr != nil || more.tooLong {
			break
		}
		lineBreak := "\n"
		if more.afterCR {
			lineBreak = "\r"
		}
		text, last, used = text+lineBreak+more.text, more, used+1
		if strings.Contains(more.text, `"`) {
			values, err = r.splitter.split(text)
		}
	}
	if err != nil {
		r.lines.skip(1)
		return nil, first, errQuote
	}
	r.lines.skip(used)
	return values, last, nil
}

// splitter parses one row at a time, with one buffer.
type splitter struct {
	separator rune
	buffer    *bufio.Reader
}

func newSplitter(separator rune) *splitter {
	return &splitter{separator: separator, buffer: bufio.NewReader(nil)}
}

func (s *splitter) split(text string) ([]string, error) {
	if !strings.Contains(text, `"`) {
		return strings.Split(text, string(s.separator)), nil
	}
	values, err := s.parse(text, false)
	if errors.Is(err, csv.ErrBareQuote) {
		return s.parse(text, true) // As in iPad 11", or JSON between tabs.
	}
	return values, err
}

func (s *splitter) parse(text string, lazy bool) ([]string, error) {
	s.buffer.Reset(strings.NewReader(text))
	reader := csv.NewReader(s.buffer)
	reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = s.separator, lazy, s.separator != '\t'
	return reader.Read()
}
