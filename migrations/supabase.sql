-- Lets a user who is signed in to Supabase manage their own devices, choices and
-- receipts, and no others. Where their token has the claim app_id, it decides the app. This
-- is safe to run again.

-- Row-level security keeps Supabase's client roles out even where a grant lets
-- them in. Every other role goes on by its grants alone.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{ALL_TABLES}'::text[] LOOP
        CONTINUE WHEN (SELECT relrowsecurity FROM pg_class WHERE oid = name::regclass);
        EXECUTE format('ALTER TABLE %I ENABLE ROW LEVEL SECURITY', name);
        EXECUTE format('DROP POLICY IF EXISTS push_backends ON %I', name);
        EXECUTE format($policy$CREATE POLICY push_backends ON %I USING (NOT EXISTS (
            SELECT FROM pg_catalog.pg_roles WHERE rolname IN ('anon', 'authenticated') AND pg_has_role(oid, 'USAGE')))$policy$, name);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION push_my_app(app_id text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce(nullif(coalesce(nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'app_id', app_id), ''), 'default');
$$;

CREATE OR REPLACE FUNCTION push_register_my_device(
    device_token text, platform text, app_id text DEFAULT 'default',
    device_id text DEFAULT NULL, provider text DEFAULT NULL, environment text DEFAULT NULL,
    token_kind text DEFAULT NULL, device_name text DEFAULT NULL, app_version text DEFAULT NULL,
    locale text DEFAULT NULL, time_zone text DEFAULT NULL, quiet_start time DEFAULT NULL, quiet_end time DEFAULT NULL,
    category_preferences jsonb DEFAULT NULL
) RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT * FROM push_register_own_device(auth.uid()::text, push_my_app(app_id), device_token, platform, device_id,
        provider, environment, token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end,
        category_preferences);
$$;

CREATE OR REPLACE FUNCTION push_unregister_my_device(device_token text, app_id text DEFAULT 'default')
RETURNS SETOF push_devices LANGUAGE sql SECURITY DEFINER AS $$
    SELECT * FROM push_unregister_own_device(auth.uid()::text, device_token, push_my_app(app_id));
$$;

CREATE OR REPLACE FUNCTION push_record_my_receipt(receipt text, event text) RETURNS boolean LANGUAGE sql SECURITY DEFINER AS $$
    SELECT count(*) > 0 FROM push_record_own_receipt(auth.uid()::text,
        nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'app_id', receipt, event);
$$;

CALL push_seal('push_record_my_receipt');
GRANT EXECUTE ON FUNCTION push_record_my_receipt TO authenticated;

-- The limit on a user's devices holds for a plain INSERT too.
CREATE OR REPLACE FUNCTION push_limit_my_devices() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    PERFORM push_limit_own_devices(NEW.user_id, NEW.app_id, 0);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER push_limit_my_devices AFTER INSERT ON push_devices
    FOR EACH ROW WHEN (row_security_active('push_devices'::regclass) AND pg_has_role('authenticated', 'USAGE'))
    EXECUTE FUNCTION push_limit_my_devices();

CALL push_seal('push_my_app', 'push_register_my_device', 'push_unregister_my_device', 'push_limit_my_devices');
GRANT EXECUTE ON FUNCTION push_my_app, push_register_my_device, push_unregister_my_device TO authenticated;

DROP POLICY IF EXISTS push_devices_own ON push_devices;
CREATE POLICY push_devices_own ON push_devices TO authenticated
    USING (user_id = (SELECT auth.uid()::text) AND app_id = push_my_app(app_id));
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

DROP POLICY IF EXISTS push_users_own ON push_users;
CREATE POLICY push_users_own ON push_users TO authenticated
    USING (user_id = (SELECT auth.uid()::text) AND app_id = push_my_app(app_id));

-- An upsert through PostgREST also sets the key's columns, to what they are.
GRANT SELECT, DELETE,
    INSERT (app_id, user_id, locale, time_zone, quiet_start, quiet_end, category_preferences),
    UPDATE (app_id, user_id, locale, time_zone, quiet_start, quiet_end, category_preferences)
ON push_users TO authenticated;
