package telemetry

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestLogger(t *testing.T) {
	t.Parallel()
	const asJSON = `"level":"WARN","msg":"held","reason":"a\nb","for":"1.5s"}` + "\n"
	for format, want := range map[string]string{
		"auto": asJSON, "json": asJSON, "text": `level=WARN msg=held reason="a\nb" for=1.5s` + "\n",
	} {
		var out bytes.Buffer
		logger, err := NewLogger(&out, slog.LevelWarn, format)
		if err != nil {
			t.Fatal(err)
		}
		logger.Info("below the level")
		logger.Warn("held", "reason", "a\nb", "for", 1500*time.Millisecond)
		if got := out.String(); !strings.HasSuffix(got, want) || strings.Count(got, "\n") != 1 {
			t.Errorf("%s: %q, want one line ending in %q", format, got, want)
		}
	}
	if _, err := NewLogger(new(bytes.Buffer), slog.LevelInfo, "xml"); err == nil {
		t.Error("an unknown format is accepted")
	}
}
