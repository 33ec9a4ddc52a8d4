// Package jsonhttp holds what the HTTP API and Hasura's handler share: reading a
// body within its limit, and answering in JSON.
package jsonhttp

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

// MaxBodyBytes bounds a request's body.
const MaxBodyBytes = 8 << 20

// ReadBody returns the body without any byte-order mark, and UTF-16 as UTF-8. It
// ignores Content-Type, which curl sets to a form's unless told otherwise.
func ReadBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	return ReadBodyUpTo(w, r, MaxBodyBytes)
}

// ReadBodyUpTo is [ReadBody] with another limit, which is a whole number of MiB.
func ReadBodyUpTo(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	tooLarge := Errorf(http.StatusRequestEntityTooLarge, "the body is over %d MiB: send less in one call", limit>>20)
	if r.ContentLength > limit {
		return nil, tooLarge
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, Errorf(http.StatusUnsupportedMediaType, "Content-Encoding is not supported: send the JSON uncompressed")
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, Errorf(http.StatusRequestTimeout, "the body took too long to arrive: send it again")
	case err != nil:
		return nil, BadRequest("the body was cut off: send it again")
	}
	if len(body) > 1 && (body[0] == '{' || body[0] == '[') && body[1] != 0 {
		return body, nil // It is plain UTF-8, and a copy could be large.
	}
	text, replacement := textfile.Decode(body), []byte("\uFFFD")
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return nil, BadRequest("the body is empty: send JSON")
	case bytes.Contains(text, replacement) && !bytes.Contains(body, replacement):
		return nil, BadRequest("the body is UTF-16 with a broken character: send it as UTF-8")
	}
	return text, nil
}

// Write answers with a value as JSON. It writes nothing if it returns an error.
func Write(w http.ResponseWriter, status int, value any) error {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(body.Bytes()) // A client that has left needs no answer.
	return nil
}

// Status is an answer that has nothing else to say.
type Status struct {
	Status string `json:"status"`
}
