package templatefile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/template"
)

// Format is a kind of file, and its extension.
type Format string

// The formats.
const (
	JSON Format = "json"
	YAML Format = "yaml"
)

// File is one locale's templates. Its Name has no folder.
type File struct {
	Name, Locale string
	Content      []byte
}

var (
	unsafeInName = regexp.MustCompile(`[^A-Za-z0-9_-]`)
	// plainKey leaves out the short words that some readers of YAML take for booleans.
	plainKey = regexp.MustCompile(`^[A-Za-z][\w.-]{2,}$`)
)

// Files returns a file for each locale, which reads back as the same rows.
func Files(rows []template.Row, format Format) (files []File, err error) {
	rows = slices.SortedFunc(slices.Values(rows), func(a, b template.Row) int {
		return cmp.Or(strings.Compare(a.Locale, b.Locale), strings.Compare(a.Name, b.Name))
	})
	taken := map[string]int{}
	for len(rows) > 0 {
		locale := rows[0].Locale
		stem := unsafeInName.ReplaceAllString(template.LocaleName(locale), "_")
		// Some file systems do not tell pt-BR from pt-br.
		if taken[strings.ToLower(stem)]++; taken[strings.ToLower(stem)] > 1 {
			stem = fmt.Sprintf("%s (%d)", stem, taken[strings.ToLower(stem)])
		}
		var all payload.Object
		file := File{Name: stem + "." + string(format), Locale: locale}
		if localeInPath(file.Name) != template.LocaleName(locale) {
			all.AddText(localeKey, locale)
		}
		for ; len(rows) > 0 && rows[0].Locale == locale; rows = rows[1:] {
			all.Add(rows[0].Name, asObject(rows[0]))
		}
		if file.Content, err = encode([]byte(all.JSON()), format); err != nil {
			return nil, fmt.Errorf("write %s: %w", file.Name, err)
		}
		files = append(files, file)
	}
	return files, nil
}

func asObject(row template.Row) payload.JSON {
	var object payload.Object
	if row.Title != "" {
		object.AddText("title", row.Title)
	}
	if row.Body != "" {
		object.AddText("body", row.Body)
	}
	object.Add("payload", payload.JSON(row.Payload))
	return cmp.Or(object.JSON(), "{}")
}

func encode(text []byte, format Format) ([]byte, error) {
	var out bytes.Buffer
	if format == JSON {
		err := json.Indent(&out, append(text, '\n'), "", "  ")
		return out.Bytes(), err
	}
	root, err := parseJSON(text)
	if err != nil {
		return nil, err
	}
	unquoteKeys(root)
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err = cmp.Or(encoder.Encode(root), encoder.Close())
	return out.Bytes(), err
}

// unquoteKeys leaves texts in quotes, so that a translator can add any character.
func unquoteKeys(node *yaml.Node) {
	for i, child := range node.Content {
		isKey := node.Kind == yaml.MappingNode && i%2 == 0
		if isKey && plainKey.MatchString(child.Value) && !slices.Contains([]string{"yes", "off"}, strings.ToLower(child.Value)) {
			child.Style = 0
		}
		unquoteKeys(child)
	}
}
