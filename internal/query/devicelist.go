package query

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// DeviceFilter picks a page of the registry. A zero field picks all.
type DeviceFilter struct {
	App, Provider string
	// State is "active" or "inactive".
	State string
	// After is the id of the last device on the page before.
	After string
	Limit int
}

// The index push_devices_listed keeps each app's active or inactive devices of one
// provider in order. The query steps from one such group to the next, and merges
// the groups with the newest devices. So a filter that few devices match costs no
// more than one that all do. Only a query that says that the platform is not empty
// can use the index.
const listedDevices = `
	WITH RECURSIVE groups AS (
		(SELECT app_id, provider, is_active FROM push_devices WHERE platform <> '' AND app_id >= @app ORDER BY 1, 2, 3 LIMIT 1)
		UNION ALL
		SELECT next.* FROM groups g, LATERAL (
			SELECT app_id, provider, is_active FROM push_devices
			WHERE platform <> '' AND (app_id, provider, is_active) > (g.app_id, g.provider, g.is_active) ORDER BY 1, 2, 3 LIMIT 1) next
		WHERE @app IN ('', g.app_id)),
	start AS (
		SELECT coalesce((SELECT created_at FROM push_devices WHERE id = nullif(@after, '')::uuid), 'infinity') AS created_at,
			coalesce(nullif(@after, ''), repeat('f', 32))::uuid AS id),
	newest AS (
		SELECT g.* FROM groups g, start, LATERAL (` + groupDevices + ` LIMIT 1) first
		WHERE @app IN ('', g.app_id) AND @provider IN ('', g.provider)
			AND @state IN ('', CASE WHEN g.is_active THEN 'active' ELSE 'inactive' END)
		ORDER BY first.created_at DESC, first.id DESC LIMIT @limit)
	SELECT d.id FROM newest g, start, LATERAL (` + groupDevices + ` LIMIT @limit) d
	ORDER BY d.created_at DESC, d.id DESC LIMIT @limit`

const groupDevices = `
	SELECT created_at, id FROM push_devices
	WHERE platform <> '' AND app_id = g.app_id AND provider = g.provider AND is_active = g.is_active
		AND (created_at, id) < (start.created_at, start.id)
	ORDER BY created_at DESC, id DESC`

// ListDevices returns a page of devices, the newest first. If the device After
// has been deleted, the list starts again.
func ListDevices(ctx context.Context, tx Tx, f DeviceFilter) ([]Device, error) {
	return readDevices(ctx, tx, listedDevices, `created_at DESC, push_devices.id DESC`,
		pgx.NamedArgs{"app": f.App, "provider": f.Provider, "state": f.State, "after": f.After, "limit": f.Limit})
}
