package devices

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/query"
)

// Querier is a pool, a connection or a transaction of pgx.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

const defaultApp = "default"

// The columns are in the order that scanDevice reads.
const selectFrom = `SELECT id::text, app_id, user_id, device_token, platform, provider, environment, token_kind,
	device_id, device_name, app_version, locale, time_zone, quiet_start::text, quiet_end::text, category_preferences,
	is_active, deactivated_reason, deactivated_at, last_used_at, token_refreshed_at, created_at, updated_at FROM `

const oldestFirst = ` ORDER BY created_at, id`

// Every argument is text, so that the call also works unprepared, behind a pooler.
const registerSQL = selectFrom + `push_register_device(
	device_token => $1, platform => $2, app_id => $3, user_id => $4, device_id => nullif($5, ''),
	provider => nullif($6, ''), environment => nullif($7, ''), token_kind => nullif($8, ''),
	device_name => nullif($9, ''), app_version => nullif($10, ''), locale => nullif($11, ''),
	time_zone => nullif($12, ''), quiet_start => nullif($13, '')::time, quiet_end => nullif($14, '')::time,
	category_preferences => nullif($15, 'null')::jsonb)`

// Register adds a device, or refreshes and reactivates it. A new token for a
// known DeviceID replaces the old one, and a token that another user had moves
// to this one without their preferences.
func Register(ctx context.Context, db Querier, r Registration) (Device, error) {
	preferences, err := json.Marshal(r.CategoryPreferences)
	if err != nil {
		return Device{}, fmt.Errorf("register the device: %w", err)
	}
	found, err := selectDevices(ctx, db, "register the device", registerSQL,
		r.DeviceToken, r.Platform, cmp.Or(r.AppID, defaultApp), r.UserID, r.DeviceID, r.Provider, r.Environment,
		r.TokenKind, r.DeviceName, r.AppVersion, r.Locale, r.TimeZone, r.QuietStart, r.QuietEnd, string(preferences))
	if err != nil {
		return Device{}, err
	}
	if len(found) == 0 {
		return Device{}, errors.New("register the device: push_register_device returned no row")
	}
	return found[0], nil
}

// Unregister deactivates the device that has the token, as at a logout, and
// returns it. An unknown token gives no device and no error. Here and below, an
// empty appID is "default".
func Unregister(ctx context.Context, db Querier, appID, token string) ([]Device, error) {
	return selectDevices(ctx, db, "unregister the device",
		selectFrom+`push_unregister_device(device_token => $1, app_id => $2)`+oldestFirst, token, cmp.Or(appID, defaultApp))
}

// UnregisterUser deactivates all of a user's devices and returns them. With
// erase it deletes them instead, and the user's outbox rows too.
func UnregisterUser(ctx context.Context, db Querier, appID, userID string, erase bool) ([]Device, error) {
	return selectDevices(ctx, db, "unregister the user",
		selectFrom+`push_unregister_user(user_id => $1, app_id => $2, erase => $3)`+oldestFirst,
		userID, cmp.Or(appID, defaultApp), erase)
}

// ListByUser returns a user's devices, inactive ones too, oldest first.
func ListByUser(ctx context.Context, db Querier, appID, userID string) ([]Device, error) {
	return selectDevices(ctx, db, "list the user's devices",
		selectFrom+`push_devices WHERE user_id = $1 AND app_id = $2`+oldestFirst, userID, cmp.Or(appID, defaultApp))
}

func selectDevices(ctx context.Context, db Querier, operation, sql string, args ...any) ([]Device, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", operation, err)
	}
	found, err := pgx.CollectRows(rows, scanDevice)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", operation, err)
	}
	return found, nil
}

func scanDevice(row pgx.CollectableRow) (Device, error) {
	var d Device
	var deactivated, lastUsed *query.Time
	var refreshed, created, updated query.Time
	err := row.Scan(&d.ID, &d.AppID, &d.UserID, &d.DeviceToken, &d.Platform, &d.Provider, &d.Environment, &d.TokenKind,
		&d.DeviceID, &d.DeviceName, &d.AppVersion, &d.Locale, &d.TimeZone, &d.QuietStart, &d.QuietEnd, &d.CategoryPreferences,
		&d.IsActive, &d.DeactivatedReason, &deactivated, &lastUsed, &refreshed, &created, &updated)
	d.DeactivatedAt, d.LastUsedAt = timeOrNil(deactivated), timeOrNil(lastUsed)
	d.TokenRefreshedAt, d.CreatedAt, d.UpdatedAt = refreshed.Time, created.Time, updated.Time
	return d, err
}

func timeOrNil(t *query.Time) *time.Time {
	if t == nil {
		return nil
	}
	return &t.Time
}
