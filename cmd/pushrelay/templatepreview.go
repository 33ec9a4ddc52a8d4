package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/templatefile"
	"github.com/pushrelay/pushrelay/outbox"
)

type previewFlags struct {
	source       templateSource
	locale, vars string
	asJSON       bool
}

// templatePreview is what the devices of one locale would be sent.
type templatePreview struct {
	Locale  string          `json:"locale"`
	Title   string          `json:"title"`
	Body    string          `json:"body"`
	Payload json.RawMessage `json:"payload,omitempty"`
}

func newTemplatesPreview() *cobra.Command {
	var f previewFlags
	cmd := &cobra.Command{
		Use:   "preview NAME [PATH...]",
		Short: "Show the text that a template gives, and send nothing",
		Long: `Render a template from the database, or from files and folders. Without --locale
it shows every locale, and without --vars it uses sample values.`,
		Example: `  pushrelay templates preview new_files --locale fr-BE --vars '{"name": "Ada", "n": 5}'
  pushrelay templates preview new_files locales/`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			f.source.paths = args[1:]
			return previewTemplate(cmd, args[0], f)
		},
	}
	cmd.Flags().StringVar(&f.locale, "locale", "", "a device's `locale`, or fallback")
	cmd.Flags().StringVar(&f.vars, "vars", "", "the variables: a `JSON` object, its file, or - for standard input")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print a JSON object for each locale")
	f.source.addFlags(cmd)
	return cmd
}

func previewTemplate(cmd *cobra.Command, name string, f previewFlags) error {
	vars, err := readObject(cmd, "--vars", f.vars)
	if err != nil {
		return err
	}
	catalog, err := f.source.read(cmd, name)
	if err != nil {
		return err
	}
	set := template.Compile(name, slices.DeleteFunc(catalog.Rows, func(row template.Row) bool { return row.Name != name }))
	if vars == nil {
		if vars = set.SampleVars(); string(vars) != "{}" {
			warnf(cmd, "these are sample values: --vars %s", shellWord(string(vars)))
		}
	}
	locales := set.Locales()
	if cmd.Flags().Changed("locale") || len(locales) == 0 {
		locales = []string{templatefile.Stored(f.locale)}
	}
	var problems []error
	for _, locale := range locales {
		m, err := set.Render(outbox.Message{Vars: vars}, locale)
		if err == nil {
			title, body := template.Text(m)
			err = templatePreview{m.Locale, title, body, m.Payload}.print(cmd.OutOrStdout(), f.asJSON)
		}
		problems = append(problems, err)
	}
	return errors.Join(problems...)
}

func (p templatePreview) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return display.JSON(w, p, "")
	}
	text := template.LocaleName(p.Locale)
	for _, field := range [][2]string{{"title", p.Title}, {"body", p.Body}, {"payload", string(p.Payload)}} {
		if field[1] != "" {
			text += fmt.Sprintf("\n  %-8s %s", field[0], strings.ReplaceAll(field[1], "\n", "\n           "))
		}
	}
	_, err := fmt.Fprintln(w, display.Lines(text))
	return err
}
