package template

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/template/icu"
)

// translation is one compiled row.
type translation struct {
	locale   string
	parsed   locale
	language *icu.Language
	// title and body are the columns' sources, and content is the payload.
	title, body string
	content     content
	// texts has every string of the row, by its source.
	texts map[string]text
	err   error
}

type text struct {
	*icu.Message
	// place is where it is first found, such as "payload.email.html".
	place string
}

func compile(row Row) *translation {
	t := &translation{locale: row.Locale, parsed: parseLocale(row.Locale), title: row.Title, body: row.Body, texts: map[string]text{}}
	t.language = icu.NewLanguage(t.parsed.tag())
	t.err = t.parse(row)
	return t
}

func (t *translation) parse(row Row) (err error) {
	if size := len(row.Title) + len(row.Body) + len(row.Payload); size > MaxSource {
		return fmt.Errorf("it takes %d bytes, over the limit of %d: shorten it", size, MaxSource)
	}
	if t.content, err = readContent(row.Payload); err != nil {
		return err
	}
	switch whole := t.content.whole; {
	case whole.IsEmpty() && row.Title+row.Body == "":
		return errors.New("it is empty: give it a title, a body or a payload")
	case whole != "" && !whole.IsObject() && !whole.IsArray():
		return fmt.Errorf("payload is %s: it must be a JSON object", whole.Kind())
	}
	return cmp.Or(t.add("title", row.Title), t.add("body", row.Body), t.addAll("payload", t.content.whole))
}

func (t *translation) add(place, source string) error {
	if _, known := t.texts[source]; known {
		return nil
	}
	parse := icu.Parse
	if lower := strings.ToLower(place); lower == "payload.email.html" || lower == "payload.html" {
		parse = icu.ParseHTML
	}
	message, err := parse(source)
	if err != nil {
		return fmt.Errorf("in %s %w", place, err)
	}
	t.texts[source] = text{message, place}
	return nil
}

func (t *translation) addAll(place string, value payload.JSON) (err error) {
	if value.IsString() {
		return t.add(place, value.Text())
	}
	for key, member := range value.Members() {
		err = cmp.Or(err, t.addAll(fmt.Sprintf("%.100s.%.40s", place, key), member))
	}
	for item := range value.Items() {
		err = cmp.Or(err, t.addAll(place, item))
	}
	return err
}
