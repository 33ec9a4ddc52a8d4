package console

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

var errNoRow = &problem{http.StatusNotFound, "There is no such push",
	"Its transaction may have been rolled back, or retention may have deleted it."}

// detail lays out a row's columns for its page.
type detail struct{ query.Detail }

type attempt struct {
	At    query.Timestamp
	Code  outbox.Code
	Error string
}

// field is a labelled value. An empty one is not shown.
type field struct{ Name, Value string }

type pushPage struct {
	Push     push
	Detail   detail
	Children []push
	Receipt  query.ReceiptTimes
}

func (c *console) showPush(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if !uuidShape.MatchString(id) {
		return errNoRow
	}
	var page pushPage
	if err := c.read(r, func(ctx context.Context, tx query.Tx) error { return page.read(ctx, tx, id) }); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, pushView, page.Push.Headline(), page)
}

func (p *pushPage) read(ctx context.Context, tx query.Tx, id string) error {
	lanes, err := query.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	pushes, err := readPushes(ctx, tx, lanes, id)
	if err != nil {
		return err
	}
	if len(pushes) == 0 {
		return errNoRow
	}
	p.Push = pushes[0]
	if p.Detail.Detail, err = query.ReadDetail(ctx, tx, id); err != nil {
		return err
	}
	receipts, err := query.Receipts(ctx, tx, id)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(receipts, func(r query.ReceiptTimes) bool { return r.PushID == p.Push.ID }); i >= 0 {
		p.Receipt = receipts[i]
	}
	p.Children, err = readChildren(ctx, tx, lanes, p.Push)
	return err
}

func (d detail) Preview() preview { return newPreview(d.Title, d.Body, d.Payload) }

// Unrendered reports whether the row's text is yet to come from its template, or is on its children.
func (p pushPage) Unrendered() bool { return p.Push.Template != "" && p.Detail.RenderedLocale == "" }

func (d detail) Fields() []field {
	return []field{
		{"Template's locale", d.RenderedLocale}, {"Locale asked for", d.Locale}, {"Platforms", d.Platforms},
		{"Platform", d.Platform}, {"Provider", d.Provider}, {"Environment", d.Environment}, {"Priority", d.Priority},
		{"Category", d.Category}, {"Collapse key", d.CollapseKey}, {"Idempotency key", d.IdempotencyKey},
		{"Provider's id", d.MessageID},
	}
}

func (d detail) Content() []field {
	return []field{{"Variables", indent(d.Vars)}, {"Payload", indent(d.Payload)}, {"Data", indent(d.Data)}, {"Headers", showHeaders(d.Headers)}}
}

// Attempts is the failed ones, oldest first.
func (d detail) Attempts() []attempt {
	var entries []struct {
		At, Error string
		Code      outbox.Code
	}
	if json.Unmarshal([]byte(d.AttemptLog), &entries) != nil {
		return nil
	}
	attempts := make([]attempt, len(entries))
	for i, entry := range entries {
		attempts[i] = attempt{parseTimestamp(entry.At), entry.Code, sentence(entry.Error)}
	}
	return attempts
}

// parseTimestamp takes a timestamptz as JSON spells it, or as a cast to text does.
func parseTimestamp(text string) (m query.Timestamp) {
	if err := m.Scan(strings.Replace(text, "T", " ", 1)); err != nil {
		return query.Timestamp{}
	}
	return m
}

// showHeaders hides the values of a webhook's own headers, which may be keys.
func showHeaders(text string) string {
	headers := node(text).fields()
	if headers == nil && text != "" && text != "null" {
		return "(not a JSON object)"
	}
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		value, lower := "(hidden)", strings.ToLower(name)
		if strings.HasPrefix(lower, "apns-") || slices.Contains([]string{"traceparent", "ttl", "urgency", "topic"}, lower) {
			value = string(headers[name])
		}
		lines = append(lines, name+": "+value)
	}
	return strings.Join(lines, "\n")
}
