-- +goose NO TRANSACTION
-- +goose Up

-- What reads a whole table, and so must not hold a lock that stops the app's writes.
-- Each statement runs alone, and may be run again.

CREATE INDEX CONCURRENTLY push_outbox_expiring ON push_outbox (expires_at)
    WHERE next_attempt_at IS NOT NULL AND expires_at IS NOT NULL;

CREATE INDEX CONCURRENTLY push_outbox_campaign ON push_outbox (campaign_id, next_attempt_at) WHERE campaign_id IS NOT NULL;

CREATE INDEX CONCURRENTLY push_outbox_event_user ON push_outbox (event_user_id) WHERE event_user_id IS NOT NULL;

-- With the id, a fan-out can take a user's devices a page at a time.
CREATE INDEX CONCURRENTLY push_devices_by_user ON push_devices (user_id, app_id, id) WHERE user_id IS NOT NULL;
DROP INDEX CONCURRENTLY IF EXISTS push_devices_user;

-- The console's list of devices pages by this, and a campaign finds a small app's devices.
-- A device that registers again changes none of its columns. The condition holds for every
-- device, and a query opts in by repeating it: a plan made while the table is small would
-- otherwise take this index to look up one token, and then read the app's every device.
CREATE INDEX CONCURRENTLY push_devices_listed ON push_devices (app_id, provider, is_active, created_at, id) WHERE platform <> '';

-- An empty app_id now means the default app, and an email address's digest no longer depends
-- on a Turkish locale. Where that makes two devices one, the later registration stays.
DO $$
BEGIN
    IF EXISTS (SELECT FROM push_devices WHERE app_id = '') THEN
        DELETE FROM push_devices d USING push_devices twin
        WHERE d.app_id IN ('', 'default') AND twin.app_id IN ('', 'default') AND d.token_digest = twin.token_digest
            AND (d.token_refreshed_at, d.id) < (twin.token_refreshed_at, twin.id);
        DELETE FROM push_devices d USING push_devices twin
        WHERE d.app_id IN ('', 'default') AND twin.app_id IN ('', 'default')
            AND (d.device_id, coalesce(d.user_id, ''), d.provider, d.token_kind)
                = (twin.device_id, coalesce(twin.user_id, ''), twin.provider, twin.token_kind)
            AND (d.token_refreshed_at, d.id) < (twin.token_refreshed_at, twin.id);
    END IF;
    IF lower('I') <> 'i' THEN
        DELETE FROM push_devices WHERE id IN (
            SELECT id FROM (
                SELECT id, row_number() OVER (PARTITION BY coalesce(nullif(app_id, ''), 'default'), (push_read_token(provider, device_token)).digest
                    ORDER BY token_refreshed_at DESC, id) AS place
                FROM push_devices WHERE provider = 'email') ranked
            WHERE place > 1);
        UPDATE push_devices SET device_token = device_token WHERE provider = 'email' AND device_token LIKE '%I%';
        UPDATE push_outbox SET token_digest = (push_read_token('email', device_token)).digest, revision = revision + 1
        WHERE lane LIKE 'email/%' AND device_token LIKE '%I%';
    END IF;
    UPDATE push_devices SET app_id = 'default' WHERE app_id = '';
    UPDATE push_outbox o SET app_id = 'default', lane = lane || 'default', revision = revision + 1
    WHERE app_id = '' AND NOT EXISTS (SELECT FROM push_outbox WHERE (idempotency_key, app_id) = (o.idempotency_key, 'default'));
END $$;
