-- A pg_dump of a database that release dec3681 migrated and worked in, with the grants
-- of its docs/privileges.md for the role shop. Never change it.

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA push_river;

CREATE TYPE push_river.river_job_state AS ENUM (
    'available',
    'cancelled',
    'completed',
    'discarded',
    'pending',
    'retryable',
    'running',
    'scheduled'
);

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE public.push_devices (
    id uuid DEFAULT gen_random_uuid() NOT NULL,
    app_id text DEFAULT 'default'::text NOT NULL,
    user_id text,
    device_token text NOT NULL,
    platform text NOT NULL,
    provider text NOT NULL,
    environment text,
    token_kind text DEFAULT 'alert'::text NOT NULL,
    device_id text,
    device_name text,
    app_version text,
    locale text,
    time_zone text,
    quiet_start time without time zone,
    quiet_end time without time zone,
    category_preferences jsonb DEFAULT '{}'::jsonb NOT NULL,
    is_active boolean DEFAULT true NOT NULL,
    deactivated_reason text,
    deactivated_at timestamp with time zone,
    last_used_at timestamp with time zone,
    token_refreshed_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    updated_at timestamp with time zone DEFAULT now() NOT NULL,
    token_digest uuid NOT NULL,
    token_host text
)
WITH (fillfactor='85');

CREATE FUNCTION public.push_check_device(device public.push_devices) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $_$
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
        '{ios apns,android fcm,ios fcm,web fcm,web webpush,email email,telegram telegram,webhook webhook}') THEN
        PERFORM push_refuse('push_devices_provider_serves_platform', format(
            'provider does not serve platform %s: leave it out, or use fcm for an ios or web app on Firebase', device.platform));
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
END $_$;

CREATE FUNCTION public.push_check_end_user(user_id text, platform text, device_token text, app_id text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $$
#variable_conflict use_variable
BEGIN
    IF coalesce(user_id, '') = '' THEN
        RAISE insufficient_privilege USING MESSAGE = 'the request names no user: sign in first';
    END IF;
    IF lower(btrim(platform) COLLATE "C") <> ALL ('{ios,android,web}') OR platform IS NOT NULL AND EXISTS (
        SELECT FROM push_devices d
        WHERE d.token_digest = ANY (push_token_digests(device_token)) AND d.app_id = coalesce(app_id, 'default')
            AND d.platform <> ALL ('{ios,android,web}'))
    THEN
        PERFORM push_refuse('push_devices_platform_is_for_end_users',
            'platform must be ios, android or web: only a backend may register other addresses');
    END IF;
END $$;

CREATE FUNCTION public.push_default_provider(platform text) RETURNS text
    LANGUAGE plpgsql IMMUTABLE
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    RETURN CASE platform WHEN 'ios' THEN 'apns' WHEN 'android' THEN 'fcm' WHEN 'web' THEN 'webpush' ELSE platform END;
END $$;

CREATE FUNCTION public.push_devices_prepare() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    token record;
    checked push_devices;
    former push_devices;
BEGIN
    NEW.app_id := coalesce(NEW.app_id, 'default');
    NEW.user_id := nullif(NEW.user_id, '');
    NEW.device_id := nullif(NEW.device_id, '');
    NEW.platform := lower(btrim(NEW.platform) COLLATE "C"); -- In Turkish, IOS would lose its dot.
    NEW.provider := coalesce(nullif(lower(NEW.provider COLLATE "C"), ''), push_default_provider(NEW.platform));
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

CREATE FUNCTION public.push_follow_children(parent_ids uuid[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    UPDATE push_outbox p SET
        status = CASE WHEN c.finished_at IS NULL THEN 'queued' ELSE c.status END,
        error_code = CASE WHEN c.finished_at IS NOT NULL THEN c.error_code END,
        last_error = CASE WHEN c.finished_at IS NOT NULL THEN c.last_error END,
        finished_at = CASE WHEN c.finished_at IS NOT NULL THEN now() END,
        delivered_at = c.delivered_at, cropped = c.cropped, updated_at = now(), revision = p.revision + 1
    FROM unnest(parent_ids) AS parent (id), LATERAL (
        SELECT status, error_code, last_error, finished_at, delivered_at, cropped FROM push_outbox
        WHERE parent_id = parent.id
        ORDER BY array_position('{pending,queued,retrying,delivered,failed,cancelled,skipped}', status)
        LIMIT 1) c
    WHERE p.id = parent.id
        AND p.status <> CASE WHEN c.finished_at IS NULL THEN 'queued' ELSE c.status END
        AND (p.status <> 'cancelled' OR c.status NOT IN ('failed', 'skipped'));
END $$;

CREATE FUNCTION public.push_hasura_register_device(hasura_session json, device_token text, platform text, app_id text DEFAULT 'default'::text, device_id text DEFAULT NULL::text, provider text DEFAULT NULL::text, environment text DEFAULT NULL::text, token_kind text DEFAULT NULL::text, device_name text DEFAULT NULL::text, app_version text DEFAULT NULL::text, locale text DEFAULT NULL::text, time_zone text DEFAULT NULL::text, quiet_start time without time zone DEFAULT NULL::time without time zone, quiet_end time without time zone DEFAULT NULL::time without time zone, category_preferences jsonb DEFAULT NULL::jsonb) RETURNS SETOF public.push_devices
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
    SELECT push_check_end_user(hasura_session ->> 'x-hasura-user-id', platform, device_token, app_id);
    SELECT * FROM push_register_device(device_token, platform, app_id, hasura_session ->> 'x-hasura-user-id', device_id,
        provider, environment, token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end,
        category_preferences);
$$;

CREATE FUNCTION public.push_hasura_unregister_device(hasura_session json, device_token text, app_id text DEFAULT 'default'::text) RETURNS SETOF public.push_devices
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
    SELECT * FROM push_unregister_own_device(hasura_session ->> 'x-hasura-user-id', device_token, app_id);
$$;

CREATE FUNCTION public.push_import_device(line public.push_devices) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    refreshed_at timestamptz;
    device push_devices;
BEGIN
    SELECT max(token_refreshed_at) INTO refreshed_at FROM push_devices
    WHERE token_digest = ANY (push_token_digests(line.device_token)) AND app_id = line.app_id;
    -- A device's dead token must not replace its live one.
    IF NOT line.is_active AND EXISTS (
        SELECT FROM push_devices d
        WHERE d.device_id = line.device_id AND d.app_id = line.app_id AND d.is_active
            AND (d.user_id = line.user_id) IS NOT FALSE AND d.token_kind = coalesce(line.token_kind, d.token_kind)
            AND d.token_digest <> ALL (push_token_digests(line.device_token)))
    THEN
        line.device_id := '';
    END IF;
    SELECT * INTO device FROM push_register_device(line.device_token, line.platform, line.app_id, line.user_id, line.device_id,
        line.provider, line.environment, line.token_kind, line.device_name, line.app_version, line.locale,
        line.time_zone, line.quiet_start, line.quiet_end, line.category_preferences);
    UPDATE push_devices SET token_refreshed_at = greatest(refreshed_at, line.token_refreshed_at),
        created_at = least(created_at, line.created_at), last_used_at = greatest(last_used_at, line.last_used_at)
    WHERE id = device.id;
    IF NOT line.is_active THEN
        UPDATE push_devices SET is_active = false, deactivated_reason = line.deactivated_reason, deactivated_at = line.deactivated_at
        WHERE id = device.id;
    END IF;
END $$;

CREATE FUNCTION public.push_import_devices(lines text[]) RETURNS TABLE(ordinal integer, problem text)
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    remaining integer[];
    replaced boolean;
BEGIN
    -- Mostly they are new, and one INSERT does for all but the junk tokens. A row that
    -- comes back with another id than it was given has replaced a token.
    BEGIN
        WITH given AS MATERIALIZED (
            SELECT line.n, gen_random_uuid() AS new_id, d.*,
                (push_read_token(coalesce(d.provider, push_default_provider(d.platform)), d.device_token)).problem IS NULL AS sound
            FROM unnest(lines) WITH ORDINALITY AS line (json, n), jsonb_populate_record(NULL::push_devices, line.json::jsonb) AS d
        ), added AS (
            INSERT INTO push_devices (id, device_token, platform, app_id, user_id, device_id, provider, environment,
                token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences,
                is_active, deactivated_reason, deactivated_at, last_used_at, token_refreshed_at, created_at)
            SELECT new_id, device_token, platform, app_id, user_id, device_id, provider, environment,
                token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences,
                is_active, deactivated_reason, deactivated_at, last_used_at, token_refreshed_at, least(created_at, now())
            FROM given WHERE sound
            RETURNING id)
        SELECT ARRAY(SELECT n FROM given WHERE NOT sound), EXISTS (SELECT new_id FROM given WHERE sound EXCEPT SELECT id FROM added)
        INTO remaining, replaced;
        IF replaced THEN
            RAISE unique_violation;
        END IF;
    EXCEPTION WHEN integrity_constraint_violation OR data_exception OR program_limit_exceeded OR statement_too_complex THEN
        remaining := ARRAY(SELECT generate_subscripts(lines, 1));
    END;

    FOREACH ordinal IN ARRAY remaining LOOP
        BEGIN
            PERFORM push_import_device(jsonb_populate_record(NULL::push_devices, lines[ordinal]::jsonb));
        EXCEPTION WHEN integrity_constraint_violation OR data_exception OR program_limit_exceeded OR statement_too_complex THEN
            problem := SQLERRM;
            RETURN NEXT;
        END;
    END LOOP;
END $$;

CREATE FUNCTION public.push_is_time_zone(name text) RETURNS boolean
    LANGUAGE plpgsql STABLE
    SET search_path TO 'public', 'pg_temp'
    AS $_$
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
END $_$;

CREATE FUNCTION public.push_outbox_delete_family() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    bereft uuid[];
BEGIN
    IF EXISTS (SELECT FROM deleted WHERE parent_id IS NULL AND device_token IS NULL AND user_id IS NOT NULL) THEN
        DELETE FROM push_outbox
        WHERE parent_id = ANY (ARRAY(SELECT id FROM deleted WHERE device_token IS NULL AND user_id IS NOT NULL));
    END IF;

    bereft := ARRAY(
        SELECT id FROM push_outbox WHERE id = ANY (ARRAY(SELECT parent_id FROM deleted WHERE finished_at IS NULL))
        ORDER BY id FOR NO KEY UPDATE);
    IF cardinality(bereft) > 0 THEN
        PERFORM push_follow_children(bereft);
        UPDATE push_outbox p SET status = 'cancelled'
        WHERE id = ANY (bereft) AND NOT EXISTS (SELECT FROM push_outbox WHERE parent_id = p.id);
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION public.push_outbox_keep_family() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    IF NEW.parent_id IS NOT NULL THEN
        PERFORM FROM push_outbox WHERE id = NEW.parent_id FOR NO KEY UPDATE;
    ELSIF NEW.status = 'cancelled' THEN
        UPDATE push_outbox SET status = 'cancelled' WHERE parent_id = NEW.id AND finished_at IS NULL;
    ELSIF NEW.status = 'pending' THEN
        -- With the parent's content, which may have been mended.
        UPDATE push_outbox SET status = 'pending', title = NEW.title, body = NEW.body, data = NEW.data,
            payload = NEW.payload, headers = NEW.headers, priority = NEW.priority, collapse_key = NEW.collapse_key,
            send_at = NEW.send_at, expires_at = NEW.expires_at
        WHERE parent_id = NEW.id AND status = 'failed';
    END IF;
    PERFORM push_follow_children(ARRAY[coalesce(NEW.parent_id, NEW.id)]);
    RETURN NULL;
END $$;

CREATE FUNCTION public.push_outbox_prepare() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET enable_seqscan TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    route text;
    token record;
    device record;
BEGIN
    IF TG_OP = 'INSERT' THEN
        NEW.next_attempt_at := greatest(NEW.send_at, NEW.next_attempt_at);
    ELSE
        IF NEW.status = 'cancelled' AND OLD.status IN ('delivered', 'failed', 'skipped', 'cancelled')
            AND (OLD.status <> NEW.status OR NEW *= OLD) THEN
            RETURN NULL;
        END IF;
        IF NEW.updated_at = OLD.updated_at THEN
            NEW.updated_at := now();
        ELSE
            NEW.finished_at := NULL;
        END IF;
        IF NEW.status = 'pending' AND OLD.status <> 'pending' THEN
            NEW.attempts := 0;
            NEW.error_code := NULL;
            NEW.last_error := NULL;
            NEW.attempt_log := NULL;
            NEW.provider_message_id := NULL;
            NEW.cropped := false;
            NEW.delivered_at := NULL;
            NEW.lease_until := NULL;
            NEW.next_attempt_at := greatest(NEW.send_at, now());
        ELSIF NEW.send_at IS DISTINCT FROM OLD.send_at OR NEW.next_attempt_at IS NULL THEN
            NEW.next_attempt_at := greatest(NEW.send_at, now());
        END IF;
    END IF;

    IF NEW.status IN ('delivered', 'failed', 'skipped', 'cancelled') THEN
        NEW.finished_at := coalesce(NEW.finished_at, NEW.updated_at);
        NEW.next_attempt_at := NULL;
    ELSE
        NEW.finished_at := NULL;
        NEW.next_attempt_at := greatest(coalesce(NEW.next_attempt_at, now()), 'epoch');
    END IF;

    NEW.app_id := coalesce(NEW.app_id, 'default');
    NEW.platform := lower(NEW.platform COLLATE "C");
    NEW.priority := coalesce(lower(NEW.priority COLLATE "C"), 'normal');
    NEW.claim_order := CASE NEW.priority WHEN 'high' THEN 0 WHEN 'low' THEN 2 ELSE 1 END;
    IF coalesce(NEW.provider, NEW.environment) IS NOT NULL THEN
        NEW.provider := lower(NEW.provider COLLATE "C");
        NEW.environment := lower(NEW.environment COLLATE "C");
    END IF;

    BEGIN
        NEW.content_bytes := octet_length(concat(NEW.title, NEW.body, NEW.data, NEW.payload, NEW.headers,
            NEW.collapse_key, NEW.category, NEW.topic, NEW.condition, NEW.channel_id));
    EXCEPTION WHEN program_limit_exceeded OR out_of_memory OR internal_error THEN
        -- JSON whose text would pass 1 GB, as a few kilobytes of 1e131071 do.
        NEW.content_bytes := 2147483647;
    END;

    IF NEW.parent_id IS NOT NULL AND NEW.lane <> '' THEN
        NULL; -- A child's device is resolved at each claim.
    ELSIF NEW.device_token IS NOT NULL THEN
        -- The common platforms are spelled out, since a call costs a tenth of the insert.
        route := coalesce(NEW.provider, CASE NEW.platform WHEN 'ios' THEN 'apns' WHEN 'android' THEN 'fcm'
            ELSE push_default_provider(NEW.platform) END);
        token := push_read_token(route, NEW.device_token);
        IF route IS NULL AND token.clean <> NEW.device_token
            AND NOT EXISTS (SELECT FROM push_devices WHERE token_digest = token.digest)
            AND EXISTS (SELECT FROM push_devices WHERE token_digest = ANY (push_token_digests(NEW.device_token))) THEN
            token := push_read_token('fcm', NEW.device_token);
        END IF;
        SELECT platform, provider, environment INTO device FROM push_devices WHERE token_digest = token.digest
        ORDER BY app_id = NEW.app_id DESC LIMIT 1;
        IF NEW.provider IS NULL AND device.platform = coalesce(NEW.platform, device.platform) THEN
            route := device.provider;
        END IF;
        NEW.lane := concat(route, '/', coalesce(NEW.environment, device.environment), '/', token.host, '/', NEW.app_id);
        NEW.token_digest := token.digest;
        NEW.token_shelf := CASE WHEN NEW.parent_id IS NULL THEN coalesce(NEW.token_shelf, nextval('push_token_rows') / 8192) END;
        NEW.clean_token := nullif(token.clean, NEW.device_token);
        NEW.token_problem := CASE WHEN route IS NOT NULL OR token.digest IS NULL THEN token.problem END;
    ELSE
        NEW.token_digest := NULL;
        NEW.token_shelf := NULL;
        NEW.clean_token := NULL;
        NEW.token_problem := NULL;
        NEW.lane := concat(CASE WHEN NEW.user_id IS NOT NULL THEN 'users' WHEN NEW.channel_id IS NOT NULL THEN 'apns' ELSE 'fcm' END,
            '/', NEW.environment, '//', NEW.app_id);
        IF TG_OP = 'UPDATE' AND EXISTS (SELECT FROM push_outbox WHERE parent_id = NEW.id) THEN
            NEW.next_attempt_at := NULL; -- A row fans out once.
        END IF;
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION public.push_outbox_wake() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    IF coalesce(pg_sequence_last_value('push_awake_until'), 0) < date_part('epoch', clock_timestamp()) * 1000 THEN
        NOTIFY push_outbox;
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION public.push_quiet_until(quiet_start time without time zone, quiet_end time without time zone, time_zone text, moment timestamp with time zone) RETURNS timestamp with time zone
    LANGUAGE plpgsql STABLE
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    zone text := coalesce(time_zone, 'UTC');
    wall timestamp;
BEGIN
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

CREATE FUNCTION public.push_read_token(provider text, token text, OUT clean text, OUT digest uuid, OUT host text, OUT problem text) RETURNS record
    LANGUAGE plpgsql IMMUTABLE
    SET search_path TO 'public', 'pg_temp'
    AS $_$
DECLARE
    valid boolean;
    identity text;
    url text;
    subscription jsonb;
BEGIN
    IF octet_length(token) > 4096 AND length(token) > 4096 THEN
        problem := 'device_token is longer than 4,096 characters: give the token alone';
        RETURN;
    END IF;
    clean := btrim(token, E' \t\r\n');
    IF provider IS NULL THEN
        provider := CASE WHEN clean LIKE '{%' THEN 'webpush' WHEN clean LIKE '%://%' THEN 'webhook'
            WHEN clean LIKE '_%@%' THEN 'email' ELSE 'apns' END;
    END IF;

    IF provider = 'apns' THEN
        valid := clean ~ '^[0-9a-f]+$';
        IF NOT valid AND clean ~ '^<?\s*[0-9a-fA-F][0-9a-fA-F\s]*>?$' THEN
            clean := lower(regexp_replace(clean, '[<>\s]', '', 'g'));
            valid := true;
        END IF;
    ELSIF provider = 'fcm' THEN
        valid := clean ~ '^[A-Za-z0-9_:.-]+$' AND NOT (octet_length(clean) >= 64 AND clean ~ '^[0-9a-fA-F]+$')
            AND (octet_length(clean) > 9 OR lower(clean) NOT IN ('null', 'nil', 'none', 'undefined'));
    ELSIF provider = 'telegram' THEN
        valid := clean ~ '^(-?[0-9]{1,19}|@[A-Za-z0-9_]+)$';
    ELSIF provider = 'email' THEN
        valid := octet_length(clean) <= 254 AND clean ~ '^[^\s[:cntrl:]@<>(),;:"\\]+@[^\s[:cntrl:]@<>(),;:"\\/]+$';
        identity := lower(clean);
    ELSIF provider = 'webhook' THEN
        url := clean;
    ELSIF provider = 'webpush' THEN
        BEGIN
            subscription := clean::jsonb;
        EXCEPTION WHEN data_exception OR statement_too_complex THEN
            subscription := NULL;
        END;
        IF subscription #>> '{keys,p256dh}' <> '' AND subscription #>> '{keys,auth}' <> '' THEN
            url := subscription ->> 'endpoint';
            identity := 'webpush ' || url;
        END IF;
    END IF;
    IF url !~ '[\s[:cntrl:]]' THEN
        host := left(lower(substring(url FROM '(?i)^https?://(?:[^/?#]*@)?([^/?#@]+)')), 260);
        valid := host IS NOT NULL;
        -- A closed port 80 must not hold the lane of the same host's port 443.
        IF url ILIKE 'http:%' AND host !~ ':[0-9]+$' THEN
            host := host || ':80';
        END IF;
    END IF;

    IF valid IS NOT TRUE THEN
        problem := push_token_problem(provider, clean);
    END IF;
    digest := encode(substr(sha256(convert_to(coalesce(identity, clean), 'UTF8')), 1, 16), 'hex')::uuid;
END $_$;

CREATE FUNCTION public.push_refuse(rule text, reason text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    RAISE check_violation USING MESSAGE = format('%s (%s)', reason, rule), CONSTRAINT = rule, TABLE = 'push_devices';
END $$;

CREATE FUNCTION public.push_register_device(device_token text, platform text, app_id text DEFAULT 'default'::text, user_id text DEFAULT NULL::text, device_id text DEFAULT NULL::text, provider text DEFAULT NULL::text, environment text DEFAULT NULL::text, token_kind text DEFAULT NULL::text, device_name text DEFAULT NULL::text, app_version text DEFAULT NULL::text, locale text DEFAULT NULL::text, time_zone text DEFAULT NULL::text, quiet_start time without time zone DEFAULT NULL::time without time zone, quiet_end time without time zone DEFAULT NULL::time without time zone, category_preferences jsonb DEFAULT NULL::jsonb) RETURNS SETOF public.push_devices
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
#variable_conflict use_variable
DECLARE
    digest uuid;
    holder push_devices; -- has this token now
    base push_devices;   -- is written: the device's own row if it has one, else the holder
    slot push_devices;
    result push_devices;
    deadlocks integer := 0;
BEGIN
    app_id := coalesce(app_id, 'default');
    platform := lower(btrim(platform) COLLATE "C");
    provider := nullif(lower(provider COLLATE "C"), '');
    digest := (push_read_token(coalesce(provider, push_default_provider(platform)), device_token)).digest;

    -- A concurrent registration shows as a conflict, and the next round sees its row.
    FOR round IN 1..100 LOOP
        BEGIN
            SELECT * INTO holder FROM push_devices d WHERE d.token_digest = digest AND d.app_id = app_id FOR UPDATE;
            slot.user_id := nullif(coalesce(user_id, holder.user_id), '');
            slot.device_id := nullif(coalesce(device_id, holder.device_id), '');
            slot.provider := coalesce(provider, CASE WHEN holder.platform = platform THEN holder.provider END,
                push_default_provider(platform));
            slot.token_kind := coalesce(nullif(lower(token_kind COLLATE "C"), ''), holder.token_kind, 'alert');
            slot.token_kind := CASE slot.token_kind WHEN 'background' THEN 'alert' ELSE slot.token_kind END;

            base := holder;
            IF slot.device_id IS NOT NULL THEN
                SELECT * INTO base FROM push_devices d
                WHERE (d.device_id, d.app_id, d.provider, d.token_kind) = (slot.device_id, app_id, slot.provider, slot.token_kind)
                    AND d.user_id IS NOT DISTINCT FROM slot.user_id
                FOR UPDATE;
                IF NOT FOUND THEN
                    base := holder;
                ELSIF holder.id <> base.id THEN
                    DELETE FROM push_devices d WHERE d.id = holder.id;
                END IF;
            END IF;

            IF base.id IS NULL THEN
                INSERT INTO push_devices (device_token, platform, app_id, user_id, device_id, provider, environment,
                    token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences)
                VALUES (device_token, platform, app_id, user_id, device_id, provider, environment,
                    token_kind, device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences)
                RETURNING * INTO result;
            ELSE
                -- The trigger drops the former user's preferences. That is a step of its
                -- own, or it would also drop a new user's that happen to be the same.
                IF base.user_id IS NOT NULL AND base.user_id IS DISTINCT FROM slot.user_id THEN
                    UPDATE push_devices d SET user_id = NULL, device_id = NULL WHERE d.id = base.id;
                END IF;
                UPDATE push_devices d SET
                    device_token = device_token, platform = platform, user_id = slot.user_id,
                    device_id = slot.device_id, provider = slot.provider, token_kind = slot.token_kind,
                    environment = coalesce(environment, holder.environment, d.environment),
                    device_name = coalesce(device_name, d.device_name),
                    app_version = coalesce(app_version, d.app_version),
                    locale = coalesce(locale, d.locale),
                    time_zone = coalesce(time_zone, d.time_zone),
                    quiet_start = coalesce(quiet_start, d.quiet_start),
                    quiet_end = coalesce(quiet_end, d.quiet_end),
                    category_preferences = coalesce(category_preferences, d.category_preferences),
                    is_active = true, token_refreshed_at = clock_timestamp()
                WHERE d.id = base.id
                RETURNING * INTO result;
            END IF;
            RETURN NEXT result;
            RETURN;
        EXCEPTION WHEN unique_violation THEN
            EXIT WHEN current_setting('transaction_isolation') NOT IN ('read committed', 'read uncommitted');
        WHEN deadlock_detected THEN
            -- One that comes back is over locks from earlier in the caller's transaction.
            deadlocks := deadlocks + 1;
            IF deadlocks = 3 THEN
                RAISE;
            END IF;
        END;
    END LOOP;
    RAISE serialization_failure USING MESSAGE = 'another transaction registered this device meanwhile: run this one again';
END $$;

CREATE FUNCTION public.push_rows_for_token(digest uuid, most integer) RETURNS SETOF uuid
    LANGUAGE sql STABLE
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET search_path TO 'public', 'pg_temp'
    AS $$
    WITH RECURSIVE shelf (number) AS (
        SELECT max(token_shelf) FROM push_outbox
        UNION ALL
        SELECT (SELECT max(token_shelf) FROM push_outbox WHERE token_shelf < number) FROM shelf WHERE number IS NOT NULL
    )
    SELECT o.id FROM shelf, LATERAL (
        SELECT id FROM push_outbox
        WHERE token_shelf = number AND uuid_hash(token_digest) = uuid_hash(digest) AND token_digest = digest
        ORDER BY created_at DESC) o
    LIMIT most
$$;

CREATE PROCEDURE public.push_seal(VARIADIC names text[])
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $$
DECLARE
    home regnamespace := quote_ident(current_schema());
    outsiders text := concat_ws(', ', 'PUBLIC', (
        SELECT string_agg(quote_ident(rolname), ', ') FROM pg_roles WHERE rolname IN ('anon', 'authenticated')));
    object text;
BEGIN
    FOR object IN SELECT oid::regclass FROM pg_class WHERE relnamespace = home AND relname = ANY (names) LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s', object, outsiders);
    END LOOP;
    FOR object IN SELECT oid::regprocedure FROM pg_proc WHERE pronamespace = home AND proname = ANY (names) LOOP
        EXECUTE format('REVOKE ALL ON ROUTINE %s FROM %s', object, outsiders);
        EXECUTE format('ALTER ROUTINE %s SET search_path = %s, pg_temp', object, home);
    END LOOP;
END $$;

CREATE FUNCTION public.push_token_digests(token text) RETURNS uuid[]
    LANGUAGE plpgsql IMMUTABLE
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
    RETURN ARRAY[(push_read_token(NULL, token)).digest, (push_read_token('fcm', token)).digest];
END $$;

CREATE FUNCTION public.push_token_problem(provider text, token text) RETURNS text
    LANGUAGE plpgsql IMMUTABLE
    SET search_path TO 'public', 'pg_temp'
    AS $_$
BEGIN
    RETURN 'device_token ' || CASE
        WHEN token = '' OR lower(token) IN ('null', '(null)', 'nil', 'none', 'undefined')
            THEN 'is empty or a placeholder: wait until the device has given the app its token'
        WHEN token ~ '^(Optional\()?(\{\s*length\s*=|[0-9]+ bytes\)?$)'
            THEN 'looks like iOS''s shortened debug text for the token: write each of its bytes as two hex digits'
        WHEN token ~ '^Expo(nent)?PushToken\['
            THEN 'looks like an Expo push token: use the native one, from getDevicePushTokenAsync()'
        WHEN provider = 'webhook'
            THEN 'is not a URL: a webhook''s address starts with https:// or http:// and has no spaces'
        WHEN provider = 'webpush' AND token !~ '^[A-Za-z0-9_-]+:[A-Za-z0-9_-]+$'
            THEN 'is not a Web Push subscription: store the whole JSON, with endpoint, keys.p256dh and keys.auth'
        WHEN token ~* '^[a-z][a-z0-9+.-]*://'
            THEN 'looks like a URL, which is an address only for the platforms web and webhook: use the device''s token'
        WHEN provider = 'email'
            THEN 'is not an email address: give one address, such as name@example.com, with no display name'
        WHEN provider = 'telegram'
            THEN 'is not a Telegram chat: give its numeric id, or @name for a channel'
        WHEN token ~ '^\{.*"endpoint"'
            THEN 'looks like a Web Push subscription: use platform ''web'' with provider ''webpush'''
        WHEN provider = 'webpush'
            THEN 'looks like an FCM token: use provider ''fcm'' for a web app on Firebase'
        WHEN provider <> 'fcm' AND token ~ '^[A-Za-z0-9_-]+:[A-Za-z0-9_-]+$|^APA91'
            THEN 'looks like an FCM token: use platform ''android'', or provider ''fcm'' for an app on Firebase'
        WHEN provider = 'fcm' AND token ~ '^[<0-9a-fA-F >]{64,}$'
            THEN 'looks like an APNs token: use platform ''ios'' with provider ''apns'', or the token that Firebase gives'
        WHEN provider = 'fcm'
            THEN 'is not an FCM token, which has only letters, digits and _ : . -: use the one that Firebase gives'
        WHEN token ~ '^[A-Za-z0-9+/]{43}=$'
            THEN 'looks like base64: write each of the APNs token''s bytes as two hex digits'
        ELSE 'is not an APNs token, which has only hex digits: write each of the token''s bytes as two of them'
    END;
END $_$;

CREATE FUNCTION public.push_unregister_device(device_token text, app_id text DEFAULT 'default'::text) RETURNS SETOF public.push_devices
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
#variable_conflict use_variable
BEGIN
    RETURN QUERY
    UPDATE push_devices d SET is_active = false, deactivated_reason = coalesce(d.deactivated_reason, 'logout')
    WHERE d.token_digest = ANY (push_token_digests(device_token)) AND d.app_id = coalesce(app_id, 'default')
    RETURNING d.*;
END $$;

CREATE FUNCTION public.push_unregister_own_device(user_id text, device_token text, app_id text) RETURNS SETOF public.push_devices
    LANGUAGE plpgsql
    SET search_path TO 'public', 'pg_temp'
    AS $$
#variable_conflict use_variable
BEGIN
    PERFORM push_check_end_user(user_id, NULL, NULL, NULL);
    RETURN QUERY
    UPDATE push_devices d SET is_active = false, deactivated_reason = coalesce(d.deactivated_reason, 'logout')
    WHERE d.token_digest = ANY (push_token_digests(device_token)) AND d.app_id = coalesce(app_id, 'default')
        AND d.user_id = user_id
    RETURNING d.*;
END $$;

CREATE FUNCTION public.push_unregister_user(user_id text, app_id text DEFAULT 'default'::text, erase boolean DEFAULT false) RETURNS SETOF public.push_devices
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
#variable_conflict use_variable
BEGIN
    app_id := coalesce(app_id, 'default');
    IF erase IS NOT TRUE THEN
        RETURN QUERY
        UPDATE push_devices d SET is_active = false, deactivated_reason = coalesce(d.deactivated_reason, 'logout')
        WHERE d.user_id = user_id AND d.app_id = app_id
        RETURNING d.*;
        RETURN;
    END IF;

    -- Children go with their parents.
    DELETE FROM push_outbox o WHERE o.user_id = user_id AND o.app_id = app_id AND o.parent_id IS NULL;
    DELETE FROM push_outbox o WHERE o.app_id = app_id AND o.user_id IS NULL AND o.id = ANY (ARRAY(
        SELECT push_rows_for_token(d.token_digest, NULL) FROM push_devices d WHERE d.user_id = user_id AND d.app_id = app_id));
    RETURN QUERY DELETE FROM push_devices d WHERE d.user_id = user_id AND d.app_id = app_id RETURNING d.*;
END $$;

CREATE FUNCTION push_river.river_job_state_in_bitmask(bitmask bit, state push_river.river_job_state) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT CASE state
        WHEN 'available' THEN get_bit(bitmask, 7)
        WHEN 'cancelled' THEN get_bit(bitmask, 6)
        WHEN 'completed' THEN get_bit(bitmask, 5)
        WHEN 'discarded' THEN get_bit(bitmask, 4)
        WHEN 'pending'   THEN get_bit(bitmask, 3)
        WHEN 'retryable' THEN get_bit(bitmask, 2)
        WHEN 'running'   THEN get_bit(bitmask, 1)
        WHEN 'scheduled' THEN get_bit(bitmask, 0)
        ELSE 0
    END = 1;
$$;

CREATE SEQUENCE public.push_awake_until
    START WITH 0
    INCREMENT BY 1
    MINVALUE 0
    NO MAXVALUE
    CACHE 1;

CREATE TABLE public.push_outbox (
    id uuid DEFAULT ((OVERLAY(lpad(to_hex(((date_part('epoch'::text, clock_timestamp()) * (4096000)::double precision))::bigint), 15, '0'::text) PLACING '7'::text FROM 13 FOR 0) || encode(substr(uuid_send(gen_random_uuid()), 9), 'hex'::text)))::uuid NOT NULL,
    app_id text DEFAULT 'default'::text NOT NULL,
    device_token text,
    user_id text,
    topic text,
    condition text,
    channel_id text,
    platform text,
    provider text,
    environment text,
    title text,
    body text,
    data jsonb,
    payload jsonb,
    headers jsonb,
    priority text DEFAULT 'normal'::text NOT NULL,
    category text,
    collapse_key text,
    idempotency_key text,
    send_at timestamp with time zone,
    expires_at timestamp with time zone,
    status text DEFAULT 'pending'::text NOT NULL,
    attempts integer DEFAULT 0 NOT NULL,
    error_code text,
    last_error text,
    provider_message_id text,
    parent_id uuid,
    push_device_id uuid,
    cropped boolean DEFAULT false NOT NULL,
    next_attempt_at timestamp with time zone DEFAULT now(),
    delivered_at timestamp with time zone,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    updated_at timestamp with time zone DEFAULT now() NOT NULL,
    finished_at timestamp with time zone,
    lease_until timestamp with time zone,
    revision integer DEFAULT 0 NOT NULL,
    content_bytes integer DEFAULT 0 NOT NULL,
    token_shelf integer,
    claim_order smallint DEFAULT 1 NOT NULL,
    lane text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    token_digest uuid,
    clean_token text,
    token_problem text,
    attempt_log jsonb,
    CONSTRAINT push_outbox_environment_is_known CHECK ((environment = ANY ('{production,sandbox}'::text[]))),
    CONSTRAINT push_outbox_has_one_address CHECK ((num_nonnulls(COALESCE(device_token, user_id), topic, condition, channel_id) = 1)),
    CONSTRAINT push_outbox_ids_fit_an_index CHECK (((octet_length(app_id) <= 512) AND (octet_length(user_id) <= 2048) AND (octet_length(idempotency_key) <= 2048))),
    CONSTRAINT push_outbox_platform_is_known CHECK ((platform = ANY ('{ios,android,web,email,telegram,webhook}'::text[]))),
    CONSTRAINT push_outbox_priority_is_known CHECK ((priority = ANY ('{normal,high,low}'::text[]))),
    CONSTRAINT push_outbox_provider_is_known CHECK ((provider = ANY ('{apns,fcm,webpush,email,telegram,webhook}'::text[]))),
    CONSTRAINT push_outbox_provider_serves_platform CHECK ((((platform || ' '::text) || provider) = ANY ('{"ios apns","android fcm","ios fcm","web fcm","web webpush","email email","telegram telegram","webhook webhook"}'::text[]))),
    CONSTRAINT push_outbox_provider_takes_address CHECK ((((COALESCE(topic, condition) IS NULL) OR (provider = 'fcm'::text)) AND ((channel_id IS NULL) OR (provider = 'apns'::text)))),
    CONSTRAINT push_outbox_status_is_known CHECK ((status = ANY ('{queued,delivered,pending,retrying,failed,skipped,cancelled}'::text[])))
)
WITH (fillfactor='45', autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='20000', autovacuum_vacuum_cost_limit='1000', vacuum_index_cleanup='on', vacuum_truncate='false');

CREATE VIEW public.push_backlog AS
 SELECT push_outbox.app_id,
    (NULLIF(NULLIF(split_part(push_outbox.lane, '/'::text, 1), 'users'::text), ''::text) COLLATE "default") AS provider,
    count(*) AS waiting,
    count(*) FILTER (WHERE (push_outbox.next_attempt_at <= now())) AS due,
    count(*) FILTER (WHERE (push_outbox.status = 'queued'::text)) AS in_flight,
    count(*) FILTER (WHERE (push_outbox.status = 'retrying'::text)) AS retrying,
    min(push_outbox.next_attempt_at) FILTER (WHERE (push_outbox.next_attempt_at <= now())) AS oldest_due_at
   FROM public.push_outbox
  WHERE (push_outbox.next_attempt_at IS NOT NULL)
  GROUP BY push_outbox.app_id, (NULLIF(NULLIF(split_part(push_outbox.lane, '/'::text, 1), 'users'::text), ''::text) COLLATE "default");

CREATE VIEW public.push_deactivated_devices AS
 SELECT push_devices.id,
    push_devices.app_id,
    push_devices.user_id,
    push_devices.device_token,
    push_devices.platform,
    push_devices.provider,
    push_devices.deactivated_reason,
    push_devices.deactivated_at
   FROM public.push_devices
  WHERE (NOT push_devices.is_active);

CREATE VIEW public.push_failures AS
 SELECT o.app_id,
    o.error_code,
    count(*) AS failures,
    max(o.finished_at) AS last_failed_at,
    max(o.last_error) AS example
   FROM public.push_outbox o
  WHERE ((o.status = 'failed'::text) AND (o.finished_at IS NOT NULL) AND (o.error_code IS NOT NULL) AND (NOT (EXISTS ( SELECT
           FROM public.push_outbox
          WHERE (push_outbox.parent_id = o.id)))))
  GROUP BY o.app_id, o.error_code;

CREATE TABLE public.push_lane_states (
    relay text NOT NULL,
    app_id text NOT NULL,
    provider text NOT NULL,
    environment text NOT NULL,
    host text NOT NULL,
    state text NOT NULL,
    error_code text,
    reason text,
    since timestamp with time zone NOT NULL,
    reported_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE VIEW public.push_lanes AS
 SELECT push_lane_states.app_id,
    push_lane_states.provider,
    NULLIF(push_lane_states.environment, ''::text) AS environment,
    NULLIF(push_lane_states.host, ''::text) AS host,
    push_lane_states.state,
    push_lane_states.error_code,
    push_lane_states.reason,
    push_lane_states.since,
    push_lane_states.relay
   FROM public.push_lane_states
  WHERE (push_lane_states.reported_at > (now() - '00:00:30'::interval));

CREATE TABLE public.push_migrations (
    id integer NOT NULL,
    version_id bigint NOT NULL,
    is_applied boolean NOT NULL,
    tstamp timestamp without time zone DEFAULT now() NOT NULL
);

ALTER TABLE public.push_migrations ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.push_migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.push_recipient_sends (
    app_id text NOT NULL,
    token_digest uuid NOT NULL,
    sent_at timestamp with time zone[] DEFAULT '{}'::timestamp with time zone[] NOT NULL,
    waiting_until timestamp with time zone,
    forget_at timestamp with time zone NOT NULL
);

CREATE TABLE public.push_settings (
    only_row boolean DEFAULT true NOT NULL,
    devices_stale_after interval NOT NULL,
    CONSTRAINT push_settings_only_row_check CHECK (only_row)
);

CREATE VIEW public.push_stale_devices AS
 SELECT push_devices.id,
    push_devices.app_id,
    push_devices.user_id,
    push_devices.device_token,
    push_devices.platform,
    push_devices.provider,
    push_devices.last_used_at,
    push_devices.token_refreshed_at
   FROM public.push_devices,
    public.push_settings
  WHERE (push_devices.is_active AND (COALESCE(push_devices.last_used_at, push_devices.created_at) < (now() - push_settings.devices_stale_after)));

CREATE TABLE public.push_tallies (
    minute timestamp with time zone NOT NULL,
    status text NOT NULL,
    pushes bigint NOT NULL
);

CREATE SEQUENCE public.push_token_rows
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

CREATE TABLE push_river.river_job (
    id bigint NOT NULL,
    state push_river.river_job_state DEFAULT 'available'::push_river.river_job_state NOT NULL,
    attempt smallint DEFAULT 0 NOT NULL,
    max_attempts smallint DEFAULT 25 NOT NULL,
    attempted_at timestamp with time zone,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    finalized_at timestamp with time zone,
    scheduled_at timestamp with time zone DEFAULT now() NOT NULL,
    priority smallint DEFAULT 1 NOT NULL,
    args jsonb NOT NULL,
    attempted_by text[],
    errors jsonb[],
    kind text NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    queue text DEFAULT 'default'::text NOT NULL,
    tags character varying(255)[] DEFAULT '{}'::character varying[] NOT NULL,
    unique_key bytea,
    unique_states bit(8),
    CONSTRAINT finalized_or_finalized_at_null CHECK ((((finalized_at IS NULL) AND (state <> ALL (ARRAY['cancelled'::push_river.river_job_state, 'completed'::push_river.river_job_state, 'discarded'::push_river.river_job_state]))) OR ((finalized_at IS NOT NULL) AND (state = ANY (ARRAY['cancelled'::push_river.river_job_state, 'completed'::push_river.river_job_state, 'discarded'::push_river.river_job_state]))))),
    CONSTRAINT kind_length CHECK (((char_length(kind) > 0) AND (char_length(kind) < 128))),
    CONSTRAINT max_attempts_is_positive CHECK ((max_attempts > 0)),
    CONSTRAINT priority_in_range CHECK (((priority >= 1) AND (priority <= 4))),
    CONSTRAINT queue_length CHECK (((char_length(queue) > 0) AND (char_length(queue) < 128)))
);

CREATE SEQUENCE push_river.river_job_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

ALTER SEQUENCE push_river.river_job_id_seq OWNED BY push_river.river_job.id;

CREATE UNLOGGED TABLE push_river.river_leader (
    elected_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    leader_id text NOT NULL,
    name text DEFAULT 'default'::text NOT NULL,
    CONSTRAINT leader_id_length CHECK (((char_length(leader_id) > 0) AND (char_length(leader_id) < 128))),
    CONSTRAINT name_length CHECK ((name = 'default'::text))
);

CREATE TABLE push_river.river_migration (
    line text NOT NULL,
    version bigint NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT line_length CHECK (((char_length(line) > 0) AND (char_length(line) < 128))),
    CONSTRAINT version_gte_1 CHECK ((version >= 1))
);

CREATE TABLE push_river.river_notification (
    id bigint NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    payload text NOT NULL,
    topic text NOT NULL,
    CONSTRAINT topic_length CHECK (((length(topic) > 0) AND (length(topic) < 128)))
);

CREATE SEQUENCE push_river.river_notification_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

ALTER SEQUENCE push_river.river_notification_id_seq OWNED BY push_river.river_notification.id;

CREATE TABLE push_river.river_queue (
    name text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    paused_at timestamp with time zone,
    updated_at timestamp with time zone DEFAULT CURRENT_TIMESTAMP NOT NULL
);

ALTER TABLE ONLY push_river.river_job ALTER COLUMN id SET DEFAULT nextval('push_river.river_job_id_seq'::regclass);

ALTER TABLE ONLY push_river.river_notification ALTER COLUMN id SET DEFAULT nextval('push_river.river_notification_id_seq'::regclass);

INSERT INTO public.push_devices VALUES ('57e3ff68-ed60-420c-a49a-7059810564b7', 'default', 'bob', '0503050305030503050305030503050305030503050305030503050305030503', 'ios', 'apns', NULL, 'alert', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{}', true, NULL, NULL, NULL, '2026-12-23 03:51:57.232275+00', '2026-12-23 03:51:57.23178+00', '2026-12-23 03:51:57.23178+00', 'ebb42632-7b8a-7f33-77c0-3c973f929788', NULL);
INSERT INTO public.push_devices VALUES ('ef63138b-4905-428e-b37f-7dabc2d6d665', 'default', 'eve', 'Eve@Example.com', 'email', 'email', NULL, 'alert', NULL, NULL, NULL, NULL, NULL, '22:00:00', '07:00:00', '{}', false, 'logout', '2026-12-23 03:51:57.2343+00', NULL, '2026-12-23 03:51:57.233097+00', '2026-12-23 03:51:57.232461+00', '2026-12-23 03:51:57.233327+00', 'd0574c49-66d2-c326-1936-22feebc64991', NULL);
INSERT INTO public.push_devices VALUES ('26afa47c-4a71-4c42-9019-69e15e017ce1', 'default', 'eve', 'deaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddead', 'ios', 'apns', NULL, 'alert', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{}', false, 'unregistered', '2026-12-23 03:51:57.263905+00', NULL, '2026-12-23 03:51:57.232694+00', '2026-12-23 03:51:57.232461+00', '2026-12-23 03:51:57.261002+00', 'a3f14274-7006-7f3f-39a7-36cef6a203ca', NULL);
INSERT INTO public.push_devices VALUES ('4584b8d2-91ca-4909-8438-dbca0411b3c3', 'default', 'ann', 'a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4', 'ios', 'apns', NULL, 'alert', 'phone', NULL, NULL, 'fr', 'Europe/Paris', NULL, NULL, '{"news": false}', true, NULL, NULL, '2026-12-23 03:51:57.271247+00', '2026-12-23 03:51:57.228808+00', '2026-12-23 03:51:57.225089+00', '2026-12-23 03:51:57.225089+00', '5604b28f-af3f-277e-ff8e-3f611e4f85c5', NULL);
INSERT INTO public.push_devices VALUES ('009ec819-543b-42ad-bd38-9ef3a8435280', 'default', 'bob', 'b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0', 'ios', 'apns', NULL, 'alert', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{}', true, NULL, NULL, '2026-12-23 03:51:57.271247+00', '2026-12-23 03:51:57.232039+00', '2026-12-23 03:51:57.23178+00', '2026-12-23 03:51:57.23178+00', 'e614c668-8ad9-eea2-9852-245de243a3a1', NULL);
INSERT INTO public.push_devices VALUES ('5ca30099-d08f-4994-a146-a193200e92e2', 'default', 'ann', 'simulated:APA91b-a-device-that-takes-every-message', 'android', 'fcm', NULL, 'alert', NULL, 'Ann’s tablet', NULL, NULL, NULL, NULL, NULL, '{}', true, NULL, NULL, '2026-12-23 03:51:57.271247+00', '2026-12-23 03:51:57.231554+00', '2026-12-23 03:51:57.231175+00', '2026-12-23 03:51:57.231175+00', '23237ad4-4fb7-afbd-e43e-ca2ad9003624', NULL);

INSERT INTO public.push_lane_states VALUES ('zj6caqj2rr', 'default', 'apns', 'production', '', 'open', NULL, NULL, '2026-12-23 03:51:57.244891+00', '2026-12-23 03:51:57.48685+00');
INSERT INTO public.push_lane_states VALUES ('zj6caqj2rr', 'default', 'fcm', '', '', 'open', NULL, NULL, '2026-12-23 03:51:57.254921+00', '2026-12-23 03:51:57.48685+00');

INSERT INTO public.push_migrations VALUES (1, 0, true, '2026-12-23 03:51:55.128214');
INSERT INTO public.push_migrations VALUES (2, 1, true, '2026-12-23 03:51:55.130754');
INSERT INTO public.push_migrations VALUES (3, 2, true, '2026-12-23 03:51:55.14264');
INSERT INTO public.push_migrations VALUES (4, 3, true, '2026-12-23 03:51:55.144778');
INSERT INTO public.push_migrations VALUES (5, 4, true, '2026-12-23 03:51:55.146693');
INSERT INTO public.push_migrations VALUES (6, 5, true, '2026-12-23 03:51:55.150867');
INSERT INTO public.push_migrations VALUES (7, 6, true, '2026-12-23 03:51:55.152318');
INSERT INTO public.push_migrations VALUES (8, 7, true, '2026-12-23 03:51:55.153554');

INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7f43-b44b-3930b65f527a', 'default', 'c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2c2', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'scheduled', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'scheduled', '2999-01-01 00:00:00+00', NULL, 'pending', 0, NULL, NULL, NULL, NULL, NULL, false, '2999-01-01 00:00:00+00', NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.235132+00', NULL, NULL, 0, 9, 0, 1, 'apns///default', 'df854f7a-4114-0641-b414-2d781848d041', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f436-7133-a92d-6e40c28f8644', 'default', 'c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3c3', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'cancelled', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'cancelled', '2999-01-01 00:00:00+00', NULL, 'cancelled', 0, NULL, NULL, NULL, NULL, NULL, false, NULL, NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.239026+00', '2026-12-23 03:51:57.239026+00', NULL, 0, 9, 0, 1, 'apns///default', '1a102d59-3d13-ce35-c889-7df6d1e41b7b', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7aa0-aec5-247a3d4ba14a', 'default', NULL, 'ann', NULL, NULL, NULL, NULL, NULL, NULL, 'user delivered', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'user delivered', NULL, NULL, 'delivered', 0, NULL, NULL, NULL, NULL, NULL, false, NULL, '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.270448+00', '2026-12-23 03:51:57.270448+00', NULL, 2, 14, NULL, 1, 'users///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7e63-b225-341fe0886094', 'default', NULL, 'bob', NULL, NULL, NULL, NULL, NULL, NULL, 'user half sent', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'user half sent', NULL, NULL, 'queued', 0, NULL, NULL, NULL, NULL, NULL, false, NULL, NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.24686+00', NULL, NULL, 1, 14, NULL, 1, 'users///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7ed9-89bd-943447739b78', 'default', NULL, 'nobody', NULL, NULL, NULL, NULL, NULL, NULL, 'skipped', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'skipped', NULL, NULL, 'skipped', 0, 'no_devices', 'the user has no active device for this push: register one, then re-queue the row', NULL, NULL, NULL, false, NULL, NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.24686+00', NULL, 2, 7, NULL, 1, 'users///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7d99-b3c1-ffb7d07ed9fd', 'default', NULL, 'eve', NULL, NULL, NULL, NULL, NULL, NULL, 'user failed', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'user failed', NULL, NULL, 'failed', 0, 'unregistered', 'apns: Unregistered (410): the app is no longer on the device', NULL, NULL, NULL, false, NULL, NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.261002+00', '2026-12-23 03:51:57.261002+00', NULL, 2, 11, NULL, 1, 'users///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f433-784a-bd85-0825ebdd8606', 'default', 'c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1c1', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'Grüße 👋', NULL, '{"order": 12345678901234567890}', NULL, NULL, 'normal', NULL, NULL, 'delivered', NULL, NULL, 'delivered', 1, NULL, NULL, '01a2a106-f433-784a-bd85-0825ebdd8606', NULL, NULL, false, NULL, '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.268824+00', NULL, 2, 43, 0, 1, 'apns///default', '7c04df00-7099-7009-8da1-e698293fa2a1', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f43e-7dc2-a97f-d75500000001', 'default', 'a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4', 'ann', NULL, NULL, NULL, 'ios', 'apns', NULL, 'user delivered', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, NULL, NULL, NULL, 'delivered', 1, NULL, NULL, '01a2a106-f43e-7dc2-a97f-d75500000001', '01a2a106-f435-7aa0-aec5-247a3d4ba14a', '4584b8d2-91ca-4909-8438-dbca0411b3c3', false, NULL, '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.268824+00', NULL, 2, 14, NULL, 1, 'apns///default', '5604b28f-af3f-277e-ff8e-3f611e4f85c5', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-7893-a25a-ee2d9a6c476f', 'default', '0503050305030503050305030503050305030503050305030503050305030503', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'retrying', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'retrying', NULL, NULL, 'retrying', 1, 'provider_unavailable', 'apns: ServiceUnavailable (503): APNs is unavailable', NULL, NULL, NULL, false, '2026-12-23 03:52:27.26305+00', NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.268824+00', NULL, NULL, 2, 8, 0, 1, 'apns///default', 'ebb42632-7b8a-7f33-77c0-3c973f929788', NULL, NULL, '[{"at": "2026-12-23T03:51:57.268824+00:00", "code": "provider_unavailable", "error": "apns: ServiceUnavailable (503): APNs is unavailable"}]');
INSERT INTO public.push_outbox VALUES ('01a2a106-f435-75df-aa10-f31ff6737b36', 'default', 'bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0bad0', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'failed', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'failed', NULL, NULL, 'failed', 1, 'invalid_token', 'apns: BadDeviceToken (400): the token is not valid in this environment: a build from Xcode needs sandbox, and one from TestFlight or the App Store production', NULL, NULL, NULL, false, NULL, NULL, '2026-12-23 03:51:57.235132+00', '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.268824+00', NULL, 2, 6, 0, 1, 'apns///default', 'd1018cfc-f44b-8b09-5988-b271088c748c', NULL, NULL, '[{"at": "2026-12-23T03:51:57.268824+00:00", "code": "invalid_token", "error": "apns: BadDeviceToken (400): the token is not valid in this environment: a build from Xcode needs sandbox, and one from TestFlight or the App Store production"}]');
INSERT INTO public.push_outbox VALUES ('01a2a106-fc45-7f64-8e26-8129c4e51203', 'default', 'c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4c4', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'in flight', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'in flight', NULL, NULL, 'queued', 0, NULL, NULL, NULL, NULL, NULL, false, '2026-12-23 03:51:59.30122+00', NULL, '2026-12-23 03:51:59.30122+00', '2026-12-23 03:51:59.311732+00', NULL, '2026-12-23 03:52:29.311732+00', 1, 9, 0, 1, 'apns///default', '2a52dbbd-4897-175b-6f96-e2e0cc88a21e', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a107-0078-79c3-bfbd-cdbcbc93e751', 'default', 'c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5c5', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'pending', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'pending', NULL, NULL, 'pending', 0, NULL, NULL, NULL, NULL, NULL, false, '2026-12-23 03:52:00.375837+00', NULL, '2026-12-23 03:52:00.375837+00', '2026-12-23 03:52:00.375837+00', NULL, NULL, 0, 7, 0, 1, 'apns///default', '671412d3-c212-9c73-8088-0f3f8a049d35', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f43e-7dc2-a97f-d75500000003', 'default', 'deaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddeaddead', 'eve', NULL, NULL, NULL, 'ios', 'apns', NULL, 'user failed', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, NULL, NULL, NULL, 'failed', 1, 'unregistered', 'apns: Unregistered (410): the app is no longer on the device', NULL, '01a2a106-f435-7d99-b3c1-ffb7d07ed9fd', '26afa47c-4a71-4c42-9019-69e15e017ce1', false, NULL, NULL, '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.261002+00', '2026-12-23 03:51:57.261002+00', NULL, 2, 11, NULL, 1, 'apns///default', 'a3f14274-7006-7f3f-39a7-36cef6a203ca', NULL, NULL, '[{"at": "2026-12-23T03:51:57.261002+00:00", "code": "unregistered", "error": "apns: Unregistered (410): the app is no longer on the device"}]');
INSERT INTO public.push_outbox VALUES ('01a2a106-f43e-7dc2-a97f-d75500000004', 'default', 'b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0', 'bob', NULL, NULL, NULL, 'ios', 'apns', NULL, 'user half sent', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, NULL, NULL, NULL, 'delivered', 1, NULL, NULL, '01a2a106-f43e-7dc2-a97f-d75500000004', '01a2a106-f435-7e63-b225-341fe0886094', '009ec819-543b-42ad-bd38-9ef3a8435280', false, NULL, '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.268824+00', '2026-12-23 03:51:57.268824+00', NULL, 2, 14, NULL, 1, 'apns///default', 'e614c668-8ad9-eea2-9852-245de243a3a1', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a106-f43e-7dc2-a97f-d75500000005', 'default', '0503050305030503050305030503050305030503050305030503050305030503', 'bob', NULL, NULL, NULL, 'ios', 'apns', NULL, 'user half sent', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, NULL, NULL, NULL, 'retrying', 1, 'provider_unavailable', 'apns: ServiceUnavailable (503): APNs is unavailable', NULL, '01a2a106-f435-7e63-b225-341fe0886094', '57e3ff68-ed60-420c-a49a-7059810564b7', false, '2026-12-23 03:52:27.261016+00', NULL, '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.268824+00', NULL, NULL, 2, 14, NULL, 1, 'apns///default', 'ebb42632-7b8a-7f33-77c0-3c973f929788', NULL, NULL, '[{"at": "2026-12-23T03:51:57.268824+00:00", "code": "provider_unavailable", "error": "apns: ServiceUnavailable (503): APNs is unavailable"}]');
INSERT INTO public.push_outbox VALUES ('01a2a106-f43e-7dc2-a97f-d75500000002', 'default', 'simulated:APA91b-a-device-that-takes-every-message', 'ann', NULL, NULL, NULL, 'android', 'fcm', NULL, 'user delivered', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, NULL, NULL, NULL, 'delivered', 1, NULL, NULL, 'projects/simulated-project/messages/1797997897173406', '01a2a106-f435-7aa0-aec5-247a3d4ba14a', '5ca30099-d08f-4994-a146-a193200e92e2', false, NULL, '2026-12-23 03:51:57.270448+00', '2026-12-23 03:51:57.24686+00', '2026-12-23 03:51:57.270448+00', '2026-12-23 03:51:57.270448+00', NULL, 2, 14, NULL, 1, 'fcm///default', '23237ad4-4fb7-afbd-e43e-ca2ad9003624', NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a107-0081-7fbe-b3a6-2c152bcb60f9', 'default', NULL, 'ann', NULL, NULL, NULL, NULL, NULL, NULL, 'user pending', NULL, NULL, NULL, NULL, 'normal', 'news', NULL, 'user pending', NULL, NULL, 'pending', 0, NULL, NULL, NULL, NULL, NULL, false, '2026-12-23 03:52:00.375837+00', NULL, '2026-12-23 03:52:00.375837+00', '2026-12-23 03:52:00.375837+00', NULL, NULL, 0, 16, NULL, 1, 'users///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a107-0082-728b-b126-f6c67816b4c5', 'default', NULL, NULL, 'news', NULL, NULL, NULL, NULL, NULL, 'topic pending', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'topic pending', NULL, NULL, 'pending', 0, NULL, NULL, NULL, NULL, NULL, false, '2026-12-23 03:52:00.375837+00', NULL, '2026-12-23 03:52:00.375837+00', '2026-12-23 03:52:00.375837+00', NULL, NULL, 0, 17, NULL, 1, 'fcm///default', NULL, NULL, NULL, NULL);
INSERT INTO public.push_outbox VALUES ('01a2a107-0082-734b-a5d8-be98da493213', 'default', 'c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6c6', NULL, NULL, NULL, NULL, 'ios', NULL, NULL, 'expired', NULL, NULL, NULL, NULL, 'normal', NULL, NULL, 'expired', NULL, '2026-12-23 03:52:00.375837+00', 'pending', 0, NULL, NULL, NULL, NULL, NULL, false, '2026-12-23 03:52:00.375837+00', NULL, '2026-12-23 03:52:00.375837+00', '2026-12-23 03:52:00.375837+00', NULL, NULL, 0, 7, 0, 1, 'apns///default', '602547b3-9179-e152-72aa-56cd0c308ee9', NULL, NULL, NULL);

INSERT INTO public.push_settings VALUES (true, '90 days');

INSERT INTO public.push_tallies VALUES ('2026-12-23 03:51:00+00', 'delivered', 4);
INSERT INTO public.push_tallies VALUES ('2026-12-23 03:51:00+00', 'failed', 2);
INSERT INTO public.push_tallies VALUES ('2026-12-23 03:51:00+00', 'skipped', 1);

INSERT INTO push_river.river_job VALUES (1, 'completed', 1, 1, '2026-12-23 03:51:57.244358+00', '2026-12-23 03:51:57.239849+00', '2026-12-23 03:51:58.257001+00', '2026-12-23 03:51:57.239849+00', 1, '{}', '{zj6caqj2rr}', NULL, 'push_dispatch', '{}', 'dispatch_zj6caqj2rr', '{}', NULL, NULL);
INSERT INTO push_river.river_job VALUES (3, 'running', 1, 1, '2026-12-23 03:51:59.310602+00', '2026-12-23 03:51:59.309936+00', NULL, '2026-12-23 03:51:59.309936+00', 1, '{}', '{zj6caqj2rr}', NULL, 'push_dispatch', '{}', 'dispatch_zj6caqj2rr', '{}', NULL, NULL);
INSERT INTO push_river.river_job VALUES (2, 'completed', 1, 1, '2026-12-23 03:51:59.405117+00', '2026-12-23 03:51:57.70789+00', '2026-12-23 03:51:59.409566+00', '2026-12-23 03:51:57.707671+00', 1, '{}', '{zj6caqj2rr}', NULL, 'push_upkeep', '{"periodic": true}', 'upkeep', '{}', NULL, NULL);

INSERT INTO push_river.river_leader VALUES ('2026-12-23 03:51:55.228686+00', '2026-12-23 03:52:15.230567+00', 'zj6caqj2rr', 'default');

INSERT INTO push_river.river_migration VALUES ('main', 1, '2026-12-23 03:51:55.102544+00');
INSERT INTO push_river.river_migration VALUES ('main', 2, '2026-12-23 03:51:55.104964+00');
INSERT INTO push_river.river_migration VALUES ('main', 3, '2026-12-23 03:51:55.109875+00');
INSERT INTO push_river.river_migration VALUES ('main', 4, '2026-12-23 03:51:55.110688+00');
INSERT INTO push_river.river_migration VALUES ('main', 5, '2026-12-23 03:51:55.112949+00');
INSERT INTO push_river.river_migration VALUES ('main', 6, '2026-12-23 03:51:55.118114+00');
INSERT INTO push_river.river_migration VALUES ('main', 7, '2026-12-23 03:51:55.122697+00');
INSERT INTO push_river.river_migration VALUES ('main', 8, '2026-12-23 03:51:55.126075+00');

INSERT INTO push_river.river_queue VALUES ('upkeep', '2026-12-23 03:51:55.233744+00', '{}', NULL, '2026-12-23 03:51:55.233744+00');
INSERT INTO push_river.river_queue VALUES ('dispatch_zj6caqj2rr', '2026-12-23 03:51:55.234185+00', '{}', NULL, '2026-12-23 03:51:55.234185+00');

SELECT pg_catalog.setval('public.push_awake_until', 0, false);

SELECT pg_catalog.setval('public.push_migrations_id_seq', 8, true);

SELECT pg_catalog.setval('public.push_token_rows', 8, true);

SELECT pg_catalog.setval('push_river.river_job_id_seq', 3, true);

SELECT pg_catalog.setval('push_river.river_notification_id_seq', 1, false);

ALTER TABLE ONLY public.push_devices
    ADD CONSTRAINT push_devices_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.push_devices
    ADD CONSTRAINT push_devices_token_key UNIQUE (token_digest, app_id);

ALTER TABLE ONLY public.push_lane_states
    ADD CONSTRAINT push_lane_states_pkey PRIMARY KEY (relay, app_id, provider, environment, host);

ALTER TABLE ONLY public.push_migrations
    ADD CONSTRAINT push_migrations_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.push_outbox
    ADD CONSTRAINT push_outbox_idempotency_key UNIQUE (idempotency_key, app_id);

ALTER TABLE ONLY public.push_outbox
    ADD CONSTRAINT push_outbox_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.push_recipient_sends
    ADD CONSTRAINT push_recipient_sends_pkey PRIMARY KEY (token_digest, app_id);

ALTER TABLE ONLY public.push_settings
    ADD CONSTRAINT push_settings_pkey PRIMARY KEY (only_row);

ALTER TABLE ONLY public.push_tallies
    ADD CONSTRAINT push_tallies_pkey PRIMARY KEY (minute, status);

ALTER TABLE ONLY push_river.river_job
    ADD CONSTRAINT river_job_pkey PRIMARY KEY (id);

ALTER TABLE ONLY push_river.river_leader
    ADD CONSTRAINT river_leader_pkey PRIMARY KEY (name);

ALTER TABLE ONLY push_river.river_migration
    ADD CONSTRAINT river_migration_pkey1 PRIMARY KEY (line, version);

ALTER TABLE ONLY push_river.river_notification
    ADD CONSTRAINT river_notification_pkey PRIMARY KEY (id);

ALTER TABLE ONLY push_river.river_queue
    ADD CONSTRAINT river_queue_pkey PRIMARY KEY (name);

CREATE INDEX push_devices_deactivated ON public.push_devices USING btree (deactivated_at, id) WHERE (NOT is_active);

CREATE UNIQUE INDEX push_devices_slot ON public.push_devices USING btree (device_id, app_id, user_id, provider, token_kind) NULLS NOT DISTINCT WHERE (device_id IS NOT NULL);

CREATE INDEX push_devices_user ON public.push_devices USING btree (user_id, app_id) WHERE (user_id IS NOT NULL);

CREATE INDEX push_outbox_children ON public.push_outbox USING btree (parent_id) WHERE (parent_id IS NOT NULL);

CREATE INDEX push_outbox_due ON public.push_outbox USING btree (lane, claim_order, next_attempt_at, id) WHERE (next_attempt_at IS NOT NULL);

CREATE INDEX push_outbox_finished ON public.push_outbox USING btree (finished_at) WHERE ((finished_at IS NOT NULL) AND (parent_id IS NULL));

CREATE INDEX push_outbox_token ON public.push_outbox USING btree (token_shelf, uuid_hash(token_digest)) WHERE (token_shelf IS NOT NULL);

CREATE INDEX push_outbox_undelivered ON public.push_outbox USING btree (error_code, finished_at) WHERE ((finished_at IS NOT NULL) AND (error_code IS NOT NULL));

CREATE INDEX push_outbox_user ON public.push_outbox USING btree (user_id) WHERE ((user_id IS NOT NULL) AND (parent_id IS NULL));

CREATE INDEX river_job_args_index ON push_river.river_job USING gin (args);

CREATE INDEX river_job_kind ON push_river.river_job USING btree (kind);

CREATE INDEX river_job_metadata_index ON push_river.river_job USING gin (metadata);

CREATE INDEX river_job_prioritized_fetching_index ON push_river.river_job USING btree (state, queue, priority, scheduled_at, id);

CREATE INDEX river_job_state_and_finalized_at_index ON push_river.river_job USING btree (state, finalized_at) WHERE (finalized_at IS NOT NULL);

CREATE UNIQUE INDEX river_job_unique_idx ON push_river.river_job USING btree (unique_key) WHERE ((unique_key IS NOT NULL) AND (unique_states IS NOT NULL) AND push_river.river_job_state_in_bitmask(unique_states, state));

CREATE INDEX river_notification_created_at_idx ON push_river.river_notification USING btree (created_at);

CREATE INDEX river_notification_topic_id_idx ON push_river.river_notification USING btree (topic, id);

CREATE TRIGGER push_devices_prepare BEFORE INSERT OR UPDATE OF app_id, user_id, device_token, platform, provider, environment, token_kind, device_id, device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences, is_active, deactivated_reason, deactivated_at, token_digest, token_host ON public.push_devices FOR EACH ROW EXECUTE FUNCTION public.push_devices_prepare();

CREATE TRIGGER push_outbox_delete_family AFTER DELETE ON public.push_outbox REFERENCING OLD TABLE AS deleted FOR EACH STATEMENT EXECUTE FUNCTION public.push_outbox_delete_family();

CREATE TRIGGER push_outbox_keep_family AFTER UPDATE ON public.push_outbox FOR EACH ROW WHEN (((new.revision <> (old.revision + 1)) AND (new.status <> old.status) AND ((new.parent_id IS NOT NULL) OR ((new.device_token IS NULL) AND (new.user_id IS NOT NULL))))) EXECUTE FUNCTION public.push_outbox_keep_family();

CREATE TRIGGER push_outbox_prepare_insert BEFORE INSERT ON public.push_outbox FOR EACH ROW WHEN (((new.parent_id IS NULL) OR (new.lane = ''::text))) EXECUTE FUNCTION public.push_outbox_prepare();

CREATE TRIGGER push_outbox_prepare_update BEFORE UPDATE ON public.push_outbox FOR EACH ROW WHEN ((new.revision <> (old.revision + 1))) EXECUTE FUNCTION public.push_outbox_prepare();

CREATE TRIGGER push_outbox_wake AFTER INSERT ON public.push_outbox FOR EACH STATEMENT EXECUTE FUNCTION public.push_outbox_wake();

CREATE TRIGGER push_outbox_wake_again AFTER UPDATE ON public.push_outbox FOR EACH ROW WHEN (((new.revision <> (old.revision + 1)) AND (new.next_attempt_at IS NOT NULL))) EXECUTE FUNCTION public.push_outbox_wake();

REVOKE ALL ON FUNCTION public.push_check_device(device public.push_devices) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_check_end_user(user_id text, platform text, device_token text, app_id text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_default_provider(platform text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_devices_prepare() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_follow_children(parent_ids uuid[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_hasura_register_device(hasura_session json, device_token text, platform text, app_id text, device_id text, provider text, environment text, token_kind text, device_name text, app_version text, locale text, time_zone text, quiet_start time without time zone, quiet_end time without time zone, category_preferences jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_hasura_unregister_device(hasura_session json, device_token text, app_id text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_import_device(line public.push_devices) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_import_devices(lines text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_is_time_zone(name text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_outbox_delete_family() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_outbox_keep_family() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_outbox_prepare() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_outbox_wake() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_quiet_until(quiet_start time without time zone, quiet_end time without time zone, time_zone text, moment timestamp with time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_read_token(provider text, token text, OUT clean text, OUT digest uuid, OUT host text, OUT problem text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_refuse(rule text, reason text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_register_device(device_token text, platform text, app_id text, user_id text, device_id text, provider text, environment text, token_kind text, device_name text, app_version text, locale text, time_zone text, quiet_start time without time zone, quiet_end time without time zone, category_preferences jsonb) FROM PUBLIC;
GRANT ALL ON FUNCTION public.push_register_device(device_token text, platform text, app_id text, user_id text, device_id text, provider text, environment text, token_kind text, device_name text, app_version text, locale text, time_zone text, quiet_start time without time zone, quiet_end time without time zone, category_preferences jsonb) TO shop;

REVOKE ALL ON FUNCTION public.push_rows_for_token(digest uuid, most integer) FROM PUBLIC;

REVOKE ALL ON PROCEDURE public.push_seal(VARIADIC names text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_token_digests(token text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_token_problem(provider text, token text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_unregister_device(device_token text, app_id text) FROM PUBLIC;
GRANT ALL ON FUNCTION public.push_unregister_device(device_token text, app_id text) TO shop;

REVOKE ALL ON FUNCTION public.push_unregister_own_device(user_id text, device_token text, app_id text) FROM PUBLIC;

REVOKE ALL ON FUNCTION public.push_unregister_user(user_id text, app_id text, erase boolean) FROM PUBLIC;
GRANT ALL ON FUNCTION public.push_unregister_user(user_id text, app_id text, erase boolean) TO shop;

REVOKE ALL ON FUNCTION push_river.river_job_state_in_bitmask(bitmask bit, state push_river.river_job_state) FROM PUBLIC;

GRANT SELECT ON TABLE public.push_outbox TO shop;

GRANT INSERT(id) ON TABLE public.push_outbox TO shop;

GRANT INSERT(app_id) ON TABLE public.push_outbox TO shop;

GRANT INSERT(device_token) ON TABLE public.push_outbox TO shop;

GRANT INSERT(user_id) ON TABLE public.push_outbox TO shop;

GRANT INSERT(topic) ON TABLE public.push_outbox TO shop;

GRANT INSERT(condition) ON TABLE public.push_outbox TO shop;

GRANT INSERT(channel_id) ON TABLE public.push_outbox TO shop;

GRANT INSERT(platform) ON TABLE public.push_outbox TO shop;

GRANT INSERT(provider) ON TABLE public.push_outbox TO shop;

GRANT INSERT(environment) ON TABLE public.push_outbox TO shop;

GRANT INSERT(title) ON TABLE public.push_outbox TO shop;

GRANT INSERT(body) ON TABLE public.push_outbox TO shop;

GRANT INSERT(data) ON TABLE public.push_outbox TO shop;

GRANT INSERT(payload) ON TABLE public.push_outbox TO shop;

GRANT INSERT(headers) ON TABLE public.push_outbox TO shop;

GRANT INSERT(priority) ON TABLE public.push_outbox TO shop;

GRANT INSERT(category) ON TABLE public.push_outbox TO shop;

GRANT INSERT(collapse_key) ON TABLE public.push_outbox TO shop;

GRANT INSERT(idempotency_key) ON TABLE public.push_outbox TO shop;

GRANT INSERT(send_at) ON TABLE public.push_outbox TO shop;

GRANT INSERT(expires_at) ON TABLE public.push_outbox TO shop;

GRANT UPDATE(status) ON TABLE public.push_outbox TO shop;

GRANT SELECT ON TABLE public.push_backlog TO shop;

GRANT SELECT ON TABLE public.push_failures TO shop;

GRANT SELECT ON TABLE public.push_lanes TO shop;

