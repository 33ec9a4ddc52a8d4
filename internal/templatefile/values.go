package templatefile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

// These errors read on from the name of a field.
var (
	errNoText     = errors.New("is a list or a mapping: give one text")
	errPluralKeys = errors.New("has its plural forms as keys: write one text, as {n, plural, one {# file} other {# files}}")
	errBrace      = errors.New("starts with a brace, which YAML takes for a mapping: put the text in quotes")
	errHash       = errors.New("has a #, which starts a comment in YAML: put the text in quotes, or a space after the # of a comment")
	errNUL        = errors.New("has a NUL character, which PostgreSQL cannot store: remove it")
)

// cutText is a comment that was probably meant as text, as in Order #{id}.
var cutText = regexp.MustCompile(`^#[^\s#]`)

// isUnquoted reports a text such as {name}, which YAML has read as a mapping.
func isUnquoted(node *yaml.Node) bool {
	if node.Kind != yaml.MappingNode || node.Style&yaml.FlowStyle == 0 || len(node.Content) == 0 {
		return false
	}
	value := node.Content[1]
	return yamlfile.IsNull(value) && value.Value == ""
}

// checkQuoting finds the texts that YAML misreads without complaint.
func checkQuoting(node *yaml.Node) error {
	switch {
	case isUnquoted(node):
		return errBrace
	case node.Kind == yaml.ScalarNode && node.Style == 0 && cutText.MatchString(node.LineComment):
		return errHash
	case strings.ContainsRune(node.Value, 0):
		return errNUL
	}
	return nil
}

func asJSON(node *yaml.Node) (payload.JSON, error) {
	if err := checkQuoting(node); err != nil {
		return "", err
	}
	switch {
	case node.Kind == yaml.MappingNode:
		var object payload.Object
		seen := map[string]bool{}
		for _, e := range yamlfile.Entries(node, strings.TrimSpace) {
			value, err := asJSON(e.Value)
			if err != nil {
				return "", err
			}
			if seen[e.Key] {
				return "", fmt.Errorf("has the key %.40q twice: remove one", e.Key)
			}
			seen[e.Key] = true
			object.Add(e.Key, value)
		}
		return cmp.Or(object.JSON(), "{}"), nil
	case node.Kind == yaml.SequenceNode:
		items := make([]string, len(node.Content))
		for i, item := range node.Content {
			value, err := asJSON(yamlfile.Resolve(item))
			if err != nil {
				return "", err
			}
			items[i] = string(value)
		}
		return payload.JSON("[" + strings.Join(items, ",") + "]"), nil
	case yamlfile.IsNull(node):
		return "null", nil
	case node.Tag == "!!bool":
		return payload.JSON(strings.ToLower(node.Value)), nil
	// What only YAML takes for a number, such as 007, stays as it was written.
	case (node.Tag == "!!int" || node.Tag == "!!float") && json.Valid([]byte(node.Value)):
		return payload.JSON(node.Value), nil
	}
	return payload.Quote(node.Value), nil
}
