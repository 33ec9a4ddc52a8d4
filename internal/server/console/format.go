package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

// total writes a count that stopped at a limit with a plus.
func total(t query.Total) string {
	if t.Capped {
		return display.Number(t.Count) + "+"
	}
	return display.Number(t.Count)
}

func plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return display.Number(n) + " " + many
}

// span keeps a number and its unit on one line.
func span(d time.Duration) string {
	switch d = d.Abs(); {
	case d < time.Minute:
		return fmt.Sprintf("%d\u00a0s", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d\u00a0min", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d\u00a0h", d.Round(time.Hour)/time.Hour)
	}
	return display.Number(int(d.Round(24*time.Hour)/(24*time.Hour))) + "\u00a0days"
}

func relative(m query.Timestamp) string {
	since := time.Since(m.Time)
	switch {
	case !m.Valid || m.InfinityModifier == pgtype.Infinity:
		return "never"
	case m.InfinityModifier == pgtype.NegativeInfinity:
		return "long ago"
	case since < -time.Second:
		return "in " + span(since)
	case since < 5*time.Second:
		return "just now"
	}
	return span(since) + " ago"
}

func absolute(m query.Timestamp) string {
	if m.InfinityModifier != pgtype.Finite {
		return m.InfinityModifier.String()
	}
	return m.Time.UTC().Format("2006-01-02 15:04:05 UTC")
}

var uuidShape = regexp.MustCompile(`^(?i)[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}$`)

// indent lays JSON out, unless it nests so deeply that the indents would dwarf it.
func indent(text string) string {
	if len(text)*(strings.Count(text, "{")+strings.Count(text, "[")) > 2<<20 {
		return text
	}
	var out bytes.Buffer
	if json.Indent(&out, []byte(text), "", "  ") != nil {
		return text
	}
	return out.String()
}
