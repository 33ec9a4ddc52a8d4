package templatefile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

var (
	fieldKeys = []string{"title", "body", "payload"}
	// textKeys hold a message beside its notes, for FormatJS, Chrome and Transifex.
	textKeys = []string{"defaultmessage", "message", "string"}
	noteKeys = []string{"description", "comment", "_comment", "developer_comment", "context", "note", "notes", "placeholders"}

	flatField = regexp.MustCompile(`(?i)^(.+)[._](title|body)$`)
)

// draft is a template that is being read. Its fields may be far apart, as
// welcome.title and welcome.body.
type draft struct {
	row   template.Row
	line  int
	lines map[string]int // by field
	// alone means that a text stood in place of the whole template.
	alone bool
}

type drafts struct {
	inOrder []*draft
	byName  map[string]*draft
}

func readDrafts(root *yaml.Node) ([]*draft, error) {
	all := drafts{byName: map[string]*draft{}}
	if err := all.readGroup("", root); err != nil {
		return nil, err
	}
	for _, d := range all.inOrder {
		// A misspelt welcome.bdy must not become a template of its own.
		for i, r := range d.row.Name {
			if owner := all.byName[d.row.Name[:i]]; r == '.' && d.alone && owner != nil && !owner.alone {
				return nil, unknownKey(d.line, owner.row.Name, d.row.Name[i+1:])
			}
		}
	}
	return all.inOrder, nil
}

func unknownKey(line int, name, key string) error {
	return fmt.Errorf("line %d: %.80q has the key %.40q: a template has title, body and payload, and other keys go into payload", line, name, key)
}

func canonical(key string) string { return strings.ToLower(strings.TrimSpace(key)) }

func hasFields(node *yaml.Node) bool { return hasKey(node, fieldKeys...) }

func hasKey(node *yaml.Node, keys ...string) bool {
	return node.Kind == yaml.MappingNode &&
		slices.ContainsFunc(yamlfile.Entries(node, canonical), func(e yamlfile.Entry) bool { return slices.Contains(keys, canonical(e.Key)) })
}

// readGroup reads a mapping of names. Groups within groups give names with dots.
func (all *drafts) readGroup(prefix string, group *yaml.Node) (err error) {
	for _, e := range yamlfile.Entries(group, canonical) {
		name := prefix + strings.TrimSpace(e.Key)
		switch text := textIn(e.Value); {
		case hasFields(e.Value):
			err = all.readTemplate(name, e)
		case strings.HasPrefix(e.Key, "@") || e.Key == "$schema" || e.Key == "_comment" || e.Key == "//":
		case text == nil && e.Value.Kind == yaml.MappingNode && !isUnquoted(e.Value) && !hasKey(e.Value, "other"):
			err = all.readGroup(name+".", e.Value)
		case slices.Contains(fieldKeys, canonical(name)):
			err = fmt.Errorf(`line %d: %s belongs to no template: put it under a name, as in {"welcome": {"title": …}}`, e.Line, name)
		case flatField.MatchString(name):
			parts := flatField.FindStringSubmatch(name)
			err = all.draft(parts[1], e.Line).set(canonical(parts[2]), e)
		default:
			d := all.draft(name, e.Line)
			d.alone = true
			err = d.set("body", e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (all *drafts) readTemplate(name string, whole yamlfile.Entry) error {
	d := all.draft(name, whole.Line)
	for _, e := range yamlfile.Entries(whole.Value, canonical) {
		switch key := canonical(e.Key); {
		case slices.Contains(fieldKeys, key):
			if err := d.set(key, e); err != nil {
				return err
			}
		// In place of a body, a description was probably meant to be shown.
		case slices.Contains(noteKeys, key) && (key != "description" || hasKey(whole.Value, "body")):
		default:
			return unknownKey(e.Line, name, e.Key)
		}
	}
	return nil
}

func (all *drafts) draft(name string, line int) *draft {
	if all.byName[name] == nil {
		all.byName[name] = &draft{row: template.Row{Name: name}, line: line, lines: map[string]int{}}
		all.inOrder = append(all.inOrder, all.byName[name])
	}
	return all.byName[name]
}

func (d *draft) set(field string, e yamlfile.Entry) (err error) {
	if earlier, given := d.lines[field]; given {
		return fmt.Errorf("line %d: %.80q has its %s on line %d already: remove one", e.Line, d.row.Name, field, earlier)
	}
	d.lines[field] = e.Line
	switch field {
	case "title":
		d.row.Title, err = readText(e.Value)
	case "body":
		d.row.Body, err = readText(e.Value)
	default:
		value, problem := asJSON(e.Value)
		if err = problem; !value.IsEmpty() && value != `""` {
			d.row.Payload = json.RawMessage(value)
		}
	}
	if err != nil {
		return fmt.Errorf("line %d: the %s of %.80q %w", e.Line, field, d.row.Name, err)
	}
	return nil
}

// textIn returns a scalar, or the one that a mapping holds beside notes, or nil.
func textIn(node *yaml.Node) (text *yaml.Node) {
	if node.Kind == yaml.ScalarNode {
		return node
	}
	if node.Kind != yaml.MappingNode {
		return nil
	}
	for _, e := range yamlfile.Entries(node, canonical) {
		switch key := canonical(e.Key); {
		case slices.Contains(textKeys, key) && e.Value.Kind == yaml.ScalarNode && text == nil:
			text = e.Value
		case !slices.Contains(noteKeys, key):
			return nil
		}
	}
	return text
}

func readText(node *yaml.Node) (string, error) {
	node = cmp.Or(textIn(node), node)
	switch err := checkQuoting(node); {
	case err != nil:
		return "", err
	case hasKey(node, "other"):
		return "", errPluralKeys
	case node.Kind != yaml.ScalarNode:
		return "", errNoText
	case yamlfile.IsNull(node):
		return "", nil
	case node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		return strings.TrimRight(node.Value, "\n"), nil
	}
	return node.Value, nil
}
