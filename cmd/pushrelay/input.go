package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/textfile"
)

const (
	// largestRow is the relay's limit, and largestFile leaves room for
	// indentation and UTF-16.
	largestRow  = 256 << 10
	largestFile = 8 * largestRow
)

// interruptible reads a source that may block for ever, such as a terminal or a
// pipe, and gives up when the context ends. Signals do not interrupt a read in Go.
type interruptible struct {
	ctx    context.Context
	source io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	// A read that was given up still writes to its buffer, so that is not the caller's.
	buffer, done := make([]byte, min(len(p), 64<<10)), make(chan struct{})
	var n int
	var err error
	go func() {
		defer close(done)
		n, err = r.source.Read(buffer)
	}()
	select {
	case <-done:
		return copy(p, buffer[:n]), err
	case <-r.ctx.Done():
		return 0, r.ctx.Err()
	}
}

// openInput opens a file, or standard input for "-". The caller calls done.
func openInput(cmd *cobra.Command, name string) (source io.Reader, done func(), err error) {
	if name == "-" {
		if isTerminal(os.Stdin) {
			cmd.PrintErrln("Reading standard input. End it with Ctrl-D, or with Ctrl-Z and Enter on Windows.")
		}
		return cmd.InOrStdin(), func() {}, nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, nil, err
	}
	return interruptible{cmd.Context(), file}, func() { _ = file.Close() }, nil
}

// readObject takes a flag's value as JSON, as the name of a file, or as "-".
func readObject(cmd *cobra.Command, flag, value string) (json.RawMessage, error) {
	switch trimmed := strings.TrimSpace(value); {
	case trimmed == "":
		return nil, nil
	case strings.ContainsRune(`{["'`, rune(trimmed[0])):
		object, err := parseObject([]byte(value))
		if err != nil {
			return nil, usagef("%s %w", flag, err)
		}
		return object, nil
	}
	source, done, err := openInput(cmd, strings.TrimPrefix(value, "@"))
	if err != nil {
		return nil, fmt.Errorf("%s takes a JSON object or the name of a file: %w", flag, err)
	}
	defer done()
	content, err := io.ReadAll(io.LimitReader(source, largestFile+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	object, err := parseObject(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %s %w", flag, value, err)
	}
	return object, nil
}

// parseObject's error reads on from the name of the text.
func parseObject(content []byte) (json.RawMessage, error) {
	errTooLarge := errors.New("is over 256 KiB, the limit of a row: send less")
	if len(content) > largestFile {
		return nil, errTooLarge
	}
	content = textfile.Decode(content)
	if len(bytes.TrimSpace(content)) == 0 {
		return nil, errors.New("is empty: give a JSON object")
	}
	var raw json.RawMessage
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(content, &raw)); ok {
		line := 1 + bytes.Count(content[:max(syntax.Offset-1, 0)], []byte("\n"))
		return nil, fmt.Errorf("is not JSON, at line %d: %w", line, syntax)
	}
	object, err := payload.Compact(string(content))
	if err == nil && object.IsString() {
		// As in the table, a string that holds an object counts as the object.
		object, err = payload.Compact(object.Text())
	}
	switch {
	case err != nil:
		return nil, err
	case !object.IsObject():
		return nil, fmt.Errorf("is %s: give a JSON object", object.Kind())
	case len(object) > largestRow:
		return nil, errTooLarge
	}
	return json.RawMessage(object), nil
}
