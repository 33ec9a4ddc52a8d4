package outbox

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
)

// Querier is what [Enqueue] needs of a pgx.Tx, a *pgx.Conn or a *pgxpool.Pool.
type Querier interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// SQLQuerier is what [EnqueueSQL] needs of a *sql.Tx, a *sql.Conn or a *sql.DB.
// GORM's tx.Statement.ConnPool and sqlc's DBTX have it too.
type SQLQuerier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Enqueue inserts m and returns the row's id. Given a transaction, the push is
// sent only if that commits. A repeated IdempotencyKey inserts nothing and
// returns the first row's id.
func Enqueue(ctx context.Context, db Querier, m Message) (string, error) {
	return enqueue(m, func(query string, args ...any) (id string, err error) {
		err = db.QueryRow(ctx, query, args...).Scan(&id)
		return id, err
	})
}

// EnqueueSQL is [Enqueue] for database/sql, with any PostgreSQL driver.
func EnqueueSQL(ctx context.Context, db SQLQuerier, m Message) (string, error) {
	return enqueue(m, func(query string, args ...any) (id string, err error) {
		rows, err := db.QueryContext(ctx, query, args...)
		if err != nil {
			return "", err
		}
		defer rows.Close()
		for rows.Next() {
			if err := rows.Scan(&id); err != nil {
				return "", err
			}
		}
		if err = rows.Err(); err == nil && id == "" {
			err = sql.ErrNoRows
		}
		return id, err
	})
}

func enqueue(m Message, queryID func(query string, args ...any) (string, error)) (string, error) {
	columns, values, err := m.columns()
	if err != nil {
		return "", fmt.Errorf("enqueue push: %w", err)
	}
	placeholders := make([]string, len(columns))
	for i := range placeholders {
		placeholders[i] = "$" + strconv.Itoa(i+1)
	}

	id, err := queryID(`
		INSERT INTO push_outbox (`+strings.Join(columns, ", ")+`) VALUES (`+strings.Join(placeholders, ", ")+`)
		ON CONFLICT ON CONSTRAINT push_outbox_idempotency_key DO NOTHING
		RETURNING id::text`, values...)
	if errors.Is(err, sql.ErrNoRows) { // pgx.ErrNoRows is one too.
		// A statement of its own, to see a first row that committed meanwhile.
		id, err = queryID(`
			SELECT id::text FROM push_outbox
			WHERE idempotency_key = $1 AND app_id = coalesce(nullif($2, ''), 'default')`,
			m.IdempotencyKey, m.AppID)
	}
	if err != nil {
		return "", fmt.Errorf("enqueue push: %w", err)
	}
	return id, nil
}

// columns lists the fields that are set, so that the others get the table's
// defaults. It refuses the text that PostgreSQL would, which would abort the
// caller's transaction.
func (m Message) columns() (names []string, values []any, err error) {
	var headers []byte
	if len(m.Headers) > 0 {
		if headers, err = json.Marshal(m.Headers); err != nil {
			return nil, nil, fmt.Errorf("headers: %w", err)
		}
	}
	if m.DeviceToken+m.UserID+m.Topic+m.Condition+m.ChannelID == "" {
		return nil, nil, errors.New("no address: set DeviceToken, UserID, Topic, Condition or ChannelID")
	}
	for _, column := range []struct{ name, value string }{
		{"id", m.ID}, {"app_id", m.AppID}, {"device_token", m.DeviceToken}, {"user_id", m.UserID},
		{"topic", m.Topic}, {"condition", m.Condition}, {"channel_id", m.ChannelID},
		{"platform", string(m.Platform)}, {"provider", string(m.Provider)}, {"environment", string(m.Environment)},
		{"title", m.Title}, {"body", m.Body}, {"data", string(m.Data)}, {"payload", string(m.Payload)},
		{"headers", string(headers)}, {"priority", string(m.Priority)}, {"category", m.Category},
		{"collapse_key", m.CollapseKey}, {"idempotency_key", m.IdempotencyKey},
		{"platforms", arrayLiteral(m.Platforms)}, {"template", m.Template}, {"vars", string(m.Vars)}, {"locale", m.Locale},
	} {
		if column.value == "" {
			continue
		}
		isJSON := slices.Contains([]string{"data", "payload", "headers", "vars"}, column.name)
		if isJSON && !json.Valid([]byte(column.value)) {
			return nil, nil, fmt.Errorf("%s is not JSON: build it with json.Marshal", column.name)
		}
		if !utf8.ValidString(column.value) || strings.ContainsRune(column.value, 0) || isJSON && hasBadEscape(column.value) {
			return nil, nil, fmt.Errorf("%s has a NUL or a broken character, which PostgreSQL cannot store: remove it", column.name)
		}
		names, values = append(names, column.name), append(values, column.value)
	}
	if m.Track {
		names, values = append(names, "track"), append(values, true)
	}
	if !m.SendAt.IsZero() {
		names, values = append(names, "send_at"), append(values, m.SendAt)
	}
	if !m.ExpiresAt.IsZero() {
		names, values = append(names, "expires_at"), append(values, m.ExpiresAt)
	}
	return names, values, nil
}

// arrayLiteral spells a list as PostgreSQL does, since not every driver takes a slice.
func arrayLiteral(platforms []Platform) string {
	if platforms == nil {
		return ""
	}
	quoted := make([]string, len(platforms))
	for i, platform := range platforms {
		quoted[i] = strconv.Quote(string(platform))
	}
	return "{" + strings.Join(quoted, ",") + "}"
}

// jsonEscape matches a surrogate pair as one escape.
var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\u0000|\\ud[89a-f]..|\\.`)

// hasBadEscape finds what is valid JSON and no jsonb: a NUL, or half a surrogate pair.
func hasBadEscape(text string) bool {
	return strings.Contains(text, `\u`) &&
		slices.ContainsFunc(jsonEscape.FindAllString(text, -1), func(escape string) bool { return len(escape) == len(`\u0000`) })
}
