package templatefile

import (
	"cmp"
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/language"

	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/internal/yamlfile"
)

const (
	// fallback stands for the empty locale in file names and flags.
	fallback = "fallback"
	// localeKey is how ARB files state their locale.
	localeKey = "@@locale"
)

var tagShape = regexp.MustCompile(`(?i)^([a-z]{2,3})([-_][a-z]{4})?([-_](r?[a-z]{2}|[0-9]{3}))?$`)

// asLocale returns a word that names a locale, and else "". Most three-letter
// words, such as app, are some language's code, so only those in CLDR count.
func asLocale(word string) string {
	if strings.EqualFold(word, fallback) || strings.EqualFold(word, "default") {
		return fallback
	}
	if !tagShape.MatchString(word) || template.Language(word) == "" {
		return ""
	}
	if _, inCLDR := language.CompactIndex(language.Make(template.Language(word))); len(tagShape.FindStringSubmatch(word)[1]) == 3 && !inCLDR {
		return ""
	}
	return word
}

// localeInPath reads fr.json, push.fr.json, fr (1).json, fr/push.json and app_fr.arb.
func localeInPath(path string) string {
	stem := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	candidates := strings.FieldsFunc(stem, func(r rune) bool { return strings.ContainsRune(". ()", r) })
	slices.Reverse(candidates)
	candidates = append(candidates, filepath.Base(filepath.Dir(path)))
	for i, r := range stem {
		if r == '_' || r == '-' {
			candidates = append(candidates, stem[i+1:])
		}
	}
	for _, word := range candidates {
		if locale := asLocale(word); locale != "" {
			return locale
		}
	}
	return ""
}

// Stored returns a locale as push_templates has it, where the fallback is empty.
func Stored(locale string) string {
	if locale = strings.TrimSpace(locale); asLocale(locale) == fallback {
		return ""
	}
	return locale
}

// section is the part of a file that is in one locale.
type section struct {
	locale string
	root   *yaml.Node
}

// splitByLocale takes the locale that was given, else the one that the file
// states, else the one in its name. Rails states it as the top key.
func splitByLocale(root *yaml.Node, given, named string) ([]section, error) {
	entries := yamlfile.Entries(root, strings.ToLower)
	var byKey []section
	for _, e := range entries {
		switch {
		case e.Key == localeKey:
			return []section{{Stored(cmp.Or(given, e.Value.Value)), root}}, nil
		case asLocale(e.Key) != "" && (yamlfile.IsNull(e.Value) || e.Value.Kind == yaml.MappingNode && !hasFields(e.Value)):
			byKey = append(byKey, section{Stored(e.Key), e.Value})
		}
	}
	locale := cmp.Or(given, named)
	switch onlyLocales := len(byKey) == len(entries); {
	case onlyLocales && len(byKey) == 1 && locale != "":
		return []section{rootedIn(byKey[0], given, named)}, nil
	case onlyLocales && len(byKey) > 0 && given == "":
		return byKey, nil
	case locale == "":
		return nil, errors.New("its locale is not known: name it as fr.json, pt-BR.yaml or fallback.json, or give --locale")
	}
	return []section{{Stored(locale), root}}, nil
}

// rootedIn lets the file's name win, since a translator's copy of en.yml often
// still starts with en.
func rootedIn(s section, given, named string) section {
	if given != "" || template.Language(named) != template.Language(s.locale) || len(named) > len(s.locale) {
		s.locale = Stored(cmp.Or(given, named))
	}
	return s
}

var codePages = map[*charmap.Charmap]string{
	charmap.Windows1250: "cs hr hu pl ro sk sl",
	charmap.Windows1251: "be bg mk ru uk",
	charmap.Windows1252: "af ca da de en es eu fi fr ga gl id is it ms nb nl nn pt sv",
	charmap.Windows1253: "el",
	charmap.Windows1254: "tr",
	charmap.Windows1255: "he",
	charmap.Windows1256: "ar",
	charmap.Windows1257: "et lt lv",
}

// codePageOf returns what Windows calls ANSI in a locale, or nil.
func codePageOf(locale string) *charmap.Charmap {
	if locale != "" && Stored(locale) == "" {
		locale = "en"
	}
	for page, languages := range codePages {
		if slices.Contains(strings.Fields(languages), template.Language(locale)) {
			return page
		}
	}
	return nil
}
