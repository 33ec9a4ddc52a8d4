package icu

import (
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/language"
)

func format(locale, source, value string) (string, error) {
	m, err := Parse(source)
	if err != nil {
		return "", err
	}
	return m.Format(Input{Language: NewLanguage(language.Make(locale)), Values: map[string]Value{"n": {Text: value}, "none": Null}, Limit: 1000})
}

const (
	everyForm = "zero {zero} one {one} two {two} few {few} many {many} other {other}}"
	cardinals = "{n, plural, " + everyForm
	ordinals  = "{n, selectordinal, " + everyForm
)

func TestFormat(t *testing.T) {
	t.Parallel()
	for _, c := range [][4]string{
		{"en", "a { n } # }", "1000.50", "a 1000.50 # }"},
		{"en", "It's '{n}' and ''{n}'' '#'", "x", "It's {n} and 'x' '#'"},
		{"en", "{n, plural, other {'#' '{''}' #}}", "1234.5678", "# {'} 1,234.568"},
		{"en", "{n,plural,offset:1 =1{Ada}one{Ada and # other}other{Ada and # others}}", "2", "Ada and 1 other"},
		{"en", "{n, plural, one {a} =1 {b} other {c}}", "1.0", "b"},
		{"en", "{n, select, a {A} other {{none, select, null {N} other {O}}}}", "b", "O"},
		{"en", "{n, select, a {{gone}} other {fine}}", "b", "fine"},
		{"de", "{n, number} {n, number, integer}", "1234.5", "1.234,5 1.235"},
		{"en", "{n, number, percent}", "0.255", "26%"},
		{"pl", "{n, number}", "1000", "1000"},
		{"fr", "{n, number}", "1e6", "1\u202f000\u202f000"},
		{"und", cardinals, "1", "one"},
		{"en", cardinals, "1.5", "other"},
		{"en", cardinals, "-1", "one"},
		{"en", cardinals, "10000001", "other"},
		{"fr", cardinals, "1.5", "one"},
		{"fr", cardinals, "1000000", "many"},
		{"pt", cardinals, "0", "one"},
		{"pt-PT", cardinals, "0", "other"},
		{"pl", cardinals, "22", "few"},
		{"ru", cardinals, "100000000000021", "one"},
		{"he", cardinals, "20", "other"},
		{"en", ordinals, "23", "few"},
	} {
		if got, err := format(c[0], c[1], c[2]); got != c[3] || err != nil {
			t.Errorf("%q gave %q, %v", c, got, err)
		}
	}
}

func TestBadSyntaxIsNamed(t *testing.T) {
	t.Parallel()
	nested := func(depth int) string {
		return strings.Repeat("{n, select, other {", depth) + strings.Repeat("}}", depth)
	}
	if _, err := Parse(nested(MaxNesting)); err != nil {
		t.Error(err)
	}
	for source, want := range map[string]string{
		"é {n":                                "at character 3",
		"{{n}}":                               "two braces",
		"{}":                                  "starts no variable",
		"{user.name}":                         "starts no variable",
		"l'{n}":                               "quote that never ends",
		"{n, date, short}":                    `"date" is not supported`,
		"{n, number, ::currency/EUR}":         "style of the number",
		"{n, plural}":                         "not followed by a comma",
		"{n, plural, one {a}}":                "no other branch",
		"{n, plural, one {a}, other {b}}":     "no comma between",
		"{n, plural, eins {a} other {b}}":     "no plural form",
		"{n, plural, offset:x other {b}}":     "offset is no number",
		"{n, select, a {} a {} other {}}":     "twice",
		"{n, plural, other {a}":               "not closed",
		"{n, plural, other {a":                "not closed",
		nested(MaxNesting + 1):                "nested more than",
		strings.Repeat("{n,select,a{", 10000): "nested more than",
	} {
		if _, err := Parse(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50s gave %v, want %s", source, err, want)
		}
	}
	for _, value := range []string{"", "NaN", "Inf", "0x10", "1_000", "1e15", "five"} {
		if got, err := format("en", cardinals, value); err == nil {
			t.Errorf("%q counts as %s", value, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{cardinals, "l''{n} '{x}'", "{n,plural,offset:1 =0{}other{{n,select,other{#}}#}}", "<style>a{b:c}</style>{n,number,percent}"} {
		f.Add(seed, "1.5")
	}
	russian := NewLanguage(language.Russian)
	f.Fuzz(func(t *testing.T, source, value string) {
		in := Input{Language: russian, Values: map[string]Value{"n": {Text: value}}, Limit: 1 << 16}
		if m, err := ParseHTML(source); err == nil {
			got, _ := m.Format(in)
			if len(got) > in.Limit || utf8.ValidString(source) && utf8.ValidString(value) && !utf8.ValidString(got) {
				t.Errorf("%q gave %q", source, got)
			}
		}
		// Any text comes back from between quotes.
		m, err := Parse("'{" + strings.ReplaceAll(source, "'", "''") + "}'")
		if err != nil {
			t.Fatal(err)
		}
		if got, err := m.Format(in); got != "{"+source+"}" && err == nil {
			t.Errorf("%q came back as %q", source, got)
		}
	})
}
