package icu

import (
	"slices"
	"strings"
	"unicode"
)

var (
	kinds        = map[string]kind{"number": decimal, "plural": cardinal, "selectordinal": ordinal, "select": choice}
	numberStyles = map[string]kind{"integer": integer, "percent": percent}
)

func inName(r rune) bool {
	return r == '_' || unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
}

func inKey(r rune) bool { return inName(r) || strings.ContainsRune("-+.=", r) }

// argument reads from an opening brace to its closing one.
func (p *parser) argument() (part, error) {
	start := p.at
	p.at++
	arg := part{kind: argument, text: p.word(inName)}
	switch {
	case arg.text == "" && p.peek() == '{':
		return part{}, p.errorAt(start, "there are two braces: write a variable with one, as {name}")
	case p.at == len(p.source):
		return part{}, p.unclosed(start)
	case arg.text == "" || p.peek() != '}' && p.peek() != ',':
		return part{}, p.errorAt(start, "the brace starts no variable: write {name}, in letters, digits and _, or '{' to show a brace")
	}
	p.variables[arg.text] = true
	if p.take(',') {
		if err := p.typed(&arg, start); err != nil {
			return part{}, err
		}
	}
	if !p.take('}') {
		return part{}, p.unclosed(start)
	}
	return arg, nil
}

func (p *parser) unclosed(start int) error {
	return p.errorAt(start, "the brace is not closed: add a }")
}

func (p *parser) typed(arg *part, start int) error {
	name := p.word(inName)
	switch arg.kind = kinds[name]; {
	case arg.kind == literal:
		return p.errorAt(start, "the type %.20q is not supported: use plural, selectordinal, select or number, or pass the value as finished text", name)
	case arg.kind == decimal:
		if p.take(',') {
			if arg.kind = numberStyles[p.word(inName)]; arg.kind == literal {
				return p.errorAt(start, "the style of the number is not supported: use integer or percent, or pass the value as finished text")
			}
		}
		return nil
	case !p.take(','):
		return p.errorAt(start, "%s is not followed by a comma: write {%s, %[1]s, other {…}}", name, arg.text)
	case p.depth == MaxNesting:
		return p.errorAt(start, "plurals and selects are nested more than %d deep: flatten them", MaxNesting)
	}

	p.depth++
	defer func() { p.depth-- }()
	if arg.kind != choice {
		p.plurals++
		defer func() { p.plurals-- }()
		if p.skipSpace(); strings.HasPrefix(p.source[p.at:], "offset:") {
			p.at += len("offset:")
			var ok bool
			if arg.offset, ok = parseNumber(p.word(func(r rune) bool { return r == '-' || unicode.IsDigit(r) })); !ok {
				return p.errorAt(start, "the offset is no number: write offset:1")
			}
		}
	}
	return p.branches(arg, start)
}

func (p *parser) branches(arg *part, start int) (err error) {
	seen := map[string]bool{}
	for p.skipSpace(); p.peek() != '}'; p.skipSpace() {
		if p.at == len(p.source) {
			return p.unclosed(start)
		}
		at := p.at
		b := branch{key: p.word(inKey)}
		exact, isExact := strings.CutPrefix(b.key, "=")
		if isExact {
			b.exact, isExact = parseNumber(exact)
		}
		switch {
		case b.key == "" || !p.take('{'):
			return p.errorAt(at, "a branch or a } is expected: write each branch as key {text}, with no comma between them")
		case arg.kind != choice && !isExact && !slices.Contains(categories[:], b.key):
			return p.errorAt(at, "%.20q is no plural form: use zero, one, two, few, many, other, or a number as in =1", b.key)
		case seen[b.key]:
			return p.errorAt(at, "the branch %.20q is there twice: remove one", b.key)
		}
		seen[b.key] = true
		if b.parts, err = p.message(arg.kind); err != nil {
			return err
		}
		if !p.take('}') {
			return p.unclosed(at)
		}
		arg.branches = append(arg.branches, b)
	}
	if !seen["other"] {
		return p.errorAt(start, "there is no other branch: add other {…}")
	}
	return nil
}
