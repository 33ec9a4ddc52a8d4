// Package icu reads and formats messages in the syntax of ICU MessageFormat:
// arguments, number, plural, selectordinal and select.
package icu

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Message is a parsed message. It is safe for concurrent use.
type Message struct {
	parts []part
	// Variables are the names of its arguments, sorted.
	Variables []string
	// Warnings tell of what is valid but probably not what its author meant.
	Warnings []string
}

type kind uint8

const (
	literal kind = iota
	argument
	pound
	decimal
	integer
	percent
	cardinal
	ordinal
	choice
)

type part struct {
	kind kind
	// text is a literal's text, or the variable's name.
	text     string
	offset   float64
	branches []branch
}

type branch struct {
	key string
	// exact is the number of a key such as =1.
	exact float64
	parts []part
}

// Value is a variable's value.
type Value struct {
	Text string
	// Unfit names a kind of value that has no text, such as "an object".
	Unfit string
}

// Null is the value that only a select takes, for its other branch.
var Null = Value{Unfit: "null"}

// Escape writes a value so that it stays text, given what out holds so far.
type Escape func(out *strings.Builder, value string)

// Input is what a message is formatted with.
type Input struct {
	Language *Language
	Values   map[string]Value
	// Escape is nil for plain text.
	Escape Escape
	// Limit is the most bytes that the result may take.
	Limit int
}

// ErrTooLong says that the result would pass [Input.Limit].
var ErrTooLong = errors.New("the result is too long")

// Format returns the message's text. Only the branches that are chosen need
// their variables.
func (m *Message) Format(in Input) (string, error) {
	if len(m.parts) == 1 && m.parts[0].kind == literal && len(m.parts[0].text) <= in.Limit {
		return m.parts[0].text, nil
	}
	f := formatter{Input: in}
	f.out.Grow(64)
	if err := f.format(m.parts, 0); err != nil {
		return "", err
	}
	return f.out.String(), nil
}

type formatter struct {
	Input
	out strings.Builder
}

// format takes the number that # stands for.
func (f *formatter) format(parts []part, count float64) error {
	for i := range parts {
		switch p := &parts[i]; p.kind {
		case literal:
			f.out.WriteString(p.text)
		case pound:
			f.write(f.Language.decimal(count))
		default:
			if err := f.argument(p); err != nil {
				return err
			}
		}
		if f.out.Len() > f.Limit {
			return ErrTooLong
		}
	}
	return nil
}

func (f *formatter) argument(p *part) error {
	value, ok := f.Values[p.text]
	switch {
	case !ok:
		return fmt.Errorf("the variable %q is missing: add it to vars", p.text)
	case p.kind == choice && value == Null:
		return f.format(p.branch("other"), 0)
	case value.Unfit != "":
		return fmt.Errorf("the variable %q is %s: give it a string or a number", p.text, value.Unfit)
	case p.kind == choice:
		return f.format(p.branch(value.Text), 0)
	case p.kind == argument:
		f.write(value.Text)
		return nil
	}

	n, ok := parseNumber(value.Text)
	if !ok {
		return fmt.Errorf("the variable %q is not a number of up to 15 digits: give it one, such as 5 or 1.5", p.text)
	}
	switch p.kind {
	case decimal:
		f.write(f.Language.decimal(n))
	case integer:
		f.write(f.Language.integer(n))
	case percent:
		f.write(f.Language.percent(n))
	default:
		for _, b := range p.branches {
			if b.key[0] == '=' && b.exact == n {
				return f.format(b.parts, n-p.offset)
			}
		}
		return f.format(p.branch(f.Language.category(p.kind, n-p.offset)), n-p.offset)
	}
	return nil
}

func (f *formatter) write(value string) {
	if f.Escape == nil {
		f.out.WriteString(value)
	} else {
		f.Escape(&f.out, value)
	}
}

func (p *part) branch(key string) []part {
	i := slices.IndexFunc(p.branches, func(b branch) bool { return b.key == key })
	if i < 0 {
		return p.branch("other") // The parser has seen to it that there is one.
	}
	return p.branches[i].parts
}

// Samples gives each variable a value with which the message can be formatted.
func (m *Message) Samples(into map[string]string) { samples(m.parts, into) }

// SampleNumber is the sample of a variable that must be a number.
const SampleNumber = "2"

func samples(parts []part, into map[string]string) {
	for _, p := range parts {
		switch {
		case p.kind == literal, p.kind == pound:
		case p.kind != argument && p.kind != choice:
			into[p.text] = SampleNumber
		case into[p.text] != "":
		case p.kind == choice:
			into[p.text] = p.branches[0].key
		default:
			into[p.text] = "‹" + p.text + "›"
		}
		for _, b := range p.branches {
			samples(b.parts, into)
		}
	}
}

// MissingForms describes each plural that lacks a form which the language uses
// for a whole number up to 200, so that its other branch stands in.
func (m *Message) MissingForms(l *Language) []string { return missingForms(m.parts, l) }

func missingForms(parts []part, l *Language) (found []string) {
	for _, p := range parts {
		for _, b := range p.branches {
			found = append(found, missingForms(b.parts, l)...)
		}
		if p.kind != cardinal && p.kind != ordinal {
			continue
		}
		var missing []string
		for n := p.offset; n <= p.offset+200; n++ {
			form := l.category(p.kind, n-p.offset)
			covered := slices.ContainsFunc(p.branches, func(b branch) bool { return b.key == form || b.key[0] == '=' && b.exact == n })
			if !covered && !slices.Contains(missing, form) {
				missing = append(missing, form)
				found = append(found, fmt.Sprintf("%q has no branch %q, which this language uses for %v: add it", p.text, form, n))
			}
		}
	}
	return found
}
