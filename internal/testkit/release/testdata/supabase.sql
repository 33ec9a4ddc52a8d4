-- Lets a user who is signed in to Supabase manage their own devices, and no
-- others. It is safe to run again.

CREATE OR REPLACE FUNCTION push_register_my_device(
    device_token text, platform text, app_id text DEFAULT 'default',
    device_id text DEFAULT NULL, provider text DEFAULT NULL, environment text DEFAULT NULL,
    token_kind text DEFAULT NULL, device_name text DEFAULT NULL, app_version text DEFAULT NULL,
    locale text DEFAULT NULL, time_zone text DEFAULT NULL, quiet_start time DEFAULT NULL, quiet_end time DEFAULT NULL,
    category_preferences jsonb DEFAULT NULL
) RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT push_check_end_user(auth.uid()::text, platform, device_token, app_id);
    SELECT * FROM push_register_device(device_token, platform, app_id, auth.uid()::text, device_id,
        provider, environment, token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end,
        category_preferences);
$$;

CREATE OR REPLACE FUNCTION push_unregister_my_device(device_token text, app_id text DEFAULT 'default')
RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT * FROM push_unregister_own_device(auth.uid()::text, device_token, app_id);
$$;

CALL push_seal('push_register_my_device', 'push_unregister_my_device');
GRANT EXECUTE ON FUNCTION push_register_my_device, push_unregister_my_device TO authenticated;

ALTER TABLE push_devices ENABLE ROW LEVEL SECURITY;
DROP POLICY IF EXISTS push_devices_own ON push_devices;
CREATE POLICY push_devices_own ON push_devices TO authenticated USING (user_id = (SELECT auth.uid()::text));
-- Any other address would make the relay write to a stranger. A user may still set
-- the preferences of one that the backend registered for them.
DROP POLICY IF EXISTS push_devices_own_platforms ON push_devices;
CREATE POLICY push_devices_own_platforms ON push_devices AS RESTRICTIVE FOR INSERT TO authenticated
    WITH CHECK (platform IN ('ios', 'android', 'web'));

GRANT SELECT, DELETE,
    INSERT (device_token, platform, app_id, user_id, device_id, provider, environment, token_kind, device_name,
        app_version, locale, time_zone, quiet_start, quiet_end, category_preferences),
    UPDATE (device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences)
ON push_devices TO authenticated;
