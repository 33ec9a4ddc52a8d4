// Package templatefile moves templates in and out of translators' files, one
// JSON or YAML file for each locale.
package templatefile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/textfile"
	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

const maxFileBytes = 16 << 20

var extensions = []string{".json", ".jsonc", ".arb", ".yaml", ".yml"}

// Catalog is what some files hold.
type Catalog struct {
	Rows []template.Row
	// Locales has those of the files, also of one that holds no template.
	Locales  []string
	Warnings []string

	sources map[rowKey]string
}

type rowKey struct{ name, locale string }

// Source names the file and the line of a row, and is empty if there is no such row.
func (c *Catalog) Source(name, locale string) string {
	return c.sources[rowKey{name, template.LocaleKey(locale)}]
}

// ReadPath adds a file, or the JSON and YAML files in and below a folder. An
// empty locale is taken from each file.
func (c *Catalog) ReadPath(root, locale string) error {
	info, err := os.Stat(root)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return c.readFile(root, locale)
	}
	var problems []error
	err = fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		// Editors and archivers leave files with such names.
		stray := err == nil && path != "." && (strings.ContainsAny(entry.Name()[:1], ".~") || entry.Name() == "__MACOSX")
		switch {
		case stray && entry.IsDir():
			return fs.SkipDir
		case err == nil && !stray && !entry.IsDir() && slices.Contains(extensions, strings.ToLower(filepath.Ext(path))):
			problems = append(problems, c.readFile(filepath.Join(root, path), locale))
		}
		return err
	})
	if err == nil && len(problems) == 0 {
		return fmt.Errorf("%s holds no JSON or YAML file: give a folder with files such as fr.json", root)
	}
	return errors.Join(append(problems, err)...)
}

func (c *Catalog) readFile(path, locale string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return c.Read(file, path, locale)
}

// Read adds one file. Its errors start with the path.
func (c *Catalog) Read(r io.Reader, path, locale string) error {
	if err := c.read(r, path, locale); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (c *Catalog) read(r io.Reader, path, given string) error {
	raw, err := io.ReadAll(io.LimitReader(r, maxFileBytes+1))
	switch {
	case err != nil:
		return err
	case len(raw) > maxFileBytes:
		return errors.New("it is over 16 MiB: split it into several files")
	case bytes.HasPrefix(raw, []byte("PK\x03\x04")), bytes.HasPrefix(raw, []byte(`{\rtf`)), bytes.HasPrefix(raw, []byte("\x1f\x8b")):
		return errors.New("it is an archive or a word processor's file: unpack it, or save it as plain text")
	}
	named := localeInPath(path)
	text := textfile.Decode(raw)
	if page := codePageOf(cmp.Or(given, named)); page != nil && textfile.IsSingleByte(text) {
		text, _ = page.NewDecoder().Bytes(text) // Every byte stands for something.
		c.warn("%s is not UTF-8, and was read as %s: check its accents with pushrelay templates preview", path, page)
	}
	root, err := parse(text, path)
	if err != nil {
		return err
	}
	sections, err := splitByLocale(root, given, named)
	if err != nil {
		return err
	}
	for _, s := range sections {
		if err := c.addSection(s, path); err != nil {
			return err
		}
	}
	return nil
}

// parse goes by the content, since JSON is often saved under another extension.
func parse(text []byte, path string) (root *yaml.Node, err error) {
	if !utf8.Valid(text) {
		line := slices.IndexFunc(bytes.Split(text, []byte("\n")), func(line []byte) bool { return !utf8.Valid(line) })
		return nil, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", line+1)
	}
	if strict := textfile.StrictJSON(text); bytes.HasPrefix(bytes.TrimSpace(strict), []byte("{")) {
		root, err = parseJSON(strict)
		if err == nil || !strings.HasPrefix(strings.ToLower(filepath.Ext(path)), ".y") {
			return root, err
		}
	}
	switch root, err = yamlfile.Parse(text); {
	case err != nil:
		return nil, err
	case root == nil:
		return nil, errors.New("it is empty: add a template, or remove the file")
	case root.Kind != yaml.MappingNode:
		return nil, errors.New(`it does not map names to templates: write it as {"welcome": {"title": "Hello {name}", "body": "…"}}`)
	}
	return root, nil
}

func (c *Catalog) addSection(s section, path string) error {
	drafts, err := readDrafts(s.root)
	if err != nil {
		return err
	}
	c.addLocale(s.locale)
	untranslated := 0
	for _, d := range drafts {
		if d.row.Locale = s.locale; strings.TrimSpace(d.row.Title+d.row.Body) == "" && d.row.Payload == nil {
			untranslated++
		} else if err := c.add(d.row, fmt.Sprintf("%s:%d", path, d.line)); err != nil {
			return err
		}
	}
	if untranslated > 0 {
		c.warn("%s: %d of its %d templates have no text, and are left out as not yet translated", path, untranslated, len(drafts))
	}
	return nil
}

func (c *Catalog) addLocale(locale string) {
	if !slices.Contains(c.Locales, locale) {
		c.Locales = append(c.Locales, locale)
	}
}

func (c *Catalog) add(row template.Row, source string) error {
	if earlier := c.Source(row.Name, row.Locale); earlier != "" {
		return fmt.Errorf("%.80q (%s) is at %s too: remove one", row.Name, template.LocaleName(row.Locale), earlier)
	}
	if c.sources == nil {
		c.sources = map[rowKey]string{}
	}
	c.sources[rowKey{row.Name, template.LocaleKey(row.Locale)}] = source
	c.Rows = append(c.Rows, row)
	return nil
}

// UseAsFallback makes a locale's rows the fallback too.
func (c *Catalog) UseAsFallback(locale string) error {
	count, key := len(c.Rows), template.LocaleKey(locale)
	for _, row := range c.Rows[:count] {
		if template.LocaleKey(row.Locale) == key {
			row.Locale = ""
			if err := c.add(row, c.Source(row.Name, locale)); err != nil {
				return err
			}
		}
	}
	if len(c.Rows) == count {
		return fmt.Errorf("no file has templates in %.40q, which was to be the fallback: give the locale of one that has", locale)
	}
	c.addLocale("")
	if template.Language(locale) != "en" {
		c.warn("a fallback follows English rules for plurals and numbers: check that they suit %s, or set locale on rows or users", locale)
	}
	return nil
}

func (c *Catalog) warn(format string, args ...any) {
	c.Warnings = append(c.Warnings, fmt.Sprintf(format, args...))
}
