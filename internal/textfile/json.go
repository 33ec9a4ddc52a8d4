package textfile

import "bytes"

var noBreakSpace = []byte("\u00a0")

// StrictJSON blanks what people add to JSON between its strings: comments,
// trailing commas and no-break spaces. Every line keeps its number.
func StrictJSON(text []byte) []byte {
	out, comma := bytes.Clone(text), -1
	blank := func(from, to int) int {
		for i := from; i < to; i++ {
			if out[i] != '\n' {
				out[i] = ' '
			}
		}
		return to - 1
	}
	for i := 0; i < len(out); i++ {
		switch rest := out[i:]; {
		case bytes.HasPrefix(rest, []byte("//")):
			i = blank(i, i+len(rest)-len(bytes.TrimLeftFunc(rest, func(r rune) bool { return r != '\n' && r != '\r' })))
		case bytes.HasPrefix(rest, []byte("/*")):
			end := bytes.Index(rest[2:], []byte("*/"))
			if end < 0 {
				return out
			}
			i = blank(i, i+end+len("/**/"))
		case bytes.HasPrefix(rest, noBreakSpace):
			i = blank(i, i+len(noBreakSpace))
		case rest[0] <= ' ':
			blank(i, i+1)
		case rest[0] == ',':
			comma = i
		case rest[0] == '"':
			for i++; i < len(out) && out[i] != '"'; i++ {
				if out[i] == '\\' {
					i++
				}
			}
			comma = -1
		default:
			if comma >= 0 && (rest[0] == '}' || rest[0] == ']') {
				out[comma] = ' '
			}
			comma = -1
		}
	}
	return out
}
