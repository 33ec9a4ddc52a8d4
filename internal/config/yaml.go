package config

import (
	"go.yaml.in/yaml/v3"

	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

type pair struct {
	key   string
	line  int
	value *yaml.Node
}

// pairs lists a mapping's entries, then those that << brings in and that it
// does not set itself.
func pairs(mapping *yaml.Node) (all []pair) {
	for _, e := range yamlfile.Entries(mapping, func(key string) string { return canonical(trim(key)) }) {
		all = append(all, pair{trim(e.Key), e.Line, e.Value})
	}
	return all
}

// jsonValue turns a credential that is written inline into what json.Marshal
// takes. Scalars stay text, as a 21-digit client id must.
func jsonValue(node *yaml.Node) any {
	switch node = yamlfile.Resolve(node); {
	case node.Kind == yaml.MappingNode:
		object := map[string]any{}
		for _, p := range pairs(node) {
			object[p.key] = jsonValue(p.value)
		}
		return object
	case node.Kind == yaml.SequenceNode:
		items := make([]any, len(node.Content))
		for i, item := range node.Content {
			items[i] = jsonValue(item)
		}
		return items
	case yamlfile.IsNull(node):
		return nil
	}
	return node.Value
}
