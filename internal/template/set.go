// Package template turns the rows of push_templates into the text that one
// device gets. It does not touch the database.
package template

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// MaxSource is the most bytes of one locale's title, body and payload. The
	// table refuses more.
	MaxSource = 128 << 10
	// MaxOutput is the most bytes of text that a template gives one device.
	MaxOutput = 256 << 10

	// maxRemembered bounds the memory that devices' spellings of locales can take.
	maxRemembered = 1000
	maxSpelling   = 255
	// maxSummary is as much of a text as any provider but email would show.
	maxSummary = 4096
)

// Row is one row of push_templates. The empty Locale is the fallback.
type Row struct {
	Name, Locale, Title, Body string
	Payload                   json.RawMessage
}

// Sets compiles the rows of any number of templates, in the order of their names.
func Sets(rows []Row) []*Set {
	byName := map[string][]Row{}
	for _, row := range rows {
		byName[row.Name] = append(byName[row.Name], row)
	}
	var sets []*Set
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		sets = append(sets, Compile(name, byName[name]))
	}
	return sets
}

// Set is one template in all its locales. It is safe for concurrent use.
type Set struct {
	name         string
	translations []*translation
	byKey        map[string]*translation

	chosen     sync.Map // of a spelling to its *translation
	remembered atomic.Int32
}

// Compile never fails. A row that is wrong fails only the messages that choose
// its locale, and a set without rows says that the template is unknown.
func Compile(name string, rows []Row) *Set {
	s := &Set{name: name, byKey: map[string]*translation{}}
	for _, row := range slices.SortedFunc(slices.Values(rows), func(a, b Row) int { return strings.Compare(a.Locale, b.Locale) }) {
		t := compile(row)
		s.translations = append(s.translations, t)
		if key := t.parsed.key(); s.byKey[key] == nil {
			s.byKey[key] = t
		}
	}
	return s
}

// Name is what a row has in its template column.
func (s *Set) Name() string { return s.name }

// Locales returns those of the rows, sorted.
func (s *Set) Locales() []string {
	locales := make([]string, len(s.translations))
	for i, t := range s.translations {
		locales[i] = t.locale
	}
	return locales
}

// Locale returns the locale of the row that serves the wanted one, and false if
// none does.
func (s *Set) Locale(wanted string) (string, bool) {
	if t := s.choose(wanted); t != nil {
		return t.locale, true
	}
	return "", false
}

func (s *Set) choose(wanted string) (t *translation) {
	wanted = wanted[:min(len(wanted), maxSpelling)]
	if known, ok := s.chosen.Load(wanted); ok {
		return known.(*translation)
	}
	if i := slices.IndexFunc(s.translations, func(t *translation) bool { return t.locale == wanted }); i >= 0 {
		t = s.translations[i]
	} else {
		for _, key := range parseLocale(wanted).choices() {
			t = cmp.Or(t, s.byKey[key])
		}
	}
	if s.remembered.Load() < maxRemembered {
		s.remembered.Add(1)
		s.chosen.Store(strings.Clone(wanted), t)
	}
	return t
}

// Render returns m with the template's content beneath its own, without Template
// and Vars, and with the locale that was chosen as its Locale. m.Locale wins over
// deviceLocale. With m.Provider set, the blocks of other channels are left out.
// An error is fit for the last_error of an invalid_template row.
func (s *Set) Render(m outbox.Message, deviceLocale string) (outbox.Message, error) {
	wanted := cmp.Or(m.Locale, deviceLocale)
	t := s.choose(wanted)
	switch {
	case t != nil:
		return s.render(t, m)
	case len(s.translations) == 0:
		return m, fmt.Errorf("template %.80q is unknown: add it to push_templates for this app, or correct the name", s.name)
	case wanted == "":
		return m, fmt.Errorf("template %.80q has no fallback, and the device no locale: add a row whose locale is ''", s.name)
	}
	return m, fmt.Errorf("template %.80q has no text for the locale %.40q: add one, or a fallback, which is a row whose locale is ''", s.name, wanted)
}

func (s *Set) render(t *translation, m outbox.Message) (outbox.Message, error) {
	rendered, err := t.render(m)
	if err != nil {
		return m, fmt.Errorf("template %.80q (%s): %w", s.name, LocaleName(t.locale), err)
	}
	return rendered, nil
}

// Check returns nil if some device could be sent m: one locale at least renders
// with its variables, for one channel at least. Otherwise it returns the first error.
func (s *Set) Check(m outbox.Message) (first error) {
	m.Provider = cmp.Or(m.Provider, outbox.ProviderAPNs)
	if m.Locale != "" || len(s.translations) == 0 {
		_, err := s.Render(m, "")
		return err
	}
	for _, t := range s.translations {
		_, err := s.render(t, m)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return first
}

// LocaleName is a row's locale as messages call it.
func LocaleName(locale string) string { return cmp.Or(locale, "fallback") }

// Text returns what m.Provider shows of a result of [Set.Render].
func Text(m outbox.Message) (title, body string) {
	title, body = m.Title, m.Body
	if len(m.Payload) > 0 {
		// A payload that cannot be read fails the row, and the columns will do for that.
		if content, err := payload.Parse(m); err == nil {
			title, body = content.Title(), content.Body()
			block, _ := content.Block(string(m.Provider))
			switch text := block.Get("text").Text(); {
			case m.Provider == outbox.ProviderEmail:
				title, body = cmp.Or(block.Get("subject").Text(), title), cmp.Or(text, body, block.Get("html").Text())
			case m.Provider == outbox.ProviderTelegram && text != "":
				title, body = "", text
			}
		}
	}
	return title, body
}

// Summary returns the value of push_outbox.rendered for a result of [Set.Render].
func Summary(m outbox.Message) json.RawMessage {
	title, body := Text(m)
	title, _ = payload.Crop(title, maxSummary, nil)
	body, _ = payload.Crop(body, maxSummary, nil)
	var summary payload.Object
	summary.Grow(len(title) + len(body) + 64)
	summary.AddText("locale", m.Locale)
	summary.AddText("title", title)
	summary.AddText("body", body)
	return json.RawMessage(summary.JSON())
}
