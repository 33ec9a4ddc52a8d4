package template

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/template/icu"
)

// Finding is something that is wrong with a template.
type Finding struct {
	// Locale is that of the row which has the fault, or which is missing.
	Locale string
	Text   string
	// Warning is true of what may be meant as it is.
	Warning bool
	// Unusable means that every push which chooses the locale would fail.
	Unusable bool
}

// foreignVariable matches the variables of Rails, printf and iOS, which are valid text here.
var foreignVariable = regexp.MustCompile(`%\{\w+\}|%([0-9]\$)?([sd]\b|@)`)

// Lint reports bad syntax, a missing fallback and variables that differ between
// locales, and warns of what translators often get wrong.
func (s *Set) Lint() (findings []Finding) {
	reference := s.byKey[""]
	if reference == nil {
		findings = append(findings, Finding{Text: "there is none, so a device with any other locale fails: add a row whose locale is ''"})
	}
	for _, t := range s.translations {
		report := func(warning bool, format string, args ...any) {
			findings = append(findings, Finding{t.locale, fmt.Sprintf(format, args...), warning, t.err != nil})
		}
		if t.err != nil {
			report(false, "%v", t.err)
			continue
		}
		if reference == nil || reference.err != nil {
			reference = t
		}
		if extra := lacking(reference.variables(), t.variables()); extra != "" {
			report(false, "it uses %s, which %s does not: use the same variables in every locale", extra, LocaleName(reference.locale))
		}
		if unused := lacking(t.variables(), reference.variables()); unused != "" {
			report(false, "it lacks %s, which %s uses: use the same variables in every locale", unused, LocaleName(reference.locale))
		}
		if t.title+t.content.title == "" && reference.title != "" || t.body+t.content.body == "" && reference.body != "" {
			report(true, "it lacks the title or the body that %s has, and is sent without it", LocaleName(reference.locale))
		}

		switch first, general := s.byKey[t.parsed.key()], t.parsed.language; {
		case first != t:
			report(false, "it is the same locale as %s: remove one", LocaleName(first.locale))
		case t.locale != "" && !t.parsed.known:
			report(true, "it is no known language, so devices will not choose it: use a tag such as fr or pt-BR")
		case t.parsed.region != "" && general != "zh" && general != "en" && s.byKey[parseLocale(general).key()] == nil:
			report(true, "it serves this region only, and other regions get the fallback: add %s", general)
		}
		for _, source := range slices.Sorted(maps.Keys(t.texts)) {
			text := t.texts[source]
			// Turkish writes its percent sign first.
			if foreign := foreignVariable.FindString(source); foreign != "" && t.parsed.language != "tr" {
				report(true, "in %s, the %% of %s is shown as it is: write a variable as {name}", text.place, foreign)
			}
			for _, warning := range slices.Concat(text.Warnings, text.MissingForms(t.language)) {
				report(true, "in %s, %s", text.place, warning)
			}
		}
	}
	return findings
}

// SampleVars returns vars for a preview, with a value for each variable of any locale.
func (s *Set) SampleVars() json.RawMessage {
	samples := map[string]string{}
	for _, t := range s.translations {
		for _, source := range slices.Sorted(maps.Keys(t.texts)) {
			t.texts[source].Samples(samples)
		}
	}
	var vars payload.Object
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		if samples[name] == icu.SampleNumber {
			vars.Add(name, icu.SampleNumber)
		} else {
			vars.AddText(name, samples[name])
		}
	}
	return json.RawMessage(cmp.Or(vars.JSON(), "{}"))
}

func (t *translation) variables() (names []string) {
	for _, text := range t.texts {
		names = append(names, text.Variables...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// lacking lists the wanted names that are not among the sorted ones.
func lacking(sorted, wanted []string) string {
	var missing []string
	for _, name := range wanted {
		if _, found := slices.BinarySearch(sorted, name); !found {
			missing = append(missing, "{"+name+"}")
		}
	}
	return strings.Join(missing, ", ")
}
