package query

import (
	"context"
	"fmt"
)

// Detail is the columns that only a row's own page shows.
type Detail struct {
	Digest, Platform, Provider, Environment, Priority string
	Category, CollapseKey, IdempotencyKey, MessageID  string
	Cropped, TooLarge, Track                          bool
	Created, SendAt, ExpiresAt, DeliveredAt           Timestamp
	Title, Body, Data, Payload, Headers, AttemptLog   string
	// Locale is the row's own, and RenderedLocale that of the template which was chosen.
	Vars, Locale, RenderedLocale, Platforms string
}

// ReadDetail returns [ErrNotFound] if there is no such row.
func ReadDetail(ctx context.Context, tx Tx, id string) (Detail, error) {
	details, err := collect[Detail](ctx, tx, `
		SELECT coalesce((SELECT token_digest FROM push_devices d WHERE d.id = o.push_device_id)::text, token_digest::text, ''),
			coalesce(platform, ''), coalesce(provider, nullif(split_part(lane, '/', 1), 'users'), ''),
			coalesce(environment, split_part(lane, '/', 2)), priority,
			coalesce(left(category, 300), ''), coalesce(left(collapse_key, 300), ''), coalesce(idempotency_key, ''),
			coalesce(left(provider_message_id, 300), ''), cropped, content_bytes > $2, coalesce(track, false),
			created_at, send_at, expires_at, delivered_at,
			coalesce(left(coalesce(rendered ->> 'title', title), 1000), ''), coalesce(left(coalesce(rendered ->> 'body', body), 1000), ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN data::text END, ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN payload::text END, ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN headers::text END, ''), coalesce(attempt_log::text, ''),
			coalesce(CASE WHEN content_bytes <= $2 THEN vars::text END, ''), coalesce(left(locale, 300), ''),
			CASE rendered ->> 'locale' WHEN '' THEN 'the fallback' ELSE coalesce(rendered ->> 'locale', '') END,
			coalesce(left(array_to_string(platforms, ', '), 300), '')
		FROM push_outbox o WHERE id = $1`, id, maxRowBytes)
	if err != nil {
		return Detail{}, fmt.Errorf("read a push: %w", err)
	}
	if len(details) == 0 {
		return Detail{}, ErrNotFound
	}
	return details[0], nil
}
