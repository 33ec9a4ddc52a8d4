package query

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

const (
	maxRowBytes = 256 << 10
	// maxFamilyBytes bounds the content of a row and its children together,
	// since each child holds a copy.
	maxFamilyBytes = 8 << 20
	// maxTokenBytes is 4,096 characters of four bytes.
	maxTokenBytes = 16 << 10
	// maxDepth keeps a row within what common JSON libraries read and write.
	// PostgreSQL stores values that are nested deeper than Go's limit of 10,000.
	maxDepth = 500
)

// Errors of [Get].
var (
	ErrNotFound = errors.New("no row has this id: it was never committed, or retention has deleted it")
	// ErrBadID does not quote the id, which may be a token given by mistake.
	ErrBadID = errors.New("id is not a UUID, such as 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11")
)

// Querier is a *pgxpool.Pool, a *pgx.Conn or a pgx.Tx.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// One statement, so that a parent and its children are seen at the same moment.
const selectFamily = `
	SELECT id::text, app_id, CASE WHEN octet_length(device_token) <= $4 THEN device_token END, user_id,
		c.topic, c.condition, c.channel_id, platform, provider, environment, platforms,
		c.title, c.body, c.data, c.payload, c.headers, c.template, c.vars, c.locale, coalesce(track, false), priority, c.category, c.collapse_key,
		idempotency_key, send_at, expires_at,
		status, attempts, error_code, last_error, provider_message_id, parent_id::text, push_device_id::text, campaign_id::text,
		cropped, next_attempt_at, delivered_at, created_at, updated_at, event_type, NOT fits
	FROM (
		SELECT *, content_bytes <= $2 AND coalesce(octet_length(device_token), 0) <= $4
			AND sum(content_bytes) OVER (ORDER BY id <> $1, id) <= $3 AS fits
		FROM push_outbox WHERE id = $1 OR parent_id = $1) o
	LEFT JOIN LATERAL (
		SELECT o.topic, o.condition, o.channel_id, o.title, o.body, o.data, o.payload, o.headers,
			o.template, o.vars, o.locale, o.category, o.collapse_key
		WHERE fits) c ON true
	ORDER BY o.id <> $1, o.id`

// Get returns a row with its children.
func Get(ctx context.Context, db Querier, id string) (Row, error) {
	id, err := parseID(id)
	if err != nil {
		return Row{}, err
	}
	rows, err := db.Query(ctx, selectFamily, id, maxRowBytes, maxFamilyBytes, maxTokenBytes)
	if err != nil {
		return Row{}, fmt.Errorf("read the row: %w", err)
	}
	family, err := pgx.CollectRows(rows, scanRow)
	if err != nil {
		return Row{}, fmt.Errorf("read the row: %w", err)
	}
	if len(family) == 0 || family[0].ID != id {
		return Row{}, ErrNotFound
	}
	if err := addReceipts(ctx, db, family); err != nil {
		return Row{}, err
	}
	row := family[0]
	row.Children = family[1:]
	return row, nil
}

func parseID(id string) (string, error) {
	parsed, err := uuid.Parse(strings.TrimSpace(id))
	if err != nil {
		return "", ErrBadID
	}
	return parsed.String(), nil
}

func scanRow(source pgx.CollectableRow) (Row, error) {
	var r Row
	// As bytes, JSON is copied and not parsed.
	err := source.Scan(&r.ID, &r.AppID, &r.DeviceToken, &r.UserID,
		&r.Topic, &r.Condition, &r.ChannelID, &r.Platform, &r.Provider, &r.Environment, &r.Platforms,
		&r.Title, &r.Body, (*[]byte)(&r.Data), (*[]byte)(&r.Payload), (*[]byte)(&r.Headers),
		&r.Template, (*[]byte)(&r.Vars), &r.Locale, &r.Track, &r.Priority, &r.Category, &r.CollapseKey,
		&r.IdempotencyKey, &r.SendAt, &r.ExpiresAt,
		&r.Status, &r.Attempts, &r.ErrorCode, &r.LastError, &r.ProviderMessageID, &r.ParentID, &r.PushDeviceID, &r.CampaignID,
		&r.Cropped, &r.NextAttemptAt, &r.DeliveredAt, &r.CreatedAt, &r.UpdatedAt, &r.EventType, &r.ContentOmitted)
	if max(depth(r.Data), depth(r.Payload), depth(r.Headers), depth(r.Vars)) > maxDepth {
		r.Data, r.Payload, r.Headers, r.Vars, r.ContentOmitted = nil, nil, nil, nil, true
	}
	return r, err
}

// depth returns the deepest nesting of valid JSON.
func depth(text []byte) int {
	var level, deepest int
	inString := false
	for i := 0; i < len(text); i++ {
		switch b := text[i]; {
		case b == '\\':
			i++
		case b == '"':
			inString = !inString
		case inString:
		case b == '[', b == '{':
			level++
			deepest = max(deepest, level)
		case b == ']', b == '}':
			level--
		}
	}
	return deepest
}
