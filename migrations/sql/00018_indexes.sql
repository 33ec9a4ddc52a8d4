-- +goose NO TRANSACTION
-- +goose Up

-- What reads a whole table, and so must not hold a lock that stops the app's writes.
-- Each statement runs alone, and may be run again.

CREATE INDEX CONCURRENTLY push_outbox_expiring ON push_outbox (expires_at)
    WHERE next_attempt_at IS NOT NULL AND expires_at IS NOT NULL;

CREATE INDEX CONCURRENTLY push_outbox_campaign ON push_outbox (campaign_id, next_attempt_at) WHERE campaign_id IS NOT NULL;

CREATE INDEX CONCURRENTLY push_devices_app ON push_devices (app_id) WHERE is_active;

-- The console's list of devices pages by this. A device that registers again changes none of its columns.
CREATE INDEX CONCURRENTLY push_devices_listed ON push_devices (app_id, provider, is_active, created_at, id);
