package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/outbox"
)

// MaxDevices is the most that [RecipientDevices] returns.
const MaxDevices = 100

// Device is a registered device as a list shows it.
type Device struct {
	ID, App, User string
	// Token is shortened as soon as it is read.
	Token, Digest                         string
	Name, Platform, Provider, Environment string
	Kind, AppVersion, Locale              string
	QuietHours                            string
	// QuietUntil is set while the quiet hours last.
	QuietUntil                                Timestamp
	CategoriesOff                             []string
	Active                                    bool
	Reason                                    string
	Deactivated, LastUsed, Refreshed, Created Timestamp
}

// RecipientDevices returns the devices of the filter's user or token, the active ones first.
func RecipientDevices(ctx context.Context, tx Tx, f Filter) ([]Device, error) {
	return readDevices(ctx, tx, `
		SELECT id FROM (
			(SELECT id, app_id, is_active, token_refreshed_at FROM push_devices WHERE user_id = $1 LIMIT $5)
			UNION
			(SELECT id, app_id, is_active, token_refreshed_at FROM push_devices WHERE token_digest = ANY ($2::uuid[]) LIMIT $5)) found
		WHERE $3 IN ('', app_id) ORDER BY is_active DESC, token_refreshed_at DESC LIMIT $4`,
		`is_active DESC, token_refreshed_at DESC`, f.User, f.Digests, f.App, MaxDevices, RecipientScanned)
}

// readDevices reads the devices whose ids a query gives.
func readDevices(ctx context.Context, tx Tx, choice, order string, args ...any) ([]Device, error) {
	devices, err := collect[Device](ctx, tx, `
		SELECT id::text, app_id, coalesce(user_id, ''), device_token, token_digest::text,
			coalesce(device_name, ''), platform, provider, coalesce(environment, ''),
			token_kind, coalesce(app_version, ''), coalesce(locale, ''),
			coalesce(left(quiet_start::text, 5) || '–' || left(quiet_end::text, 5) || ' ' || coalesce(clock.zone, 'UTC'), ''),
			push_quiet_until(quiet_start, quiet_end, clock.zone, now()),
			ARRAY(SELECT key FROM jsonb_each(category_preferences) WHERE value = 'false' ORDER BY key),
			is_active, coalesce(left(deactivated_reason, 300), ''), deactivated_at, last_used_at, token_refreshed_at, created_at
		FROM push_devices, LATERAL (
			SELECT coalesce(time_zone, (SELECT u.time_zone FROM push_users u
				WHERE (u.app_id, u.user_id) = (push_devices.app_id, push_devices.user_id))) AS zone) clock
		WHERE id = ANY (ARRAY(`+choice+`)) ORDER BY `+order, args...)
	if err != nil {
		return nil, fmt.Errorf("read devices: %w", err)
	}
	for i := range devices {
		devices[i].Token = display.Address(devices[i].Token)
	}
	return devices, nil
}

// DeviceAddress returns a message to one registered device, and the device's
// name. The error is [ErrNotFound] if there is no such device.
func DeviceAddress(ctx context.Context, tx Tx, id string) (m outbox.Message, name string, err error) {
	err = tx.QueryRow(ctx, `
		SELECT app_id, coalesce(user_id, ''), device_token, platform, coalesce(device_name, '') FROM push_devices WHERE id = $1`,
		id).Scan(&m.AppID, &m.UserID, &m.DeviceToken, &m.Platform, &name)
	if errors.Is(err, pgx.ErrNoRows) {
		err = ErrNotFound
	}
	return m, name, err
}

// Reactivate makes an inactive device active, and reports whether it did.
func Reactivate(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	changed, err := change(ctx, pool, `UPDATE push_devices SET is_active = true WHERE id = $1 AND is_active IS FALSE`, id)
	if err != nil {
		return false, fmt.Errorf("reactivate the device: %w", err)
	}
	return changed > 0, nil
}
