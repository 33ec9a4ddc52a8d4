package templatefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"go.yaml.in/yaml/v3"
)

const maxDepth = 32

// parseJSON gives YAML's nodes, which keep lines, order, repeated keys and every digit.
func parseJSON(text []byte) (*yaml.Node, error) {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		line := 1 + bytes.Count(text[:max(syntax.Offset-1, 0)], []byte("\n"))
		return nil, fmt.Errorf(`line %d is not JSON (%w): check the commas and braces, use straight quotes, and write \" and \n within a text`, line, syntax)
	}
	p := jsonParser{text: text, decoder: json.NewDecoder(bytes.NewReader(text)), line: 1}
	p.decoder.UseNumber()
	return p.value(0)
}

type jsonParser struct {
	text    []byte
	decoder *json.Decoder
	// line is that of the byte at counted.
	line    int
	counted int64
}

func (p *jsonParser) value(depth int) (*yaml.Node, error) {
	token, err := p.decoder.Token()
	if err != nil {
		return nil, err
	}
	p.line += bytes.Count(p.text[p.counted:p.decoder.InputOffset()], []byte("\n"))
	p.counted = p.decoder.InputOffset()
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: p.line, Tag: "!!null", Value: "null"}
	switch token := token.(type) {
	case string:
		node.Tag, node.Value, node.Style = "!!str", token, yaml.DoubleQuotedStyle
	case bool:
		node.Tag, node.Value = "!!bool", strconv.FormatBool(token)
	case json.Number:
		node.Tag, node.Value = "!!float", token.String()
		if _, err := token.Int64(); err == nil {
			node.Tag = "!!int"
		}
	case json.Delim:
		if depth == maxDepth {
			return nil, fmt.Errorf("line %d is nested over %d levels deep: flatten it", p.line, maxDepth)
		}
		if node.Kind, node.Tag, node.Value = yaml.MappingNode, "", ""; token == '[' {
			node.Kind = yaml.SequenceNode
		}
		for p.decoder.More() {
			child, err := p.value(depth + 1)
			if err != nil {
				return nil, err
			}
			node.Content = append(node.Content, child)
		}
		_, err = p.decoder.Token()
	}
	return node, err
}
