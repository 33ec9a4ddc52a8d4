package main

import (
	"os"
	"strings"
	"testing"
)

func TestTheFirstInterruptEndsAWaitForInput(t *testing.T) {
	t.Parallel()
	sh, _ := withDatabase(t)
	for _, args := range []string{"send --user 1 --payload -", "send --user 1 --data /dev/stdin", "devices import - --platform ios"} {
		reader, writer, err := os.Pipe()
		check(t, err)
		t.Cleanup(func() { reader.Close(); writer.Close() })
		sh.input = reader
		p := sh.start(strings.Fields(args)...)
		// This is more than a pipe holds, so the command is reading when the write returns.
		_, err = writer.WriteString(strings.Repeat("\n", 256<<10))
		check(t, err)
		contains(t, p.signal(os.Interrupt).ends(exitFailure).stderr.String(), "pushrelay: interrupted")
	}
}
