-- +goose Up
-- +goose StatementBegin

-- A NULL argument keeps what is stored. An empty user_id makes the device nobody's.
CREATE OR REPLACE FUNCTION push_register_device(
    device_token text, platform text, app_id text DEFAULT 'default', user_id text DEFAULT NULL,
    device_id text DEFAULT NULL, provider text DEFAULT NULL, environment text DEFAULT NULL,
    token_kind text DEFAULT NULL, device_name text DEFAULT NULL, app_version text DEFAULT NULL,
    locale text DEFAULT NULL, time_zone text DEFAULT NULL, quiet_start time DEFAULT NULL, quiet_end time DEFAULT NULL,
    category_preferences jsonb DEFAULT NULL
) RETURNS SETOF push_devices LANGUAGE plpgsql SECURITY DEFINER SET enable_seqscan = off AS $$
#variable_conflict use_variable
DECLARE
    digest uuid;
    holder push_devices; -- has this token now
    base push_devices;   -- is written: the device's own row if it has one, else the holder
    slot push_devices;
    result push_devices;
    deadlocks integer := 0;
BEGIN
    app_id := coalesce(nullif(app_id, ''), 'default');
    platform := lower(btrim(platform) COLLATE "C");
    provider := nullif(lower(provider COLLATE "C"), '');
    digest := (push_read_token(coalesce(provider, push_token_provider(platform, device_token)), device_token)).digest;

    -- A concurrent registration shows as a conflict, and the next round sees its row.
    FOR round IN 1..100 LOOP
        BEGIN
            SELECT * INTO holder FROM push_devices d WHERE d.token_digest = digest AND d.app_id = app_id FOR UPDATE;
            slot.user_id := nullif(coalesce(user_id, holder.user_id), '');
            slot.device_id := nullif(coalesce(device_id, holder.device_id), '');
            slot.provider := coalesce(provider, CASE WHEN holder.platform = platform THEN holder.provider END,
                push_token_provider(platform, device_token));
            slot.token_kind := coalesce(nullif(lower(token_kind COLLATE "C"), ''), holder.token_kind, 'alert');
            slot.token_kind := CASE slot.token_kind WHEN 'background' THEN 'alert' ELSE slot.token_kind END;

            base := holder;
            IF slot.device_id IS NOT NULL THEN
                base := push_lock_slot(slot.device_id, app_id, slot.user_id, slot.provider, slot.token_kind);
                IF base.id IS NULL THEN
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

CREATE OR REPLACE FUNCTION push_unregister_device(device_token text, app_id text DEFAULT 'default')
RETURNS SETOF push_devices LANGUAGE plpgsql SECURITY DEFINER AS $$
#variable_conflict use_variable
BEGIN
    RETURN QUERY
    UPDATE push_devices d SET is_active = false, deactivated_reason = coalesce(d.deactivated_reason, 'logout')
    WHERE d.token_digest = ANY (push_token_digests(device_token)) AND d.app_id = coalesce(nullif(app_id, ''), 'default')
    RETURNING d.*;
END $$;

CREATE OR REPLACE FUNCTION push_unregister_user(user_id text, app_id text DEFAULT 'default', erase boolean DEFAULT false)
RETURNS SETOF push_devices LANGUAGE plpgsql SECURITY DEFINER AS $$
#variable_conflict use_variable
BEGIN
    app_id := coalesce(nullif(app_id, ''), 'default');
    IF erase IS NOT TRUE THEN
        RETURN QUERY
        UPDATE push_devices d SET is_active = false, deactivated_reason = coalesce(d.deactivated_reason, 'logout')
        WHERE d.user_id = user_id AND d.app_id = app_id
        RETURNING d.*;
        RETURN;
    END IF;

    PERFORM set_config('search_path', push_trigger_path(), true);
    -- Children go with their parents.
    DELETE FROM push_outbox o WHERE o.user_id = user_id AND o.app_id = app_id AND o.parent_id IS NULL;
    DELETE FROM push_outbox o WHERE o.app_id = app_id AND o.user_id IS NULL AND o.id = ANY (ARRAY(
        SELECT push_rows_for_token(d.token_digest, NULL) FROM push_devices d WHERE d.user_id = user_id AND d.app_id = app_id));
    PERFORM push_erase_from_campaigns(user_id, app_id);
    DELETE FROM push_users u WHERE u.user_id = user_id AND u.app_id = app_id;
    RETURN QUERY DELETE FROM push_devices d WHERE d.user_id = user_id AND d.app_id = app_id RETURNING d.*;
    PERFORM push_erase_events_and_receipts(user_id, app_id);
END $$;

-- push_import_device registers one line of an import, then restores its state and
-- times. Being in a file is no sign of life, so token_refreshed_at is the file's:
-- the time of the import would overrule every 410 that APNs dates before it.
CREATE OR REPLACE FUNCTION push_import_device(line push_devices) RETURNS void LANGUAGE plpgsql SET enable_sort = off AS $$
DECLARE
    refreshed_at timestamptz;
    device push_devices;
BEGIN
    SELECT max(token_refreshed_at) INTO refreshed_at FROM push_devices
    WHERE token_digest = ANY (push_token_digests(line.device_token)) AND app_id = line.app_id;
    -- A device's dead token must not replace its live one. For the query's shape, see push_lock_slot.
    IF NOT line.is_active THEN
        PERFORM FROM (
            (SELECT * FROM push_devices WHERE device_id = ANY (ARRAY[line.device_id]) AND app_id = line.app_id
                AND user_id = line.user_id ORDER BY device_id)
            UNION ALL
            (SELECT * FROM push_devices WHERE device_id = ANY (ARRAY[line.device_id]) AND app_id = line.app_id
                AND user_id IS NULL ORDER BY device_id)
            UNION ALL
            (SELECT * FROM push_devices WHERE device_id = ANY (ARRAY[line.device_id]) AND app_id = line.app_id
                AND line.user_id IS NULL ORDER BY device_id)) d
        WHERE d.is_active AND d.token_kind = coalesce(line.token_kind, d.token_kind)
            AND d.token_digest <> ALL (push_token_digests(line.device_token))
        LIMIT 1;
        IF FOUND THEN
            line.device_id := '';
        END IF;
    END IF;
    SELECT * INTO device FROM push_register_device(line.device_token, line.platform, line.app_id, line.user_id, line.device_id,
        line.provider, line.environment, line.token_kind, line.device_name, line.app_version, line.locale,
        line.time_zone, line.quiet_start, line.quiet_end, line.category_preferences);
    UPDATE push_devices SET token_refreshed_at = greatest(refreshed_at, line.token_refreshed_at),
        created_at = least(created_at, line.created_at), last_used_at = greatest(last_used_at, line.last_used_at)
    WHERE id = device.id;
    IF NOT line.is_active THEN
        PERFORM set_config('pushrelay.importing', 'on', true); -- This raises no event.
        UPDATE push_devices SET is_active = false, deactivated_reason = line.deactivated_reason, deactivated_at = line.deactivated_at
        WHERE id = device.id;
        PERFORM set_config('pushrelay.importing', '', true);
    END IF;
END $$;

-- push_import_devices takes JSON objects by column name, and returns those that it
-- refused, counted from 1. A plan that was made while the table was small would
-- go on scanning it as it grows.
CREATE OR REPLACE FUNCTION push_import_devices(lines text[]) RETURNS TABLE (ordinal integer, problem text)
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    remaining integer[];
    replaced boolean;
BEGIN
    -- Mostly they are new, and one INSERT does for all but the junk tokens. A row that
    -- comes back with another id than it was given has replaced a token.
    BEGIN
        WITH given AS MATERIALIZED (
            SELECT line.n, gen_random_uuid() AS new_id, d.*,
                (push_read_token(coalesce(d.provider, push_token_provider(d.platform, d.device_token)), d.device_token)).problem IS NULL AS sound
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
    EXCEPTION WHEN integrity_constraint_violation OR data_exception OR program_limit_exceeded OR statement_too_complex
        OR feature_not_supported THEN
        remaining := ARRAY(SELECT generate_subscripts(lines, 1));
    END;

    FOREACH ordinal IN ARRAY remaining LOOP
        BEGIN
            PERFORM push_import_device(jsonb_populate_record(NULL::push_devices, lines[ordinal]::jsonb));
        EXCEPTION WHEN integrity_constraint_violation OR data_exception OR program_limit_exceeded OR statement_too_complex
            OR feature_not_supported THEN
            problem := SQLERRM;
            RETURN NEXT;
        END;
    END LOOP;
END $$;

CALL push_seal('push_register_device', 'push_unregister_device', 'push_unregister_user', 'push_import_device', 'push_import_devices');

-- +goose StatementEnd
