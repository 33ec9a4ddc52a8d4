package telemetry

import (
	"log/slog"
	"os"
	"testing"
)

func TestAutoIsTextOnATerminal(t *testing.T) {
	t.Parallel()
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0) // Opening it makes a new pseudo-terminal.
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	logger, err := NewLogger(terminal, slog.LevelInfo, "auto")
	if err != nil {
		t.Fatal(err)
	}
	if _, isText := logger.Handler().(*slog.TextHandler); !isText {
		t.Errorf("handler %T", logger.Handler())
	}
}
