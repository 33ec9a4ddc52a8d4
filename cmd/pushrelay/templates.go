package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/templatefile"
)

func newTemplates() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "templates",
		Short: "Import, export, check and preview templates",
		Example: `  pushrelay templates check locales/
  pushrelay templates import locales/ --fallback en
  pushrelay templates preview new_files --locale ru --vars '{"name": "Ada", "n": 5}'`,
	}
	cmd.AddCommand(newTemplatesImport(), newTemplatesExport(), newTemplatesCheck(), newTemplatesPreview())
	return cmd
}

// templateSource says where a command finds templates: in files, or else in the database.
type templateSource struct {
	app, locale, fallback string
	paths                 []string
}

func (s *templateSource) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.app, "app", config.DefaultApp, "the app's `id`")
	addDatabaseFlags(cmd)
}

func (s *templateSource) addFileFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.locale, "locale", "", "the files' `locale`, or fallback, instead of telling it from their names")
	cmd.Flags().StringVar(&s.fallback, "fallback", "", "use this `locale`'s texts as the fallback too")
	s.addFlags(cmd)
}

// useFiles takes an empty --locale for the fallback, as the table does.
func (s *templateSource) useFiles(cmd *cobra.Command, paths []string) {
	if s.paths = paths; cmd.Flags().Changed("locale") {
		s.locale = template.LocaleName(s.locale)
	}
}

// read returns all templates, or at least the named one.
func (s templateSource) read(cmd *cobra.Command, name string) (*templatefile.Catalog, error) {
	catalog := &templatefile.Catalog{}
	if len(s.paths) == 0 {
		pool, err := connect(cmd)
		if err != nil {
			return nil, err
		}
		defer pool.Close()
		catalog.Rows, err = query.TemplateRows(cmd.Context(), pool, s.app, name)
		return catalog, err
	}
	var problems []error
	for _, path := range s.paths {
		if path == "-" {
			problems = append(problems, catalog.Read(cmd.InOrStdin(), "standard input", s.locale))
		} else {
			problems = append(problems, catalog.ReadPath(path, s.locale))
		}
	}
	err := errors.Join(problems...)
	if err == nil && s.fallback != "" {
		err = catalog.UseAsFallback(s.fallback)
	}
	for _, warning := range catalog.Warnings {
		warnf(cmd, "%s", warning)
	}
	return catalog, err
}

func newTemplatesCheck() *cobra.Command {
	var source templateSource
	cmd := &cobra.Command{
		Use:   "check [PATH...]",
		Short: "Report bad syntax, a missing fallback, and variables that differ between locales",
		Long: `Check the templates in files and folders, or without a path those in the database.
The exit status is 1 if there is an error. Warnings leave it 0.`,
		Example: `  pushrelay templates check
  pushrelay templates check locales/ --fallback en`,
		RunE: func(cmd *cobra.Command, args []string) error {
			source.useFiles(cmd, args)
			return checkTemplates(cmd, source)
		},
	}
	source.addFileFlags(cmd)
	return cmd
}

func checkTemplates(cmd *cobra.Command, source templateSource) error {
	catalog, err := source.read(cmd, "")
	if err != nil {
		return err
	}
	sets, mistakes, warnings := template.Sets(catalog.Rows), 0, 0
	for _, set := range sets {
		for _, finding := range set.Lint() {
			level := "error"
			if finding.Warning {
				level = "warning"
				warnings++
			} else {
				mistakes++
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", level, describeFinding(catalog, set, finding))
		}
	}
	if mistakes > 0 {
		return fmt.Errorf("found %s and %s in %s", counted(mistakes, "error"), counted(warnings, "warning"), counted(len(sets), "template"))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Checked %s: no error, %s.\n", counted(len(sets), "template"), counted(warnings, "warning"))
	return nil
}

func describeFinding(catalog *templatefile.Catalog, set *template.Set, finding template.Finding) string {
	source, advice := catalog.Source(set.Name(), finding.Locale), ""
	if source == "" && len(catalog.Locales) > 0 {
		advice = " (in files, that is fallback.json, or --fallback with the locale to use)"
	}
	return display.Line(joinNonEmpty(": ", source, fmt.Sprintf("%s (%s)", set.Name(), template.LocaleName(finding.Locale)), finding.Text+advice))
}
