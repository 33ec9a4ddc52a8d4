package devicefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

const (
	maxLineBytes = 256 << 10
	// lookAhead bounds the search for a header, and for a cell's closing quote.
	lookAhead = 50
)

var errLongLine = errors.New("the line is longer than 256 KiB: give one device a line")

type line struct {
	number  int
	text    string // Empty when tooLong.
	tooLong bool
	ended   bool
	// afterCR is set if a CR without an LF ended the line before.
	afterCR bool
}

// blank is also true of the fence around text that was copied from Markdown.
func (l line) blank() bool {
	return !l.tooLong && (trim(l.text) == "" || strings.HasPrefix(l.text, "```"))
}

// lineReader splits at LF, CRLF and CR. Unlike bufio.Scanner it goes on after a
// line that is too long, and it can look ahead.
type lineReader struct {
	input   *bufio.Reader
	notes   *notes
	ahead   []line
	count   int
	afterCR bool
	err     error
}

// peek returns the line i places ahead, or io.EOF.
func (r *lineReader) peek(i int) (line, error) {
	for len(r.ahead) <= i && r.err == nil {
		r.read()
	}
	if i < len(r.ahead) {
		return r.ahead[i], nil
	}
	return line{}, r.err
}

// skip drops lines that have been peeked at.
func (r *lineReader) skip(n int) { r.ahead = r.ahead[n:] }

func (r *lineReader) read() {
	var text strings.Builder
	l := line{number: r.count + 1, afterCR: r.afterCR}
	for !l.ended {
		if _, err := r.input.Peek(1); err != nil {
			if !errors.Is(err, io.EOF) {
				// What was read of this line may be half a token.
				r.err = fmt.Errorf("read line %d: %w", l.number, err)
				return
			}
			if r.err = io.EOF; text.Len() == 0 && !l.tooLong {
				return
			}
			break
		}
		chunk, _ := r.input.Peek(r.input.Buffered())
		used := len(chunk)
		if end := bytes.IndexAny(chunk, "\r\n"); end >= 0 {
			l.ended = end > 0 || chunk[0] != '\n' || !r.afterCR
			l.afterCR = l.afterCR && l.ended
			r.afterCR = chunk[end] == '\r'
			chunk, used = chunk[:end], end+1
		} else {
			r.afterCR = false
		}
		if l.tooLong = l.tooLong || text.Len()+len(chunk) > maxLineBytes; !l.tooLong {
			text.Write(chunk)
		}
		_, _ = r.input.Discard(used) // They are buffered.
	}
	if !l.tooLong {
		// Files that were joined have a byte-order mark at each seam.
		l.text = asUTF8(strings.TrimPrefix(text.String(), "\ufeff"), l.number, r.notes)
	}
	r.count++
	r.ahead = append(r.ahead, l)
}

// asUTF8 decodes what Windows and Excel save by default in Western countries.
// Damaged UTF-8 stays as it is, to be refused.
func asUTF8(text string, line int, notes *notes) string {
	if utf8.ValidString(text) || !textfile.IsSingleByte([]byte(text)) {
		return text
	}
	notes.add(line, "the text is not UTF-8, and is read as Windows-1252: if it is in another encoding, save it as UTF-8")
	decoded, _ := charmap.Windows1252.NewDecoder().String(text) // Every byte stands for something.
	return decoded
}
