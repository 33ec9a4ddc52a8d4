// Package yamlfile reads YAML as people save and paste it.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

// maxNodes bounds the document with its aliases written out.
const maxNodes = 1_000_000

var (
	indentation = regexp.MustCompile(`(?m)^[ \x{A0}]+(- *\x{A0})?`)
	afterKey    = regexp.MustCompile(`(?m)^([ -]*[\w.-]+:)\x{A0}`)
	tabIndent   = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
	// quotedPart is where the parser repeats a piece of the input.
	quotedPart = regexp.MustCompile("(?s) ?['`\"][^'`\"]{2,}.*")
)

// Parse returns the document's root, or nil if it is empty. Nodes keep every
// scalar as it was written.
func Parse(raw []byte) (*yaml.Node, error) {
	text := textfile.Decode(raw)
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", i+1)
		}
	}
	// Text copied from a web page has no-break spaces, which YAML takes for letters.
	text = indentation.ReplaceAllFunc(text, func(indent []byte) []byte { return bytes.ReplaceAll(indent, []byte("\u00A0"), []byte(" ")) })
	text = afterKey.ReplaceAll(text, []byte("$1 "))

	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case len(document.Content) == 0 || IsNull(document.Content[0]):
			continue
		case root != nil:
			return nil, fmt.Errorf("line %d starts a second document: remove the --- line", document.Line)
		}
		root = document.Content[0]
		if budget := maxNodes; !fits(root, 0, &budget) {
			return nil, errors.New("it is nested too deeply, or its aliases repeat without end: write its values out")
		}
	}
}

func syntaxError(text []byte, err error) error {
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("```")) {
		return errors.New("it starts with a Markdown code fence: remove the ``` lines")
	}
	if tab := tabIndent.FindIndex(text); tab != nil {
		return fmt.Errorf("line %d is indented with a tab: use spaces", 1+bytes.Count(text[:tab[0]], []byte("\n")))
	}
	return fmt.Errorf("%s: check the indentation, and put single quotes around a value that starts with a symbol or has \": \" or a backslash in it",
		quotedPart.ReplaceAllString(err.Error(), ""))
}

// fits makes it safe for all later code to follow aliases.
func fits(node *yaml.Node, depth int, budget *int) bool {
	if *budget--; *budget < 0 || depth > 32 {
		return false
	}
	for _, child := range Resolve(node).Content {
		if !fits(child, depth+1, budget) {
			return false
		}
	}
	return true
}

// Resolve follows an alias.
func Resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// IsNull reports a value that is null or left out.
func IsNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// Entry is a key of a mapping, and its value with any alias followed.
type Entry struct {
	Key   string
	Line  int
	Value *yaml.Node
}

// Entries lists a mapping's entries, then those that << brings in and that it
// does not set itself. Two keys are the same if canonical makes them so.
func Entries(mapping *yaml.Node, canonical func(string) string) []Entry {
	var own, merged []Entry
	for nodes := range slices.Chunk(mapping.Content, 2) {
		key, node := Resolve(nodes[0]), Resolve(nodes[1])
		sources := []*yaml.Node{node}
		if node.Kind == yaml.SequenceNode {
			sources = node.Content
		}
		if key.Tag != "!!merge" || slices.ContainsFunc(sources, func(n *yaml.Node) bool { return Resolve(n).Kind != yaml.MappingNode }) {
			own = append(own, Entry{key.Value, key.Line, node})
			continue
		}
		for _, source := range sources {
			merged = append(merged, Entries(Resolve(source), canonical)...)
		}
	}
	if len(merged) == 0 {
		return own
	}
	taken := map[string]bool{}
	for _, e := range own {
		taken[canonical(e.Key)] = true
	}
	for _, e := range merged {
		if id := canonical(e.Key); !taken[id] {
			own, taken[id] = append(own, e), true
		}
	}
	return own
}
