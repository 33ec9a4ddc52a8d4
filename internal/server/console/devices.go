package console

import (
	"context"
	"fmt"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
)

const maxDevices = 100

type device struct {
	ID, App, User string
	// Token is shortened as soon as it is read.
	Token, Digest                         string
	Name, Platform, Provider, Environment string
	Kind, AppVersion, Locale              string
	QuietHours                            string
	// QuietUntil is set while the quiet hours last.
	QuietUntil                       moment
	CategoriesOff                    []string
	Active                           bool
	Reason                           string
	Deactivated, LastUsed, Refreshed moment
}

// readDevices returns the active ones first.
func readDevices(ctx context.Context, tx peek.Tx, f filter) ([]device, error) {
	devices, err := peek.Rows[device](ctx, tx, `
		SELECT id::text, app_id, coalesce(user_id, ''), device_token, token_digest::text,
			coalesce(device_name, ''), platform, provider, coalesce(environment, ''),
			token_kind, coalesce(app_version, ''), coalesce(locale, ''),
			coalesce(left(quiet_start::text, 5) || '–' || left(quiet_end::text, 5) || ' ' || coalesce(time_zone, 'UTC'), ''),
			push_quiet_until(quiet_start, quiet_end, time_zone, now()),
			ARRAY(SELECT key FROM jsonb_each(category_preferences) WHERE value = 'false' ORDER BY key),
			is_active, coalesce(left(deactivated_reason, 300), ''), deactivated_at, last_used_at, token_refreshed_at
		FROM push_devices WHERE id = ANY (ARRAY(
			SELECT id FROM (
				(SELECT id, app_id, is_active, token_refreshed_at FROM push_devices WHERE user_id = $1 LIMIT $5)
				UNION
				(SELECT id, app_id, is_active, token_refreshed_at FROM push_devices WHERE token_digest = ANY ($2::uuid[]) LIMIT $5)) found
			WHERE $3 IN ('', app_id) ORDER BY is_active DESC, token_refreshed_at DESC LIMIT $4))
		ORDER BY is_active DESC, token_refreshed_at DESC`, f.User, f.Digests, f.App, maxDevices, recipientScanned)
	if err != nil {
		return nil, fmt.Errorf("read devices: %w", err)
	}
	for i := range devices {
		devices[i].Token = display.Address(devices[i].Token)
	}
	return devices, nil
}
