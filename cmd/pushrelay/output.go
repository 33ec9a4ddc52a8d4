package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/term"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

// longestText bounds a title, a body or a reason on a terminal.
const longestText = 400

// printTable aligns the rows' cells, which may hold anyone's text.
func printTable(w io.Writer, rows [][]string) error {
	var aligned, trimmed strings.Builder
	table := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = display.Line(cell)
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush() // A strings.Builder takes everything.
	for line := range strings.Lines(aligned.String()) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	_, err := io.WriteString(w, trimmed.String())
	return err
}

// printFields prints pairs of a name and a value, and leaves out those without a value.
func printFields(w io.Writer, fields [][]string) error {
	return printTable(w, slices.DeleteFunc(fields, func(field []string) bool { return field[1] == "" }))
}

func printJSON(w io.Writer, value any) error { return display.JSON(w, value, "  ") }

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func arrivalLine(a channel.Arrival) string {
	text := joinNonEmpty(": ", a.Title, a.Body)
	if text == "" {
		text = "(no text)"
	}
	line := fmt.Sprintf("%-8s  %s  %s", a.Provider, display.Address(a.Address), display.Clip(text, longestText))
	return display.Line(joinNonEmpty("  receipt ", line, receiptIn(a)))
}

// receiptMember also matches within a string, which is how Huawei carries custom data.
var receiptMember = regexp.MustCompile(`"push_receipt\\?":\\?"([\w-]{37})\\?"`)

// receiptIn returns a tracked push's receipt, or "". With simulators, no app is there to read it.
func receiptIn(a channel.Arrival) string {
	if match := receiptMember.FindStringSubmatch(a.Content); match != nil {
		return match[1]
	}
	return ""
}

func joinNonEmpty(separator string, parts ...string) string {
	var kept []string
	for _, part := range parts {
		if part != "" {
			kept = append(kept, part)
		}
	}
	return strings.Join(kept, separator)
}

// text reads a column, with NULL as "".
func text(column *string) string {
	if column == nil {
		return ""
	}
	return *column
}

func localTime(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

// when reads a column of time, with NULL as "".
func when(t *query.Time) string {
	if t == nil {
		return ""
	}
	return localTime(t.Time)
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

var shellSafe = regexp.MustCompile(`^[\w@%+:,./-]+$`)

// shellWord quotes text for a POSIX shell. It prefers double quotes, which also
// work on Windows and leave SQL readable.
func shellWord(text string) string {
	switch {
	case shellSafe.MatchString(text):
		return text
	case !strings.ContainsAny(text, "\"$`\\!"):
		return `"` + text + `"`
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
