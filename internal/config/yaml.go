package config

import (
	"slices"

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
func pairs(mapping *yaml.Node) []pair {
	var own, merged []pair
	for nodes := range slices.Chunk(mapping.Content, 2) {
		key, node := yamlfile.Resolve(nodes[0]), yamlfile.Resolve(nodes[1])
		sources := []*yaml.Node{node}
		if node.Kind == yaml.SequenceNode {
			sources = node.Content
		}
		if key.Tag != "!!merge" || slices.ContainsFunc(sources, func(n *yaml.Node) bool { return yamlfile.Resolve(n).Kind != yaml.MappingNode }) {
			own = append(own, pair{trim(key.Value), key.Line, node})
			continue
		}
		for _, source := range sources {
			merged = append(merged, pairs(yamlfile.Resolve(source))...)
		}
	}
	taken := map[string]bool{}
	for _, p := range own {
		taken[canonical(p.key)] = true
	}
	for _, p := range merged {
		if id := canonical(p.key); !taken[id] {
			own, taken[id] = append(own, p), true
		}
	}
	return own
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
