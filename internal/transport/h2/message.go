package h2

import (
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"
)

const (
	// maxHeaderBytes bounds the headers of a request and of an answer, counted
	// as HTTP/2 does: name, value and fieldOverhead.
	maxHeaderBytes = 64 << 10
	fieldOverhead  = 32
	maxAnswerBytes = 64 << 10
)

// Indexing says whether a header enters the connection's HPACK table, which is
// small at APNs.
type Indexing int

const (
	// IndexAlways suits a header with few distinct values.
	IndexAlways Indexing = iota
	// IndexNever suits secrets.
	IndexNever
	// IndexOnce suits values that never repeat. Only a connection's first value
	// is indexed, so that later ones can refer to its name.
	IndexOnce
)

// Header is a request header. Its name is in lower case.
type Header struct {
	Name, Value string
	Indexing    Indexing
}

// Request is a POST. Its path is already escaped and is never indexed.
type Request struct {
	Path    string
	Headers []Header
	Body    []byte
}

// Response is a server's answer.
type Response struct {
	Status int
	// Body is cut off at 64 KiB: the status of a long error page still counts.
	Body []byte

	fields []field
}

type field struct{ name, value string }

// Header returns the first value of a header, or "".
func (r Response) Header(lowerName string) string {
	for _, f := range r.fields {
		if f.name == lowerName {
			return f.value
		}
	}
	return ""
}

// validate returns the size of the request's own headers and path. A server may
// answer a malformed request by closing the connection that others share.
func (r Request) validate() (headerBytes int, err error) {
	if !validPath(r.Path) {
		return 0, fmt.Errorf("%w: the path must start with / and be escaped ASCII", ErrInvalidRequest)
	}
	headerBytes = len(r.Path)
	for _, h := range r.Headers {
		if !validName(h.Name) {
			// What follows a colon or a space is likely a value.
			name := h.Name
			if end := strings.IndexAny(name, ": =\r\n"); end > 0 {
				name = name[:end+1]
			}
			return 0, fmt.Errorf("%w: %.64q is not allowed as a header name", ErrInvalidRequest, name)
		}
		if !validValue(h.Value) {
			return 0, fmt.Errorf("%w: header %.64q has a control character, or space around its value", ErrInvalidRequest, h.Name)
		}
		headerBytes += len(h.Name) + len(h.Value) + fieldOverhead
	}
	if headerBytes > maxHeaderBytes {
		return 0, headersTooLarge(headerBytes, maxHeaderBytes)
	}
	return headerBytes, nil
}

func headersTooLarge(size, limit int) error {
	return fmt.Errorf("%w: the path and headers take %d bytes, over the limit of %d", ErrInvalidRequest, size, limit)
}

func validPath(path string) bool {
	for i := range len(path) {
		switch b := path[i]; {
		case b <= ' ', b > '~', b == '#':
			return false
		case b == '%' && (i+2 >= len(path) || !isHex(path[i+1]) || !isHex(path[i+2])):
			return false
		}
	}
	return strings.HasPrefix(path, "/")
}

func isHex(b byte) bool {
	return strings.IndexByte("0123456789abcdefABCDEF", b) >= 0
}

func validName(name string) bool {
	switch name {
	case "connection", "content-length", "host", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade":
		return false
	}
	for i := range len(name) {
		if 'A' <= name[i] && name[i] <= 'Z' {
			return false
		}
	}
	return httpguts.ValidHeaderFieldName(name)
}

func validValue(value string) bool {
	if value != "" && (value[0] <= ' ' || value[len(value)-1] <= ' ') {
		return false
	}
	return httpguts.ValidHeaderFieldValue(value)
}
