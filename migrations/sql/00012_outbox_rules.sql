-- +goose Up
-- +goose StatementBegin

-- push_outbox_tidy reads a row as an ORM writes it, with NULL, '' or a zero for what the
-- program left out. Such a column gets its default, or in an UPDATE keeps its state.
CREATE FUNCTION push_outbox_tidy(r push_outbox, stored push_outbox) RETURNS push_outbox LANGUAGE plpgsql AS $$
DECLARE
    no_id CONSTANT uuid := '00000000-0000-0000-0000-000000000000';
BEGIN
    r.id := coalesce(nullif(r.id, no_id), stored.id, (
        overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        || encode(substr(uuid_send(gen_random_uuid()), 9), 'hex'))::uuid);
    r.parent_id := nullif(r.parent_id, no_id);
    r.push_device_id := nullif(r.push_device_id, no_id);
    r.campaign_id := nullif(r.campaign_id, no_id);
    r.app_id := coalesce(nullif(r.app_id, ''), 'default');

    -- An empty address is bad data, not a missing one: if there is no other, one stays and the row fails alone.
    IF concat(r.device_token, r.user_id, r.topic, r.condition, r.channel_id) <> '' THEN
        r.device_token := nullif(r.device_token, '');
        r.user_id := nullif(r.user_id, '');
        r.topic := nullif(r.topic, '');
        r.condition := nullif(r.condition, '');
        r.channel_id := nullif(r.channel_id, '');
    ELSIF num_nonnulls(r.device_token, r.user_id, r.topic, r.condition, r.channel_id) > 1 THEN
        r.device_token := '';
        SELECT NULL, NULL, NULL, NULL INTO r.user_id, r.topic, r.condition, r.channel_id;
    END IF;

    r.platform := nullif(lower(r.platform COLLATE "C"), ''); -- In Turkish, IOS would lose its dot.
    r.platforms := lower(r.platforms::text COLLATE "C")::text[];
    r.provider := nullif(lower(r.provider COLLATE "C"), '');
    r.environment := nullif(lower(r.environment COLLATE "C"), '');
    r.priority := coalesce(nullif(lower(r.priority COLLATE "C"), ''), 'normal');
    r.category := nullif(r.category, '');
    r.collapse_key := nullif(r.collapse_key, '');
    r.idempotency_key := nullif(r.idempotency_key, '');
    r.template := nullif(r.template, '');
    r.locale := nullif(r.locale, '');
    r.event_type := nullif(r.event_type, '');
    r.event_user_id := nullif(r.event_user_id, '');
    r.track := coalesce(r.track, false);
    IF ARRAY[r.data, r.payload, r.headers, r.vars] && '{"null", "\"\""}' THEN
        r.data := nullif(nullif(r.data, 'null'), '""');
        r.payload := nullif(nullif(r.payload, 'null'), '""');
        r.headers := nullif(nullif(r.headers, 'null'), '""');
        r.vars := nullif(nullif(r.vars, 'null'), '""');
    END IF;

    r.status := coalesce(nullif(r.status, ''), stored.status, 'pending');
    r.attempts := coalesce(r.attempts, stored.attempts, 0);
    r.cropped := coalesce(r.cropped, stored.cropped, false);
    r.error_code := nullif(r.error_code, '');
    r.last_error := nullif(r.last_error, '');
    r.provider_message_id := nullif(r.provider_message_id, '');
    r.revision := coalesce(r.revision, stored.revision, 0);
    r.lane := coalesce(r.lane, stored.lane, '');

    IF least(r.send_at, r.expires_at, r.next_attempt_at, r.delivered_at, r.created_at, r.updated_at, r.finished_at) < 'epoch' THEN
        r.send_at := push_given_time(r.send_at);
        r.expires_at := push_given_time(r.expires_at);
        r.next_attempt_at := push_given_time(r.next_attempt_at);
        r.delivered_at := push_given_time(r.delivered_at);
        r.created_at := push_given_time(r.created_at);
        r.updated_at := push_given_time(r.updated_at);
        r.finished_at := push_given_time(r.finished_at);
    END IF;
    r.created_at := coalesce(r.created_at, stored.created_at, now());
    r.updated_at := coalesce(r.updated_at, stored.updated_at, now());
    RETURN r;
END $$;

-- push_outbox_prepare applies a write by the app: it starts, re-queues or cancels
-- the row, and files it under the lane where the relay will look for it. It must
-- never raise on bad data, which would abort the app's transaction. Sequential
-- scans are off because a session keeps the plan it made while a table was small.
CREATE OR REPLACE FUNCTION push_outbox_prepare() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET enable_seqscan = off AS $$
DECLARE
    route text;
    host text;
    token record;
    device record;
    fanned_out boolean;
BEGIN
    -- Most new rows have nothing to tidy and no state, and one test is far cheaper than those steps.
    IF (TG_OP = 'INSERT' AND NEW.status = 'pending' AND NEW.lane = '' AND NEW.app_id <> ''
        AND NEW.id <> '00000000-0000-0000-0000-000000000000'
        AND NEW.priority = ANY ('{normal,high,low}')
        AND coalesce(NEW.platform, 'ios') = ANY ('{ios,android,web,email,telegram,webhook}')
        AND (NEW.created_at, NEW.updated_at, NEW.next_attempt_at) = (now(), now(), now())
        AND num_nulls(NEW.attempts, NEW.cropped, NEW.revision, NEW.track) = 0
        AND num_nonnulls(NEW.topic, NEW.condition, NEW.channel_id, NEW.platforms, NEW.provider, NEW.environment, NEW.send_at,
            NEW.error_code, NEW.last_error, NEW.provider_message_id, NEW.parent_id, NEW.push_device_id, NEW.campaign_id,
            NEW.delivered_at, NEW.finished_at, NEW.token_digest, NEW.token_shelf, NEW.clean_token, NEW.token_problem,
            NEW.event_type, NEW.event_user_id) = 0
        AND (NEW.device_token = '' OR NEW.user_id = '' OR NEW.category = '' OR NEW.collapse_key = '' OR NEW.idempotency_key = ''
            OR NEW.template = '' OR NEW.locale = '' OR NEW.expires_at < 'epoch' OR jsonb_typeof(NEW.data) <> 'object'
            OR jsonb_typeof(NEW.payload) <> 'object' OR jsonb_typeof(NEW.headers) <> 'object' OR jsonb_typeof(NEW.vars) <> 'object'
        ) IS NOT TRUE) IS NOT TRUE
    THEN
        NEW := push_outbox_tidy(NEW, OLD);

        -- A row fans out once. One that arrives filed, open and not due comes from a
        -- dump, which may hold its children further on.
        IF NEW.device_token IS NULL AND NEW.user_id IS NOT NULL AND NEW.lane <> '' THEN
            fanned_out := TG_OP = 'INSERT' AND NEW.status = 'queued' AND NEW.next_attempt_at IS NULL;
            IF NOT fanned_out THEN
                PERFORM FROM push_outbox WHERE parent_id = NEW.id LIMIT 1;
                fanned_out := FOUND;
            END IF;
        END IF;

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
                NEW.failing_since := NULL;
                -- A fan-out that is still going on keeps its place, or the other devices would get nothing.
                NEW.fan_out_after := CASE WHEN OLD.finished_at IS NULL THEN NEW.fan_out_after END;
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
            NEW.next_attempt_at := CASE WHEN fanned_out AND NEW.fan_out_after IS NULL THEN NULL
                ELSE greatest(coalesce(NEW.next_attempt_at, now()), 'epoch') END;
        END IF;
        IF NEW.device_token IS NULL THEN
            NEW.token_digest := NULL;
            NEW.token_shelf := NULL;
            NEW.clean_token := NULL;
            NEW.token_problem := NULL;
        END IF;
    END IF;

    NEW.claim_order := CASE NEW.priority WHEN 'high' THEN 0 WHEN 'low' THEN 2 ELSE 1 END;
    BEGIN
        NEW.content_bytes := octet_length(concat(NEW.title, NEW.body, NEW.data, NEW.payload, NEW.headers,
            NEW.collapse_key, NEW.category, NEW.topic, NEW.condition, NEW.channel_id, NEW.template, NEW.vars, NEW.locale));
    EXCEPTION WHEN program_limit_exceeded OR out_of_memory OR internal_error THEN
        -- JSON whose text would pass 1 GB, as a few kilobytes of 1e131071 do.
        NEW.content_bytes := 2147483647;
    END;

    IF NEW.lane <> '' AND (NEW.parent_id IS NOT NULL OR NEW.campaign_id IS NOT NULL AND NEW.push_device_id IS NOT NULL
        OR NEW.event_type IS NOT NULL) THEN
        NULL; -- The device of a child, or of a campaign's row, is resolved at each claim. An event has none.
    ELSIF NEW.device_token IS NULL THEN
        NEW.lane := concat(CASE WHEN NEW.user_id IS NOT NULL THEN 'users' WHEN NEW.channel_id IS NOT NULL THEN 'apns' ELSE 'fcm' END,
            '/', NEW.environment, '//', NEW.app_id);
    ELSE
        route := coalesce(NEW.provider, CASE NEW.platform WHEN 'ios' THEN 'apns' WHEN 'android' THEN 'fcm'
            ELSE push_default_provider(NEW.platform) END);
        IF octet_length(NEW.device_token) <= 4096 AND (route = 'apns' AND NEW.device_token ~ '^[0-9a-f]+$'
            OR route = 'fcm' AND NEW.device_token ~ '^[A-Za-z0-9_-]+:[A-Za-z0-9_-]+$') THEN
            -- What push_read_token gives for a token that is clean already, without the cost of the call.
            NEW.token_digest := encode(substr(sha256(NEW.device_token::bytea), 1, 16), 'hex')::uuid;
            NEW.clean_token := NULL;
            NEW.token_problem := NULL;
        ELSE
            IF NEW.provider IS NULL AND NEW.device_token LIKE '%PushToken[%' THEN
                NEW.provider := nullif(push_token_provider(NEW.platform, NEW.device_token), push_default_provider(NEW.platform));
                route := coalesce(NEW.provider, route);
            END IF;
            token := push_read_token(route, NEW.device_token);
            IF route IS NULL AND token.clean <> NEW.device_token THEN
                IF NOT EXISTS (SELECT FROM push_devices WHERE token_digest = token.digest)
                    AND EXISTS (SELECT FROM push_devices WHERE token_digest = ANY (push_token_digests(NEW.device_token))) THEN
                    token := push_read_token('fcm', NEW.device_token);
                END IF;
            END IF;
            host := token.host;
            NEW.token_digest := token.digest;
            NEW.clean_token := nullif(token.clean, NEW.device_token);
            NEW.token_problem := token.problem;
        END IF;

        -- The row's own app comes first. Few tokens are in two apps, so that is not worth a sort.
        SELECT app_id, platform, provider, environment INTO device FROM push_devices WHERE token_digest = NEW.token_digest;
        IF device.app_id <> NEW.app_id THEN
            SELECT app_id, platform, provider, environment INTO device FROM push_devices WHERE token_digest = NEW.token_digest
            ORDER BY app_id = NEW.app_id DESC LIMIT 1;
        END IF;
        IF route IS NULL AND device.provider IS NULL AND NEW.token_digest IS NOT NULL THEN
            NEW.token_problem := NULL; -- It was judged by a guess.
        END IF;
        NEW.lane := concat(CASE WHEN NEW.provider IS NULL AND device.platform = coalesce(NEW.platform, device.platform)
            THEN device.provider ELSE route END, '/', coalesce(NEW.environment, device.environment), '/', host, '/', NEW.app_id);
        NEW.token_shelf := CASE WHEN NEW.parent_id IS NULL AND (NEW.campaign_id IS NULL OR NEW.push_device_id IS NULL)
            THEN coalesce(NEW.token_shelf, nextval('push_token_rows') / 8192) END;
    END IF;
    RETURN NEW;
END $$;

CALL push_seal('push_outbox_tidy', 'push_outbox_prepare');

-- The relay writes children, events and the rows of a campaign whole.
CREATE OR REPLACE TRIGGER push_outbox_prepare_insert BEFORE INSERT ON push_outbox
    FOR EACH ROW WHEN (coalesce(NEW.lane, '') = ''
        OR NEW.parent_id IS NULL AND NEW.event_type IS NULL AND (NEW.campaign_id IS NULL OR NEW.push_device_id IS NULL))
    EXECUTE FUNCTION push_outbox_prepare();

-- +goose StatementEnd
