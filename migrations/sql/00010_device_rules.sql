-- +goose Up
-- +goose StatementBegin

-- push_refuse raises a named check violation. Unlike a CHECK constraint, it gives
-- the remedy, and does not copy the row with its token into the server's log.
CREATE OR REPLACE FUNCTION push_refuse(rule text, reason text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE check_violation USING MESSAGE = format('%s (%s)', reason, rule), CONSTRAINT = rule, TABLE = 'push_devices';
END $$;

CREATE OR REPLACE FUNCTION push_is_time_zone(name text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    -- PostgreSQL also takes offsets such as UTC+3, and reads their sign as POSIX
    -- does: the wrong way round. It takes abbreviations too, which have no summer
    -- time and are ambiguous: its IST is Israel's. pg_timezone_names is too slow to
    -- ask per row.
    RETURN name ~ '^([A-Za-z_-]+(/[A-Za-z_-]+){0,2}|Etc/GMT(0|[+-][0-9]|[+-]1[0-2]|-1[34])|EST5EDT|CST6CDT|MST7MDT|PST8PDT)$'
        AND (length(name) > 5 OR lower(name COLLATE "C") = ANY ('{utc,gmt,uct,zulu,cuba,egypt,eire,gb,iran,japan,libya,nz,prc,roc,rok}'))
        AND now() AT TIME ZONE name IS NOT NULL;
EXCEPTION WHEN invalid_parameter_value THEN
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION push_check_device(device push_devices) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    too_long text := CASE
        WHEN length(device.app_id) > 128 THEN 'app_id 128'
        WHEN length(device.user_id) > 255 THEN 'user_id 255'
        WHEN length(device.device_id) > 255 THEN 'device_id 255'
        WHEN length(device.device_name) > 255 THEN 'device_name 255'
        WHEN length(device.app_version) > 255 THEN 'app_version 255'
        WHEN length(device.locale) > 255 THEN 'locale 255'
        WHEN length(device.time_zone) > 255 THEN 'time_zone 255'
    END;
BEGIN
    IF too_long IS NOT NULL THEN
        PERFORM push_refuse(format('push_devices_%s_length', split_part(too_long, ' ', 1)),
            format('%s is longer than %s characters: shorten it', VARIADIC string_to_array(too_long, ' ')));
    ELSIF (device.platform = ANY ('{ios,android,web,email,telegram,webhook}')) IS NOT TRUE THEN
        PERFORM push_refuse('push_devices_platform_is_known', 'platform must be ios, android, web, email, telegram or webhook');
    ELSIF device.platform || ' ' || device.provider <> ALL (
        '{ios apns,android fcm,ios fcm,web fcm,web webpush,email email,telegram telegram,webhook webhook,
          ios expo,android expo,android huawei}') THEN
        PERFORM push_refuse('push_devices_provider_serves_platform', format(
            'provider does not serve platform %s: leave it out, or use fcm for ios or web, expo for ios or android, or huawei for android',
            device.platform));
    ELSIF device.environment <> ALL ('{production,sandbox}') THEN
        PERFORM push_refuse('push_devices_environment_is_known', 'environment must be production or sandbox');
    ELSIF device.token_kind !~ '^[a-z][a-z0-9-]{0,31}$' THEN
        PERFORM push_refuse('push_devices_token_kind_is_a_push_type', 'token_kind must be an APNs push type, such as alert or voip');
    ELSIF (device.quiet_start IS NULL) <> (device.quiet_end IS NULL) THEN
        PERFORM push_refuse('push_devices_quiet_hours_are_whole', 'quiet_start and quiet_end go together: set both or neither');
    ELSIF device.time_zone IS NOT NULL AND NOT push_is_time_zone(device.time_zone) THEN
        PERFORM push_refuse('push_devices_time_zone_is_known', 'time_zone is unknown: use an IANA name, such as Europe/Paris');
    ELSIF jsonb_typeof(device.category_preferences) <> 'object'
        OR device.category_preferences @? 'strict $.* ? (@.type() != "boolean")' THEN
        PERFORM push_refuse('push_devices_category_preferences_shape',
            'category_preferences must be an object of category to true or false, such as {"marketing": false}');
    ELSIF octet_length(device.category_preferences::text) > 16384 THEN
        PERFORM push_refuse('push_devices_category_preferences_length', 'category_preferences is over 16 KiB: use fewer categories');
    END IF;
END $$;

-- A plan that was made while the table was small would scan it for each row of a
-- bulk INSERT.
CREATE OR REPLACE FUNCTION push_devices_prepare() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET enable_seqscan = off AS $$
DECLARE
    token record;
    checked push_devices;
    former push_devices;
BEGIN
    NEW.app_id := coalesce(NEW.app_id, 'default');
    NEW.user_id := nullif(NEW.user_id, '');
    NEW.device_id := nullif(NEW.device_id, '');
    NEW.platform := lower(btrim(NEW.platform) COLLATE "C"); -- In Turkish, IOS would lose its dot.
    NEW.provider := coalesce(nullif(lower(NEW.provider COLLATE "C"), ''), push_token_provider(NEW.platform, NEW.device_token));
    NEW.environment := nullif(lower(NEW.environment COLLATE "C"), '');
    NEW.token_kind := coalesce(nullif(nullif(lower(NEW.token_kind COLLATE "C"), ''), 'background'), 'alert');
    NEW.time_zone := nullif(NEW.time_zone, '');
    NEW.category_preferences := coalesce(nullif(NEW.category_preferences, 'null'), '{}');
    -- A zone that the server has since dropped must not stop a deactivation.
    checked := NEW;
    checked.time_zone := nullif(NEW.time_zone, OLD.time_zone);
    PERFORM push_check_device(checked);

    token := push_read_token(NEW.provider, coalesce(NEW.device_token, ''));
    IF token.problem IS NOT NULL THEN
        PERFORM push_refuse('push_devices_token_is_valid', token.problem);
    END IF;
    NEW.device_token := token.clean;
    NEW.token_digest := token.digest;
    NEW.token_host := token.host;

    IF NEW.is_active THEN
        NEW.deactivated_at := NULL;
        NEW.deactivated_reason := NULL;
    ELSE
        NEW.deactivated_at := coalesce(NEW.deactivated_at, clock_timestamp());
        NEW.deactivated_reason := coalesce(NEW.deactivated_reason, 'manual');
    END IF;

    IF TG_OP = 'UPDATE' THEN
        NEW.updated_at := CASE WHEN NEW.updated_at = OLD.updated_at THEN now() ELSE NEW.updated_at END;
        IF NEW.token_refreshed_at = OLD.token_refreshed_at
            AND (NEW.token_digest <> OLD.token_digest OR NEW.is_active AND NOT OLD.is_active) THEN
            NEW.token_refreshed_at := clock_timestamp();
        END IF;
        -- What the statement left as it was belongs to the former user.
        IF OLD.user_id IS NOT NULL AND NEW.user_id IS DISTINCT FROM OLD.user_id THEN
            NEW.had_user := true;
            NEW.category_preferences := coalesce(nullif(NEW.category_preferences, OLD.category_preferences), '{}');
            IF (NEW.quiet_start, NEW.quiet_end) = (OLD.quiet_start, OLD.quiet_end) THEN
                NEW.quiet_start := NULL;
                NEW.quiet_end := NULL;
            END IF;
        END IF;
    END IF;

    -- A plain write replaces the device's former token too. An INSERT takes over
    -- its row's id, so that waiting pushes follow. One whose token is known is about
    -- to conflict, and replaces nothing unless it goes on as an UPDATE.
    IF NEW.device_id IS NOT NULL AND (NEW.device_id, NEW.app_id, NEW.user_id, NEW.provider, NEW.token_kind)
        IS DISTINCT FROM (OLD.device_id, OLD.app_id, OLD.user_id, OLD.provider, OLD.token_kind) THEN
        SELECT * INTO former FROM push_devices d
        WHERE (d.device_id, d.app_id, d.provider, d.token_kind) = (NEW.device_id, NEW.app_id, NEW.provider, NEW.token_kind)
            AND d.user_id IS NOT DISTINCT FROM NEW.user_id
        FOR UPDATE;
    END IF;
    IF former.id IS NOT NULL THEN
        IF TG_OP = 'INSERT' THEN
            IF EXISTS (SELECT FROM push_devices WHERE (token_digest, app_id) = (NEW.token_digest, NEW.app_id)) THEN
                RETURN NEW;
            END IF;
            NEW.id := former.id;
            NEW.created_at := former.created_at;
        END IF;
        DELETE FROM push_devices WHERE id = former.id;
        NEW.category_preferences := coalesce(nullif(NEW.category_preferences, '{}'), former.category_preferences);
        NEW := jsonb_populate_record(former, jsonb_strip_nulls(to_jsonb(NEW))
            || jsonb_build_object('deactivated_at', NEW.deactivated_at, 'deactivated_reason', NEW.deactivated_reason));
    END IF;
    RETURN NEW;
END $$;

-- last_used_at is left out: the relay writes it in bulk.
CREATE OR REPLACE TRIGGER push_devices_prepare
    BEFORE INSERT OR UPDATE OF app_id, user_id, device_token, platform, provider, environment, token_kind, device_id,
        device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences, is_active,
        deactivated_reason, deactivated_at, token_digest, token_host
    ON push_devices FOR EACH ROW EXECUTE FUNCTION push_devices_prepare();

-- push_quiet_until gives the end of the quiet hours that moment falls in, or NULL.
-- Those from 00:00 to 24:00 never end, and give infinity.
CREATE OR REPLACE FUNCTION push_quiet_until(quiet_start time, quiet_end time, time_zone text, moment timestamptz)
RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
DECLARE
    zone text := coalesce(time_zone, 'UTC');
    wall timestamp;
BEGIN
    IF quiet_start = '00:00' AND quiet_end = '24:00' THEN
        RETURN 'infinity';
    END IF;
    wall := moment AT TIME ZONE zone;
    IF quiet_start <= quiet_end AND wall::time >= quiet_start AND wall::time < quiet_end
        OR quiet_start > quiet_end AND (wall::time >= quiet_start OR wall::time < quiet_end) THEN
        RETURN (wall::date + (wall::time >= quiet_end)::integer + quiet_end) AT TIME ZONE zone;
    END IF;
    RETURN NULL;
EXCEPTION WHEN invalid_parameter_value THEN
    -- An upgrade of the server can drop a zone's name. That must not stop a claim.
    RETURN push_quiet_until(quiet_start, quiet_end, 'UTC', moment);
END $$;

CALL push_seal('push_refuse', 'push_is_time_zone', 'push_check_device', 'push_devices_prepare', 'push_quiet_until');

-- +goose StatementEnd
