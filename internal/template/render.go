package template

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/template/icu"
	"github.com/pushrelay/pushrelay/outbox"
)

// rendering is the work on one message. After an error it renders nothing more.
type rendering struct {
	texts     map[string]text
	input     icu.Input
	parseMode string
	err       error
}

func (t *translation) render(m outbox.Message) (outbox.Message, error) {
	if t.err != nil {
		return m, t.err
	}
	values, err := readVars(m.Vars)
	if err != nil {
		return m, err
	}
	own, err := readContent(m.Payload)
	if err != nil {
		return m, fmt.Errorf("the row's %w", err)
	}
	r := rendering{texts: t.texts, input: icu.Input{Language: t.language, Values: values, Limit: MaxOutput}}
	ownTitle, ownBody := own.says()
	ownTitle, ownBody = ownTitle || m.Title != "", ownBody || m.Body != ""

	out := m
	out.Template, out.Vars, out.Locale = "", nil, t.locale
	if !ownTitle {
		out.Title = r.text(t.title, nil)
	}
	if !ownBody {
		out.Body = r.text(t.body, nil)
	}
	hasText := ownTitle || ownBody || strings.TrimSpace(out.Title) != "" || strings.TrimSpace(out.Body) != ""
	if r.err == nil && !hasText && t.title+t.body != "" && t.content.title+t.content.body == "" {
		return m, errors.New("its title and body come out empty, so the device would show nothing: check the values in vars")
	}
	if own.isFlat() && out.Title+out.Body != m.Title+m.Body && m.Provider != outbox.ProviderWebhook {
		out.Title, out.Body = cmp.Or(out.Title, own.title), cmp.Or(out.Body, own.body)
	}

	base, over := withOwnBlock(t.content.whole, m.Provider, hasText), withOwnBlock(own.whole, m.Provider, hasText)
	if base == "" && over.Get("telegram", "parse_mode") == "" {
		return out, r.err
	}
	if m.Provider != outbox.ProviderWebhook {
		// Without text, the blocks are what tells a channel that the push is not for it.
		if hasText && m.Provider != "" {
			base = withoutOtherBlocks(base, m.Provider)
		}
		base, over = inOneDialect(base, over)
	}
	r.parseMode = cmp.Or(over.Get("telegram", "parse_mode"), base.Get("telegram", "parse_mode")).Text()
	merged := r.merge(base, over, "")

	// Telegram reads the title and the body as markup too, unlike any other channel.
	if block := merged.Get("telegram"); r.parseMode != "" && block.Get("text").Text() == "" && (m.Provider == "" || m.Provider == outbox.ProviderTelegram) {
		title, body := cmp.Or(m.Title, own.title), cmp.Or(m.Body, own.body)
		if title == "" {
			title = r.text(cmp.Or(t.title, t.content.title), telegramEscape(r.parseMode))
		}
		if body == "" {
			body = r.text(cmp.Or(t.body, t.content.body), telegramEscape(r.parseMode))
		}
		if title != "" && body != "" {
			title += "\n"
		}
		merged = merged.With("telegram", block.With("text", payload.Quote(title+body)))
	}
	if out.Payload = nil; !merged.IsEmpty() {
		out.Payload = json.RawMessage(merged)
	}
	return out, r.err
}

func (r *rendering) text(source string, escape icu.Escape) string {
	t, ok := r.texts[source]
	if !ok || r.err != nil {
		return source
	}
	r.input.Escape = escape
	result, err := t.Format(r.input)
	switch {
	case errors.Is(err, icu.ErrTooLong):
		r.err = fmt.Errorf("it comes to more than %d KiB of text: use shorter values", MaxOutput>>10)
	case err != nil:
		r.err = fmt.Errorf("in %s, %w", t.place, err)
	}
	r.input.Limit -= len(result)
	return result
}

// merge renders the strings of base, and lays over on it at every depth. What
// over replaces is not rendered, and so needs no variables. The path is base's
// keys, each after a dot, and is kept only for the top two levels.
func (r *rendering) merge(base, over payload.JSON, path string) payload.JSON {
	switch {
	case base.IsObject() && (over == "" || over.IsObject()):
		return r.mergeObjects(base, over, path)
	case over != "":
		return over
	case base.IsArray():
		var items []string
		for item := range base.Items() {
			items = append(items, string(r.merge(item, "", "..")))
		}
		return payload.JSON("[" + strings.Join(items, ",") + "]")
	case !base.IsString():
		return base
	case path == ".email.html":
		return payload.Quote(r.text(base.Text(), escapeHTML))
	case path == ".telegram.text":
		return payload.Quote(r.text(base.Text(), telegramEscape(r.parseMode)))
	}
	return payload.Quote(r.text(base.Text(), nil))
}

func (r *rendering) mergeObjects(base, over payload.JSON, path string) payload.JSON {
	winners := map[string]payload.JSON{}
	for key, value := range over.WithoutNulls().Members() {
		winners[key] = value
	}
	var merged payload.Object
	merged.Grow(len(base) + len(over))
	for key, value := range base.Members() {
		below := ".."
		if path == "" || path == ".email" || path == ".telegram" {
			below = path + "." + key
		}
		merged.Add(key, r.merge(value, winners[key], below))
		winners[key] = ""
	}
	for key, value := range over.Members() {
		if winner, known := winners[key]; winner != "" || !known {
			merged.Add(key, value)
		}
	}
	return cmp.Or(merged.JSON(), "{}")
}

func readVars(column []byte) (map[string]icu.Value, error) {
	if len(column) == 0 {
		return nil, nil
	}
	vars, err := readJSON(column)
	switch {
	case err != nil:
		return nil, fmt.Errorf("vars %w", err)
	case vars != "" && !vars.IsObject():
		return nil, fmt.Errorf(`vars is %s: it must be a JSON object, such as {"name": "Ada"}`, vars.Kind())
	}
	values := map[string]icu.Value{}
	for name, value := range vars.Members() {
		if value == "null" || value.IsObject() || value.IsArray() {
			values[name] = icu.Value{Unfit: value.Kind()}
		} else {
			values[name] = icu.Value{Text: value.Text()}
		}
	}
	return values, nil
}
