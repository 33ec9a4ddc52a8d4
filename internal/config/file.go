package config

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

const (
	maxFileSize = 4 << 20
	maxProblems = 50
)

// plainKey matches a key that is safe to repeat. Anything else may be a secret
// that a slip of the syntax turned into a key.
var plainKey = regexp.MustCompile(`^[\pL_][\pL\d_. -]{0,39}$`)

// file is what the YAML file says. The zero value stands for no file.
type file struct {
	path     string
	sum      [sha256.Size]byte
	values   map[string]value
	apps     []entry
	hasApps  bool
	problems []error
}

// scope is the top level, or one entry of the apps list.
type scope struct {
	known catalogue
	// outer is the top level's catalogue, for an entry.
	outer  catalogue
	values map[string]value
	lines  map[string]int
}

// readFile fails if there is no YAML to read. What is wrong inside it goes into
// problems, to be reported along with the other bad settings.
func readFile(name string, known, perApp catalogue) (*file, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return nil, err
	}
	raw, err := readLimited(path)
	if err != nil {
		return nil, fmt.Errorf("%w: give the path of a YAML file with settings", err)
	}
	root, err := yamlfile.Parse(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f := &file{path: path, sum: sha256.Sum256(raw), values: map[string]value{}}
	if root == nil {
		return f, nil
	}
	if root.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("%s is not a YAML mapping: write each setting as \"key: value\", with a space after the colon", path)
	}
	top := scope{known: known, values: f.values, lines: map[string]int{}}
	for _, p := range pairs(root) {
		switch {
		case strings.HasPrefix(p.key, "x-"): // A place for anchors, as in Compose.
		case canonical(p.key) == "apps":
			f.readApps(p, perApp, known)
		default:
			f.readPair(top, p)
		}
	}
	return f, nil
}

func readLimited(path string) ([]byte, error) {
	opened, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	raw, err := io.ReadAll(io.LimitReader(opened, maxFileSize+1))
	if len(raw) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than 4 MiB", path)
	}
	return raw, err
}

func (f *file) complain(line int, format string, args ...any) {
	switch {
	case len(f.problems) < maxProblems:
		f.problems = append(f.problems, fmt.Errorf("%s line %d: %s", f.path, line, fmt.Sprintf(format, args...)))
	case len(f.problems) == maxProblems:
		f.problems = append(f.problems, fmt.Errorf("%s has more mistakes than these: check that it is the right file", f.path))
	}
}

func (f *file) readApps(list pair, perApp, outer catalogue) {
	const form = `each entry starts with "- id: name"`
	switch {
	case yamlfile.IsNull(list.value):
		return
	case f.hasApps:
		f.complain(list.line, "apps is set twice: put all entries in one list")
	case list.value.Kind != yaml.SequenceNode:
		f.complain(list.line, "apps must be a list: %s", form)
		return
	}
	f.hasApps = true
	idLines := map[string]int{}
	for _, item := range list.value.Content {
		if yamlfile.Resolve(item).Kind != yaml.MappingNode {
			f.complain(item.Line, "this is not an app: %s", form)
			continue
		}
		e := entry{values: map[string]value{}}
		inner := scope{known: perApp, outer: outer, values: e.values, lines: map[string]int{}}
		for _, p := range pairs(yamlfile.Resolve(item)) {
			switch {
			case canonical(p.key) != "id":
				f.readPair(inner, p)
			case e.id != "":
				f.complain(p.line, "app %q has a second id: %s", e.id, form)
			default:
				e.id, _ = scalarText(p.value) // What is no text counts as no id.
			}
		}
		switch first, repeated := idLines[e.id]; {
		case e.id == "":
			f.complain(item.Line, "this app has no id: add \"id:\" with the app_id of its rows")
		case repeated:
			f.complain(item.Line, "app %q is already on line %d: merge the two, or change one id", e.id, first)
		default:
			idLines[e.id] = item.Line
			f.apps = append(f.apps, e)
		}
	}
}

// readPair takes a setting, or a block of them. p.key has the blocks above it.
func (f *file) readPair(in scope, p pair) {
	if len(f.problems) > maxProblems {
		return
	}
	id := canonical(p.key)
	s, isSetting := in.known[id]
	isBlock := in.known.hasBlock(id)
	switch {
	case isBlock && p.value.Kind == yaml.MappingNode && (!isSetting || s.shape != contentOrPath):
		for _, inner := range pairs(p.value) {
			inner.key = p.key + "." + inner.key
			f.readPair(in, inner)
		}
	case isSetting && in.lines[id] != 0:
		f.complain(p.line, "%s is already set on line %d: remove one of the two", p.key, in.lines[id])
	case isSetting:
		in.lines[id] = p.line
		text, err := settingText(s, p.value)
		if err != nil {
			f.complain(p.line, "%s %v", p.key, err)
		} else if text != "" {
			in.values[id] = value{text: text, name: p.key, inFile: true}
		}
	case isBlock && yamlfile.IsNull(p.value): // All its lines are commented out.
	default:
		f.complain(p.line, "%s", in.explainUnknown(p))
	}
}

func (in scope) explainUnknown(p pair) string {
	id := canonical(p.key)
	if !plainKey.MatchString(p.key) {
		return "this is not a setting: write \"key: value\", with a space after the colon"
	}
	if _, general := in.outer[id]; general || in.outer.hasBlock(id) && !in.known.hasBlock(id) {
		return p.key + " is not set per app: move it to the top level"
	}
	candidates := catalogue{"apps": {key: "apps"}}
	if in.outer != nil {
		candidates = catalogue{"id": {key: "id"}}
	}
	for other, s := range in.known {
		candidates[other] = s
		if block, _, nested := strings.Cut(s.key, "."); nested && p.value.Kind == yaml.MappingNode && block != id {
			candidates[block] = setting{key: block}
		}
	}
	key, _ := candidates.nearest(strings.TrimPrefix(id, canonical(prefix)))
	return fmt.Sprintf("%s is not a setting: did you mean %s?", p.key, key)
}

func settingText(s setting, node *yaml.Node) (string, error) {
	switch {
	case node.Kind == yaml.MappingNode && s.shape == contentOrPath:
		encoded, err := json.Marshal(jsonValue(node))
		return string(encoded), err
	case node.Kind == yaml.SequenceNode && s.shape == list:
		var items []string
		for _, item := range node.Content {
			text, err := scalarText(yamlfile.Resolve(item))
			if err != nil {
				return "", err
			}
			items = append(items, text)
		}
		return strings.Join(slices.DeleteFunc(items, func(item string) bool { return item == "" }), ","), nil
	}
	return scalarText(node)
}

func scalarText(node *yaml.Node) (string, error) {
	switch {
	case node.Kind != yaml.ScalarNode:
		return "", errors.New("takes one value, not a list or a block: put single quotes around a value that starts with [ or {")
	case !strings.HasPrefix(node.Tag, "!!"), node.Anchor != "" && node.Value == "":
		// A password that starts so would vanish without a word.
		return "", errors.New("starts with ! or &, which YAML does not read as text: put single quotes around it")
	case yamlfile.IsNull(node):
		return "", nil
	case node.Style == 0:
		return unquote(trim(node.Value)), nil // A word processor's curly quotes.
	}
	return trim(node.Value), nil
}
