-- +goose NO TRANSACTION
-- +goose Up

-- What reads a whole table, and so must not hold a lock that stops the app's writes.
-- Each statement runs alone, and may be run again.

CREATE INDEX CONCURRENTLY push_outbox_expiring ON push_outbox (expires_at)
    WHERE next_attempt_at IS NOT NULL AND expires_at IS NOT NULL;

CREATE INDEX CONCURRENTLY push_outbox_campaign ON push_outbox (campaign_id, next_attempt_at) WHERE campaign_id IS NOT NULL;

-- With the id, a fan-out can take a user's devices a page at a time.
CREATE INDEX CONCURRENTLY push_devices_by_user ON push_devices (user_id, app_id, id) WHERE user_id IS NOT NULL;
DROP INDEX CONCURRENTLY IF EXISTS push_devices_user;

-- The console's list of devices pages by this, and a campaign finds a small app's devices.
-- A device that registers again changes none of its columns.
CREATE INDEX CONCURRENTLY push_devices_listed ON push_devices (app_id, provider, is_active, created_at, id);
