package icu

import (
	"cmp"
	"slices"

	"golang.org/x/text/feature/plural"
	"golang.org/x/text/language"
)

// categories are in the order of [plural.Form].
var categories = [...]string{"other", "zero", "one", "two", "few", "many"}

// operands are CLDR's: the whole part, and the count and value of the decimals
// that are shown.
type operands struct{ i, v, f int }

type rule func(operands) plural.Form

func (l *Language) category(k kind, n float64) string {
	whole, thousandths := split(n)
	// No rule looks past seven digits, except to see that there are more.
	o := operands{i: int(min(whole, whole%1e7+1e7)), v: 3, f: thousandths}
	for o.v > 0 && o.f%10 == 0 {
		o.v, o.f = o.v-1, o.f/10
	}
	if k == ordinal {
		return categories[l.ordinal(o)]
	}
	return categories[l.cardinal(o)]
}

// rulesOf starts from x/text, whose rules are those of CLDR 32. The tables below
// bring them up to CLDR 48, and the interop test compares every language.
func rulesOf(name string) (cardinal, ordinal rule) {
	cardinal, ordinal = newCardinals[name], newOrdinals[name]
	if cardinal == nil {
		cardinal = library(plural.Cardinal, cmp.Or(sameCardinals[name], name))
	}
	if ordinal == nil {
		ordinal = library(plural.Ordinal, cmp.Or(sameOrdinals[name], name))
	}
	if slices.Contains(countsMillions, name) {
		cardinal = withMillions(cardinal)
	}
	return cardinal, ordinal
}

func withMillions(otherwise rule) rule {
	return func(o operands) plural.Form {
		if o.v == 0 && o.i != 0 && o.i%1e6 == 0 {
			return plural.Many
		}
		return otherwise(o)
	}
}

func library(rules *plural.Rules, name string) rule {
	tag := language.Make(name)
	return func(o operands) plural.Form { return rules.MatchPlural(tag, o.i, o.v, o.v, o.f, o.f) }
}

var (
	countsMillions = []string{"ca", "es", "fr", "it", "lld", "pt", "pt-PT", "scn", "vec"}
	sameCardinals  = map[string]string{
		"an": "en", "bal": "en", "ia": "en", "ie": "en", "lij": "en", "lld": "en", "mr": "en", "sc": "en", "scn": "en", "vec": "en",
		"bho": "pa", "csw": "pa", "doi": "hi", "kok": "hi", "pcm": "hi", "blo": "ksh", "cv": "ksh", "ceb": "fil", "sat": "se",
	}
	sameOrdinals = map[string]string{"bal": "fr", "kok": "mr", "lld": "it", "sc": "it", "vec": "it"}
	newCardinals = map[string]rule{"he": hebrew, "is": endsInOne, "mk": endsInOne, "mt": maltese, "kw": cornish, "sgs": samogitian}
	newOrdinals  = map[string]rule{
		"az": azerbaijaniOrdinal, "blo": aniiOrdinal, "gd": gaelicOrdinal, "kw": cornishOrdinal, "lij": ligurianOrdinal, "scn": ligurianOrdinal,
	}
)

// when pairs a form with its condition.
type when struct {
	holds bool
	form  plural.Form
}

func first(cases ...when) plural.Form {
	for _, c := range cases {
		if c.holds {
			return c.form
		}
	}
	return plural.Other
}

// is reports whether the number is whole and one of the values.
func (o operands) is(values ...int) bool { return o.v == 0 && slices.Contains(values, o.i) }

func (o operands) within(low, high int) bool { return o.v == 0 && low <= o.i && o.i <= high }

func (o operands) mod(m int) operands { return operands{o.i % m, o.v, o.f} }

func hebrew(o operands) plural.Form {
	return first(when{o.is(1) || o.i == 0 && o.v > 0, plural.One}, when{o.is(2), plural.Two})
}

func endsInOne(o operands) plural.Form {
	last := cmp.Or(o.f, o.i)
	return first(when{last%10 == 1 && last%100 != 11, plural.One})
}

func maltese(o operands) plural.Form {
	return first(when{o.is(1), plural.One}, when{o.is(2), plural.Two},
		when{o.is(0) || o.mod(100).within(3, 10), plural.Few}, when{o.mod(100).within(11, 19), plural.Many})
}

func cornish(o operands) plural.Form {
	thousands := o.mod(1000).is(0) && (o.mod(1e5).within(1000, 20000) || o.mod(1e5).is(40000, 60000, 80000)) || o.mod(1e6).is(1e5)
	return first(when{o.is(0), plural.Zero}, when{o.is(1), plural.One}, when{o.mod(20).is(2) || thousands, plural.Two},
		when{o.mod(20).is(3), plural.Few}, when{o.mod(20).is(1), plural.Many})
}

func samogitian(o operands) plural.Form {
	teen := o.mod(100).within(11, 19)
	return first(when{o.mod(10).is(1) && !teen, plural.One}, when{o.is(2), plural.Two},
		when{o.mod(10).within(2, 9) && !teen, plural.Few}, when{o.v > 0, plural.Many})
}

func azerbaijaniOrdinal(o operands) plural.Form {
	o.v = 0
	return first(when{o.mod(10).is(1, 2, 5, 7, 8) || o.mod(100).is(20, 50, 70, 80), plural.One},
		when{o.mod(10).is(3, 4) || o.mod(100).is(0) && !o.mod(1000).is(0), plural.Few},
		when{o.is(0) || o.mod(10).is(6) || o.mod(100).is(40, 60, 90), plural.Many})
}

func aniiOrdinal(o operands) plural.Form {
	return first(when{o.i == 0, plural.Zero}, when{o.i == 1, plural.One}, when{o.i <= 6, plural.Few})
}

func gaelicOrdinal(o operands) plural.Form {
	return first(when{o.is(1, 11), plural.One}, when{o.is(2, 12), plural.Two}, when{o.is(3, 13), plural.Few})
}

func cornishOrdinal(o operands) plural.Form {
	return first(when{o.mod(20).within(1, 4), plural.One}, when{o.mod(100).is(5), plural.Many})
}

func ligurianOrdinal(o operands) plural.Form {
	return first(when{o.is(8, 11) || o.within(80, 89) || o.within(800, 899), plural.Many})
}
