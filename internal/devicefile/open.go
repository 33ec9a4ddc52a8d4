package devicefile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

var jsonObject = regexp.MustCompile(`^\{\s*("|\}|$)`)

// open finds out what kind of file r is.
func open(r io.Reader, options ImportOptions, names *layout, notes *notes) (source, Format, error) {
	r, err := unpack(r)
	if err != nil {
		return nil, "", err
	}
	input := bufio.NewReaderSize(textfile.NewReader(r), 64<<10)
	if options.Format != CSV && isDocument(input, names) {
		scanner := &jsonScanner{input: input, names: names, notes: notes, line: 1}
		return jsonSource(scanner.next, names), JSON, nil
	}

	lines := &lineReader{input: input, notes: notes}
	first, err := lines.peek(0)
	for err == nil && first.blank() {
		lines.skip(1)
		first, err = lines.peek(0)
	}
	switch givenJSON := options.Format == JSONL || options.Format == JSON; {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, "", err
	// An empty registry is exported as no lines.
	case givenJSON, options.Format == "" && lines.holdJSON(names):
		return jsonSource(lines.nextFilled, names), JSONL, nil
	case err != nil:
		return nil, "", errors.New("the file is empty")
	}
	next, err := csvSource(lines, options, names)
	return next, CSV, err
}

func unpack(r io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(r)
	magic, _ := buffered.Peek(4) // A read error comes again on the first Read.
	switch {
	case string(magic) == "PK\x03\x04" || string(magic) == "\xd0\xcf\x11\xe0":
		return nil, errors.New("the file is a workbook or a zip archive: save or unpack it as CSV")
	case string(magic) == "\xff\xfe\x00\x00" || string(magic) == "\x00\x00\xfe\xff":
		return nil, errors.New("the file is UTF-32: save it as UTF-8")
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("unpack the file: %w", err)
		}
		return unpacked, nil
	}
	return buffered, nil
}

// holdJSON looks past the first line, which may be a comment or cut short.
func (r *lineReader) holdJSON(names *layout) bool {
	for i := range lookAhead {
		l, err := r.peek(i)
		if err != nil {
			break
		}
		if jsonObject.MatchString(trim(l.text)) {
			return true
		}
		if _, found := readHeader(l.text, names); found {
			break
		}
	}
	return false
}

func (r *lineReader) nextFilled() (line, error) {
	for {
		l, err := r.peek(0)
		if err != nil {
			return l, err
		}
		if r.skip(1); !l.blank() {
			return l, nil
		}
	}
}
