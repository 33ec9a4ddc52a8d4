package icu

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxNesting is how many plurals and selects may lie within each other.
const MaxNesting = 10

// Parse reads a message. Its error says where the fault is, and how to fix it.
func Parse(source string) (*Message, error) { return parse(source, false) }

// ParseHTML is [Parse] for a page. A style element that is no valid message is
// taken as it is, since every rule in it has braces.
func ParseHTML(source string) (*Message, error) { return parse(source, true) }

func parse(source string, html bool) (*Message, error) {
	p := parser{source: source, html: html, variables: map[string]bool{}}
	parts, err := p.message(literal)
	if err != nil {
		return nil, err
	}
	return &Message{parts: parts, Variables: slices.Sorted(maps.Keys(p.variables)), Warnings: p.warnings}, nil
}

type parser struct {
	source    string
	html      bool
	at        int
	depth     int
	plurals   int // how many of the enclosing arguments have a number
	variables map[string]bool
	warnings  []string
}

var styleElement = regexp.MustCompile(`(?is)^<style[\s>].*?</style>`)

// message reads to the end of the source, or up to the brace that ends a branch
// of the parent.
func (p *parser) message(parent kind) (parts []part, err error) {
	var text strings.Builder
	flush := func() {
		if text.Len() > 0 {
			parts = append(parts, part{text: text.String()})
			text.Reset()
		}
	}
	counted := parent == cardinal || parent == ordinal
	for p.at < len(p.source) && (parent == literal || p.source[p.at] != '}') {
		switch c := p.source[p.at]; {
		case c == '{':
			flush()
			arg, err := p.argument()
			if err != nil {
				return nil, err
			}
			parts = append(parts, arg)
		case c == '#' && counted:
			flush()
			parts = append(parts, part{kind: pound})
			p.at++
		case c == '\'':
			if err := p.apostrophe(&text, counted); err != nil {
				return nil, err
			}
		case c == '<' && p.html:
			text.WriteString(p.tagStart())
		default:
			if c == '#' && p.plurals > 0 {
				p.warn("# within a select is shown as it is: write the variable's name in braces instead")
			}
			text.WriteByte(c)
			p.at++
		}
	}
	flush()
	return parts, nil
}

// tagStart takes a whole style sheet, or else just the <.
func (p *parser) tagStart() string {
	rest, taken := p.source[p.at:], "<"
	if len(rest) > 6 && strings.EqualFold(rest[:6], "<style") {
		style := styleElement.FindString(rest)
		if style == "" {
			p.html = false // Or each further one would be searched to the end too.
		} else if _, err := Parse(style); err != nil {
			taken = style
		}
	}
	p.at += len(taken)
	return taken
}

// apostrophe follows ICU: two are one, and one before a character of the syntax
// quotes up to the next. ICU lets the end of the message close a quote. That is
// refused here, since it is nearly always the French l'{name} losing its variable.
func (p *parser) apostrophe(text *strings.Builder, counted bool) error {
	start := p.at
	p.at++
	if next := p.peek(); next != '{' && next != '}' && (next != '#' || !counted) {
		p.take('\'')
		text.WriteByte('\'')
		return nil
	}
	for {
		quoted, _, closed := strings.Cut(p.source[p.at:], "'")
		if !closed {
			return p.errorAt(start, "the apostrophe starts a quote that never ends: write two ('') or a curly one (’) to show an apostrophe")
		}
		text.WriteString(quoted)
		p.at += len(quoted) + 1
		if !p.take('\'') {
			break
		}
		text.WriteByte('\'')
	}
	if before, _ := utf8.DecodeLastRuneInString(p.source[:start]); p.at-start > 3 && (unicode.IsLetter(before) || before == '=') {
		p.warn(fmt.Sprintf("the apostrophes in %.30q quote what is between them, which is shown as it is: write two ('') to show one", p.source[start:p.at]))
	}
	return nil
}

func (p *parser) warn(warning string) {
	if len(p.warnings) < 10 && !slices.Contains(p.warnings, warning) {
		p.warnings = append(p.warnings, warning)
	}
}

func (p *parser) peek() byte {
	if p.at == len(p.source) {
		return 0
	}
	return p.source[p.at]
}

func (p *parser) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.at++
	return true
}

// word takes a run of the wanted characters, and the white space around it.
func (p *parser) word(wanted func(rune) bool) string {
	p.skipSpace()
	rest := p.source[p.at:]
	word := rest[:len(rest)-len(strings.TrimLeftFunc(rest, wanted))]
	p.at += len(word)
	p.skipSpace()
	return word
}

// skipSpace also skips the marks of direction, which editors put into Arabic and Hebrew.
func (p *parser) skipSpace() {
	p.at = len(p.source) - len(strings.TrimLeftFunc(p.source[p.at:], func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Bidi_Control, r)
	}))
}

func (p *parser) errorAt(at int, format string, args ...any) error {
	return fmt.Errorf("at character %d (%.20q), %s", utf8.RuneCountInString(p.source[:at])+1, p.source[at:], fmt.Sprintf(format, args...))
}
