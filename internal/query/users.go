package query

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// User is a row of push_users. Nil is NULL, in JSON too.
type User struct {
	AppID               string          `json:"app_id"`
	UserID              string          `json:"user_id"`
	Locale              *string         `json:"locale"`
	TimeZone            *string         `json:"time_zone"`
	QuietStart          *string         `json:"quiet_start"`
	QuietEnd            *string         `json:"quiet_end"`
	CategoryPreferences map[string]bool `json:"category_preferences"`
	CreatedAt           Time            `json:"created_at"`
	UpdatedAt           Time            `json:"updated_at"`
}

const userColumns = `app_id, user_id, locale, time_zone, quiet_start::text, quiet_end::text, category_preferences, created_at, updated_at`

// userApps steps through the primary key from app to app, since no index starts with user_id.
const userApps = `ARRAY(
	WITH RECURSIVE app (id) AS (
		SELECT min(app_id) FROM push_users
		UNION ALL
		SELECT (SELECT min(app_id) FROM push_users WHERE app_id > app.id) FROM app WHERE id IS NOT NULL)
	SELECT id FROM app)`

// Users returns a user's row in an app, if there is one. An empty app stands for all.
func Users(ctx context.Context, db Querier, id, app string) ([]User, error) {
	users, err := collect[User](ctx, db, `
		SELECT `+userColumns+` FROM push_users
		WHERE user_id = $1 AND app_id = ANY (CASE $2 WHEN '' THEN `+userApps+` ELSE ARRAY[$2] END) ORDER BY app_id`, id, app)
	if err != nil {
		return nil, fmt.Errorf("read the user's choices: %w", err)
	}
	return users, nil
}

// QuietUntil returns the end of a user's quiet hours, while they last.
func QuietUntil(ctx context.Context, tx Tx, u User) (until Timestamp, err error) {
	err = tx.QueryRow(ctx, `SELECT push_quiet_until($1::text::time, $2::text::time, $3, now())`, u.QuietStart, u.QuietEnd, u.TimeZone).Scan(&until)
	return until, err
}

// UserChange is what to write to a user's row.
type UserChange struct {
	AppID, UserID string
	// Columns has those to set. An empty value clears its column, and the others are kept.
	Columns Values
	// Categories are set one by one, after Columns, and leave the others as they are.
	Categories map[string]bool
	// Typed refuses a time zone that the table would drop. A person can correct
	// one, while a zone that a phone reports must not cost the opt-out beside it.
	Typed bool
}

var errUnknownZone = errors.New("time_zone is unknown or ambiguous: use an IANA name, such as Europe/Paris")

// SaveUser adds the row if there is none. It merges in the database, so that
// calls that race lose nothing. [BrokenRule] explains a refusal.
func SaveUser(ctx context.Context, pool *pgxpool.Pool, c UserChange) (User, error) {
	columns := map[string]json.RawMessage{}
	for name, value := range c.Columns {
		switch {
		case value == "":
			columns[name] = json.RawMessage("null")
		case name == "category_preferences":
			columns[name] = json.RawMessage(value)
		default:
			columns[name], _ = json.Marshal(value) // It takes any string.
		}
	}
	var saved []User
	err := Write(ctx, pool, func(ctx context.Context, tx Tx) error {
		// The row is made or locked first: a new row would be checked without what is kept.
		_, err := column[bool](ctx, tx, `
			INSERT INTO push_users (app_id, user_id) VALUES ($1, $2)
			ON CONFLICT (app_id, user_id) DO UPDATE SET updated_at = now() RETURNING true`, c.AppID, c.UserID)
		if err != nil {
			return err
		}
		saved, err = collect[User](ctx, tx, `
			UPDATE push_users u SET (locale, time_zone, quiet_start, quiet_end, category_preferences) = (
				SELECT locale, time_zone, quiet_start, quiet_end, coalesce(category_preferences, '{}') || coalesce(nullif($4::jsonb, 'null'), '{}')
				FROM jsonb_populate_record(u, $3))
			WHERE app_id = $1 AND user_id = $2 RETURNING `+userColumns, c.AppID, c.UserID, columns, c.Categories)
		switch {
		case err != nil:
			return err
		case len(saved) == 0:
			return errors.New("a trigger or a policy kept the row from changing")
		case c.Typed && c.Columns["time_zone"] != "" && saved[0].TimeZone == nil:
			return errUnknownZone
		}
		return nil
	})
	if err != nil {
		return User{}, fmt.Errorf("save the user's choices: %w", err)
	}
	return saved[0], nil
}

// BrokenRule returns why push_users or push_templates refused a value, with the
// remedy, or "" for any other error.
func BrokenRule(err error) string {
	if errors.Is(err, errUnknownZone) {
		return errUnknownZone.Error()
	}
	cause, ok := errors.AsType[*pgconn.PgError](err)
	if ok && (cause.Code == "22007" || cause.Code == "22008") {
		return "quiet_start and quiet_end must be times of day, such as 22:00"
	}
	if !ok || cause.Code != "23514" || !strings.HasPrefix(cause.ConstraintName, "push_users_") && !strings.HasPrefix(cause.ConstraintName, "push_templates_") {
		return ""
	}
	return strings.TrimSuffix(cause.Message, " ("+cause.ConstraintName+")")
}
