package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/templatefile"
)

func newTemplatesImport() *cobra.Command {
	var source templateSource
	var prune bool
	cmd := &cobra.Command{
		Use:   "import PATH...",
		Short: "Store the templates in JSON or YAML files, one file for each locale",
		Long: `Store the templates in files and folders, or in standard input for -. A file's name
gives its locale, as in fr.json, pt-BR.yaml or fallback.json:

  {"new_files": {"title": "Hello {name}", "body": "{n, plural, one {# file} other {# files}}"}}

Relays use them at once, so nothing is stored if one of them has bad syntax.`,
		Example: `  pushrelay templates import locales/ --fallback en
  pushrelay templates import --locale fr --prune french.yaml`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			source.useFiles(cmd, args)
			return importTemplates(cmd, source, prune)
		},
	}
	cmd.Flags().BoolVar(&prune, "prune", false, "in the files' locales, delete the templates that the files do not have")
	source.addFileFlags(cmd)
	return cmd
}

func importTemplates(cmd *cobra.Command, source templateSource, prune bool) error {
	catalog, err := source.read(cmd, "")
	if err = cmp.Or(err, refuseUnusable(cmd, catalog)); err != nil {
		return fmt.Errorf("%w\nNothing was imported", err)
	}
	pool, err := connect(cmd)
	if err != nil {
		return err
	}
	defer pool.Close()
	var pruned, locales []string
	if prune {
		pruned = catalog.Locales
	}
	changes, err := query.SaveTemplates(cmd.Context(), pool, source.app, catalog.Rows, pruned)
	if err != nil {
		return err
	}
	for _, locale := range catalog.Locales {
		locales = append(locales, template.LocaleName(locale))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Imported %s in %s: %d added, %d changed, %d removed.\n", counted(len(catalog.Rows), "text"),
		display.Line(strings.Join(locales, ", ")), changes.Added, changes.Changed, changes.Removed)
	if changes.LostPayloads > 0 {
		warnf(cmd, "removed the payload of %s, since the files give none", counted(changes.LostPayloads, "text"))
	}

	// Fallbacks and variables are judged with the locales that were there before.
	stored, err := query.TemplateRows(cmd.Context(), pool, source.app, "")
	imported := map[string]bool{}
	for _, row := range catalog.Rows {
		imported[row.Name] = true
	}
	for _, set := range template.Sets(slices.DeleteFunc(stored, func(row template.Row) bool { return !imported[row.Name] && !prune })) {
		for _, finding := range set.Lint() {
			warnf(cmd, "%s", describeFinding(catalog, set, finding))
		}
	}
	return err
}

func refuseUnusable(cmd *cobra.Command, catalog *templatefile.Catalog) error {
	unusable := 0
	for _, set := range template.Sets(catalog.Rows) {
		for _, finding := range set.Lint() {
			if finding.Unusable {
				cmd.PrintErrln("error:", describeFinding(catalog, set, finding))
				unusable++
			}
		}
	}
	if unusable > 0 {
		return fmt.Errorf("%s would fail every push", counted(unusable, "text"))
	}
	return nil
}

func newTemplatesExport() *cobra.Command {
	var source templateSource
	var locale string
	format := templatefile.JSON
	cmd := &cobra.Command{
		Use:   "export [FOLDER]",
		Short: "Write the templates to one file for each locale",
		Long: `Write a file for each locale into the folder, over any file of the same name.
Without a folder, write the locale that --locale names to standard output.`,
		Example: `  pushrelay templates export locales/ --format yaml
  pushrelay templates export --locale fr > fr.json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			oneLocale := cmd.Flags().Changed("locale")
			if len(args) == 0 && !oneLocale {
				return usagef("give a folder, or --locale to write one locale to standard output")
			}
			catalog, err := source.read(cmd, "")
			if err != nil {
				return err
			}
			rows := slices.DeleteFunc(catalog.Rows, func(row template.Row) bool {
				return oneLocale && template.LocaleKey(row.Locale) != template.LocaleKey(templatefile.Stored(locale))
			})
			if len(rows) == 0 {
				return fmt.Errorf("the app %s has no template to export: check --app and --locale", source.app)
			}
			return exportTemplates(cmd, rows, format, args)
		},
	}
	cmd.Flags().StringVar(&locale, "locale", "", "only this `locale`, or fallback")
	addChoiceFlag(cmd, &format, "format", "of the files", templatefile.JSON, templatefile.YAML)
	source.addFlags(cmd)
	return cmd
}

func exportTemplates(cmd *cobra.Command, rows []template.Row, format templatefile.Format, folder []string) error {
	if len(folder) == 0 {
		for i := range rows {
			rows[i].Locale = rows[0].Locale // Its spellings share the one file.
		}
	}
	files, err := templatefile.Files(rows, format)
	if err != nil {
		return err
	}
	if len(folder) == 0 {
		content := string(files[0].Content)
		if isTerminal(cmd.OutOrStdout()) {
			content = display.Lines(content)
		}
		_, err := fmt.Fprint(cmd.OutOrStdout(), content)
		return err
	}
	if err := os.MkdirAll(folder[0], 0o777); err != nil {
		return err
	}
	for _, file := range files {
		path := filepath.Join(folder[0], file.Name)
		if err := os.WriteFile(path, file.Content, 0o666); err != nil {
			return err
		}
		fmt.Fprintln(cmd.OutOrStdout(), path)
	}
	return nil
}
