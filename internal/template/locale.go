package template

import (
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/language"
)

// locale is a tag in its parts, however it was spelled.
type locale struct {
	language, script, region string
	// rest is what follows those, such as "valencia".
	rest []string
	// scriptGiven is false of a script that is only the usual one.
	scriptGiven bool
	// known is false of a name that is no language's. It matches only itself.
	known bool
}

var (
	scriptShape = regexp.MustCompile(`^[a-z]{4}$`)
	// The r is Android's, as in values-pt-rBR.
	regionShape = regexp.MustCompile(`^r?([a-z]{2})$|^([0-9]{3})$`)
	// Scripts as POSIX (sr_RS@latin) and .NET (zh-CHT) name them.
	scriptNames = map[string]string{"latin": "latn", "cyrillic": "cyrl", "chs": "hans", "cht": "hant"}
)

func parseLocale(spelled string) locale {
	text, modifier, _ := strings.Cut(strings.ToLower(strings.TrimSpace(spelled)), "@")
	// An encoding, or the further choices of an Accept-Language header.
	if end := strings.IndexAny(text, ".,;:"); end >= 0 {
		text = text[:end]
	}
	words := strings.FieldsFunc(strings.TrimPrefix(text, "b+"), func(r rune) bool { return strings.ContainsRune("-_+# ", r) })
	if len(words) == 0 {
		return locale{}
	}
	base, err := language.All.Parse(words[0])
	if err != nil || base.IsRoot() {
		return locale{language: strings.Join(words, "-")}
	}
	// An old code can stand for more than a language, as sh does for sr-Latn.
	name, implied, _ := strings.Cut(strings.ToLower(base.String()), "-")
	if name == "no" {
		name = "nb"
	}
	l := locale{language: name, known: true}
	for _, word := range append(words[1:], scriptNames[modifier], implied) {
		if script, ok := scriptNames[word]; ok {
			word = script
		}
		region := regionShape.FindStringSubmatch(word)
		switch {
		case word == "":
		case l.rest == nil && l.script == "" && scriptShape.MatchString(word):
			l.script, l.scriptGiven = word, true
		case l.rest == nil && l.region == "" && region != nil:
			l.region = region[1] + region[2]
		default:
			l.rest = append(l.rest, word)
		}
	}
	if l.script == "" {
		script, _ := l.tag().Script()
		l.script = strings.ToLower(script.String())
	}
	return l
}

func (l locale) tag() language.Tag {
	if !l.known {
		return language.Und
	}
	parts := []string{l.language}
	if l.scriptGiven {
		parts = append(parts, l.script)
	}
	if l.region != "" {
		parts = append(parts, l.region)
	}
	return language.Make(strings.Join(parts, "-"))
}

// key is the same for every spelling of a locale, and empty for the fallback.
func (l locale) key() string {
	if !l.known {
		return l.language
	}
	return strings.Join(append([]string{l.language, l.script, l.region}, l.rest...), "/")
}

// choices lists the keys that serve l, the closest first.
func (l locale) choices() []string {
	keys := []string{l.key()}
	if !l.known {
		return append(keys, "")
	}
	for len(l.rest) > 0 {
		l.rest = l.rest[:len(l.rest)-1]
		keys = append(keys, l.key())
	}
	inRegion := func(region string) string {
		return locale{language: l.language, script: l.script, region: strings.ToLower(region), known: true}.key()
	}
	// CLDR puts es-419 above es-MX, and pt-PT above pt-AO.
	for parent := l.tag().Parent(); !parent.IsRoot(); parent = parent.Parent() {
		if _, _, region := parent.Raw(); region != (language.Region{}) {
			keys = append(keys, inRegion(region.String()))
		}
	}
	keys = append(keys, inRegion(""))
	// fr is short for fr-FR, and zh-TW is the usual name of all Traditional Chinese.
	if l.region == "" || l.language == "zh" {
		usual, _ := language.Make(l.language + "-" + l.script).Region()
		keys = append(keys, inRegion(usual.String()))
	}
	return slices.Compact(append(keys, parseLocale(l.language).key(), ""))
}

// Language returns the code of a locale's language, such as pt for PT_br. It is
// empty for a name that is no language's.
func Language(locale string) string {
	if l := parseLocale(locale); l.known {
		return l.language
	}
	return ""
}

// LocaleKey is the same for every spelling of a locale.
func LocaleKey(locale string) string { return parseLocale(locale).key() }
