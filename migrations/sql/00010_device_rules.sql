-- +goose Up
-- +goose StatementBegin

-- push_given_time takes Go's zero time, in any zone, as not set.
CREATE FUNCTION push_given_time(moment timestamptz) RETURNS timestamptz LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN moment NOT BETWEEN '0001-12-31 00:00Z BC' AND '0001-01-02 00:00Z' THEN moment END;
END $$;

-- push_lock_slot locks and returns the device that an installation's next token
-- replaces. IS NOT DISTINCT FROM would read every user's device with this device_id.
-- ANY and the order leave the planner no index but push_devices_slot.
CREATE FUNCTION push_lock_slot(device_id text, app_id text, user_id text, provider text, token_kind text)
RETURNS push_devices LANGUAGE plpgsql SET enable_seqscan = off SET enable_sort = off AS $$
#variable_conflict use_variable
DECLARE
    device push_devices;
BEGIN
    IF user_id IS NULL THEN
        SELECT * INTO device FROM push_devices d
        WHERE d.device_id = ANY (ARRAY[device_id]) AND (d.app_id, d.provider, d.token_kind) = (app_id, provider, token_kind) AND d.user_id IS NULL
        ORDER BY d.device_id FOR UPDATE;
    ELSE
        SELECT * INTO device FROM push_devices d
        WHERE d.device_id = ANY (ARRAY[device_id]) AND (d.app_id, d.provider, d.token_kind, d.user_id) = (app_id, provider, token_kind, user_id)
        ORDER BY d.device_id FOR UPDATE;
    END IF;
    RETURN device;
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
    -- ORMs write NULL, '' or a zero for what the program left out.
    NEW.id := coalesce(nullif(NEW.id, '00000000-0000-0000-0000-000000000000'), OLD.id, gen_random_uuid());
    NEW.is_active := coalesce(NEW.is_active, OLD.is_active, true);
    IF least(NEW.created_at, NEW.updated_at, NEW.token_refreshed_at, NEW.deactivated_at, NEW.last_used_at) < 'epoch'
        OR num_nulls(NEW.created_at, NEW.updated_at, NEW.token_refreshed_at) > 0 THEN
        NEW.created_at := coalesce(push_given_time(NEW.created_at), OLD.created_at, now());
        NEW.updated_at := coalesce(push_given_time(NEW.updated_at), now());
        NEW.token_refreshed_at := coalesce(push_given_time(NEW.token_refreshed_at), OLD.token_refreshed_at, clock_timestamp());
        NEW.deactivated_at := push_given_time(NEW.deactivated_at);
        NEW.last_used_at := push_given_time(NEW.last_used_at);
    END IF;
    NEW.app_id := coalesce(nullif(NEW.app_id, ''), 'default');
    NEW.device_name := nullif(NEW.device_name, '');
    NEW.app_version := nullif(NEW.app_version, '');
    NEW.locale := nullif(NEW.locale, '');
    NEW.user_id := nullif(NEW.user_id, '');
    NEW.device_id := nullif(NEW.device_id, '');
    NEW.platform := lower(btrim(NEW.platform) COLLATE "C"); -- In Turkish, IOS would lose its dot.
    NEW.provider := coalesce(nullif(lower(NEW.provider COLLATE "C"), ''), push_token_provider(NEW.platform, NEW.device_token));
    NEW.environment := nullif(lower(NEW.environment COLLATE "C"), '');
    NEW.token_kind := coalesce(nullif(nullif(lower(NEW.token_kind COLLATE "C"), ''), 'background'), 'alert');
    NEW.category_preferences := CASE WHEN NEW.category_preferences NOT IN ('null', '[]', '""') THEN NEW.category_preferences ELSE '{}' END;
    -- A zone that the server has since dropped must not stop a deactivation.
    IF NEW.time_zone IS DISTINCT FROM OLD.time_zone THEN
        NEW.time_zone := push_read_time_zone(NEW.time_zone);
    END IF;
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
        NEW.deactivated_reason := coalesce(nullif(NEW.deactivated_reason, ''), 'manual');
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
        former := push_lock_slot(NEW.device_id, NEW.app_id, NEW.user_id, NEW.provider, NEW.token_kind);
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
    RETURN push_quiet_until(quiet_start, quiet_end, push_known_time_zone(zone), moment);
END $$;

CALL push_seal('push_given_time', 'push_lock_slot', 'push_check_device', 'push_devices_prepare', 'push_quiet_until');

-- +goose StatementEnd
