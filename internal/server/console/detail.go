package console

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
	"github.com/pushrelay/pushrelay/outbox"
)

// maxContent is the size above which the relay, too, does not load a row.
const maxContent = 256 << 10

var errNoRow = &problem{http.StatusNotFound, "There is no such push",
	"Its transaction may have been rolled back, or retention may have deleted it."}

// detail is the columns that only a row's own page shows.
type detail struct {
	Digest, Platform, Provider, Environment, Priority string
	Category, CollapseKey, IdempotencyKey, MessageID  string
	Cropped, TooLarge                                 bool
	Created, SendAt, ExpiresAt, DeliveredAt           moment
	Title, Body, Data, Payload, Headers, AttemptLog   string
}

type attempt struct {
	At    moment
	Code  outbox.Code
	Error string
}

// field is a labelled value. An empty one is not shown.
type field struct{ Name, Value string }

type pushPage struct {
	Push     push
	Detail   detail
	Children []push
}

func (c *console) showPush(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if !uuidShape.MatchString(id) {
		return errNoRow
	}
	var page pushPage
	if err := c.read(r, func(ctx context.Context, tx peek.Tx) error { return page.read(ctx, tx, id) }); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, pushView, page.Push.Headline(), page)
}

func (p *pushPage) read(ctx context.Context, tx peek.Tx, id string) error {
	lanes, err := peek.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	pushes, err := readPushes(ctx, tx, lanes, `id = $1`, id)
	if err != nil {
		return err
	}
	details, err := peek.Rows[detail](ctx, tx, `
		SELECT coalesce((SELECT token_digest FROM push_devices d WHERE d.id = o.push_device_id)::text, token_digest::text, ''),
			coalesce(platform, ''), coalesce(provider, nullif(split_part(lane, '/', 1), 'users'), ''),
			coalesce(environment, split_part(lane, '/', 2)), priority,
			coalesce(left(category, 300), ''), coalesce(left(collapse_key, 300), ''), coalesce(idempotency_key, ''),
			coalesce(left(provider_message_id, 300), ''), cropped, content_bytes > $2,
			created_at, send_at, expires_at, delivered_at, coalesce(left(title, 1000), ''), coalesce(left(body, 1000), ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN data::text END, ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN payload::text END, ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN headers::text END, ''), coalesce(attempt_log::text, '')
		FROM push_outbox o WHERE id = $1`, id, maxContent)
	if err != nil {
		return fmt.Errorf("read a push: %w", err)
	}
	if len(pushes) == 0 || len(details) == 0 {
		return errNoRow
	}
	p.Push, p.Detail = pushes[0], details[0]
	p.Children, err = readChildren(ctx, tx, lanes, p.Push)
	return err
}

func (d detail) Preview() preview { return newPreview(d.Title, d.Body, d.Payload) }

func (d detail) Fields() []field {
	return []field{
		{"Platform", d.Platform}, {"Provider", d.Provider}, {"Environment", d.Environment}, {"Priority", d.Priority},
		{"Category", d.Category}, {"Collapse key", d.CollapseKey}, {"Idempotency key", d.IdempotencyKey},
		{"Provider's id", d.MessageID},
	}
}

func (d detail) Content() []field {
	return []field{{"Payload", indent(d.Payload)}, {"Data", indent(d.Data)}, {"Headers", showHeaders(d.Headers)}}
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
		attempts[i] = attempt{parseMoment(entry.At), entry.Code, sentence(entry.Error)}
	}
	return attempts
}

// parseMoment takes a timestamptz as JSON spells it, or as a cast to text does.
func parseMoment(text string) (m moment) {
	if err := m.Scan(strings.Replace(text, "T", " ", 1)); err != nil {
		return moment{}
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
