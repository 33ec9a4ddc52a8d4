package query

import (
	"context"
	"fmt"
	"time"
)

// Deactivation is a row of the view push_deactivated_devices.
type Deactivation struct {
	ID                string    `json:"id"`
	AppID             string    `json:"app_id"`
	UserID            *string   `json:"user_id"`
	DeviceToken       string    `json:"device_token"`
	Platform          string    `json:"platform"`
	Provider          string    `json:"provider"`
	DeactivatedReason *string   `json:"deactivated_reason"`
	DeactivatedAt     time.Time `json:"deactivated_at"`
}

// DeactivationPage picks a stretch of the deactivations.
type DeactivationPage struct {
	Since time.Time
	// App is empty for every app.
	App string
	// AfterTime and AfterID are those of the last device of the page before.
	AfterTime time.Time
	AfterID   string
	Limit     int
}

// The upper bound leaves out what neither JSON nor a cursor can hold.
const selectFeedback = `
	SELECT id::text, app_id, user_id, device_token, platform, provider, deactivated_reason, deactivated_at
	FROM push_deactivated_devices
	WHERE (deactivated_at, id) > ($1, $2) AND deactivated_at >= $3 AND deactivated_at < '9999-12-31'
		AND ($4 = '' OR app_id = $4)
	ORDER BY deactivated_at, push_deactivated_devices.id LIMIT $5`

// Deactivations returns a page, the oldest first.
func Deactivations(ctx context.Context, db Querier, page DeactivationPage) ([]Deactivation, error) {
	devices, err := collect[Deactivation](ctx, db, selectFeedback, page.AfterTime, page.AfterID, page.Since, page.App, page.Limit)
	if err != nil {
		return nil, fmt.Errorf("read the deactivated devices: %w", err)
	}
	for i, device := range devices {
		devices[i].DeactivatedAt = device.DeactivatedAt.UTC()
	}
	return devices, nil
}
