-- +goose Up
-- +goose StatementBegin

ALTER TABLE push_settings
    -- Rails cannot load its own dump of a constraint that is only a column's name.
    DROP CONSTRAINT IF EXISTS push_settings_only_row_check,
    ADD CONSTRAINT push_settings_only_row_check CHECK (only_row = true),
    -- The operator's to change.
    ADD COLUMN devices_per_end_user integer NOT NULL DEFAULT 100;

-- push_count_own_devices also makes the user's other registrations wait for this
-- transaction, so that many at once cannot pass the limit.
CREATE FUNCTION push_count_own_devices(user_id text, app_id text) RETURNS bigint LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended(concat('push_devices/', app_id, '/', user_id) COLLATE "C", 0));
    RETURN (SELECT count(*) FROM push_devices d
        WHERE d.user_id = user_id AND d.app_id = app_id AND d.is_active AND d.platform = ANY ('{ios,android,web}'));
END $$;

-- A user who is over the limit already may still renew a device.
CREATE FUNCTION push_limit_own_devices(user_id text, app_id text, had bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    most integer := coalesce((SELECT devices_per_end_user FROM push_settings), 100);
BEGIN
    IF push_count_own_devices(user_id, app_id) > greatest(most, had) THEN
        PERFORM push_refuse('push_devices_per_end_user',
            format('a user may register %s active devices: log out of one, or delete it, first', most));
    END IF;
END $$;

CREATE FUNCTION push_register_own_device(
    user_id text, app_id text, device_token text, platform text, device_id text, provider text, environment text,
    token_kind text, device_name text, app_version text, locale text, time_zone text, quiet_start time, quiet_end time,
    category_preferences jsonb
) RETURNS SETOF push_devices LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    had bigint;
BEGIN
    app_id := coalesce(nullif(app_id, ''), 'default');
    PERFORM push_check_end_user(user_id, platform, device_token, app_id);
    had := push_count_own_devices(user_id, app_id);
    RETURN QUERY SELECT * FROM push_register_device(device_token, platform, app_id, user_id, device_id,
        provider, environment, token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end,
        category_preferences);
    PERFORM push_limit_own_devices(user_id, app_id, had);
END $$;

-- Hasura fills in hasura_session itself, and hides it from the caller. Where it
-- names an app, the caller's app_id does not count.
CREATE OR REPLACE FUNCTION push_hasura_register_device(
    hasura_session json, device_token text, platform text, app_id text DEFAULT 'default',
    device_id text DEFAULT NULL, provider text DEFAULT NULL, environment text DEFAULT NULL,
    token_kind text DEFAULT NULL, device_name text DEFAULT NULL, app_version text DEFAULT NULL,
    locale text DEFAULT NULL, time_zone text DEFAULT NULL, quiet_start time DEFAULT NULL, quiet_end time DEFAULT NULL,
    category_preferences jsonb DEFAULT NULL
) RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT * FROM push_register_own_device(hasura_session ->> 'x-hasura-user-id', coalesce(hasura_session ->> 'x-hasura-app-id', app_id),
        device_token, platform, device_id, provider, environment, token_kind, device_name, app_version, locale, time_zone,
        quiet_start, quiet_end, category_preferences);
$$;

CREATE OR REPLACE FUNCTION push_hasura_unregister_device(hasura_session json, device_token text, app_id text DEFAULT 'default')
RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT * FROM push_unregister_own_device(hasura_session ->> 'x-hasura-user-id', device_token,
        nullif(coalesce(hasura_session ->> 'x-hasura-app-id', app_id), ''));
$$;

-- These are computed fields for Hasura's permissions. A permission that named
-- x-hasura-app-id itself would refuse every request that lacks it.
CREATE FUNCTION push_hasura_device_in_app(device push_devices, hasura_session json) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT device.app_id = coalesce(nullif(coalesce(hasura_session ->> 'x-hasura-app-id', device.app_id), ''), 'default');
$$;

CREATE FUNCTION push_hasura_user_in_app(choices push_users, hasura_session json) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT choices.app_id = coalesce(nullif(coalesce(hasura_session ->> 'x-hasura-app-id', choices.app_id), ''), 'default');
$$;

CALL push_seal('push_count_own_devices', 'push_limit_own_devices', 'push_register_own_device', 'push_hasura_register_device',
    'push_hasura_unregister_device', 'push_hasura_device_in_app', 'push_hasura_user_in_app');

-- +goose StatementEnd
