-- +goose Up
-- +goose StatementBegin

-- push_outbox_prepare applies a write by the app: it starts, re-queues or cancels
-- the row, and files it under the lane where the relay will look for it. It must
-- never raise on bad data, which would abort the app's transaction. Sequential
-- scans are off because a session keeps the plan it made while a table was small.
CREATE OR REPLACE FUNCTION push_outbox_prepare() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET enable_seqscan = off AS $$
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
        NEW.next_attempt_at := greatest(coalesce(NEW.next_attempt_at, now()), 'epoch');
    END IF;

    NEW.app_id := coalesce(NEW.app_id, 'default');
    NEW.platform := lower(NEW.platform COLLATE "C");
    NEW.platforms := lower(NEW.platforms::text COLLATE "C")::text[];
    NEW.priority := coalesce(lower(NEW.priority COLLATE "C"), 'normal');
    NEW.claim_order := CASE NEW.priority WHEN 'high' THEN 0 WHEN 'low' THEN 2 ELSE 1 END;
    IF coalesce(NEW.provider, NEW.environment) IS NOT NULL THEN
        NEW.provider := lower(NEW.provider COLLATE "C");
        NEW.environment := lower(NEW.environment COLLATE "C");
    END IF;

    BEGIN
        NEW.content_bytes := octet_length(concat(NEW.title, NEW.body, NEW.data, NEW.payload, NEW.headers,
            NEW.collapse_key, NEW.category, NEW.topic, NEW.condition, NEW.channel_id, NEW.template, NEW.vars, NEW.locale));
    EXCEPTION WHEN program_limit_exceeded OR out_of_memory OR internal_error THEN
        -- JSON whose text would pass 1 GB, as a few kilobytes of 1e131071 do.
        NEW.content_bytes := 2147483647;
    END;

    IF NEW.lane <> '' AND (NEW.parent_id IS NOT NULL OR NEW.campaign_id IS NOT NULL AND NEW.push_device_id IS NOT NULL) THEN
        NULL; -- The device of a child, or of a campaign's row, is resolved at each claim.
    ELSIF NEW.device_token IS NOT NULL THEN
        IF NEW.provider IS NULL AND NEW.device_token LIKE '%PushToken[%' THEN
            NEW.provider := nullif(push_token_provider(NEW.platform, NEW.device_token), push_default_provider(NEW.platform));
        END IF;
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
        NEW.token_shelf := CASE WHEN NEW.parent_id IS NULL AND (NEW.campaign_id IS NULL OR NEW.push_device_id IS NULL)
            THEN coalesce(NEW.token_shelf, nextval('push_token_rows') / 8192) END;
        NEW.clean_token := nullif(token.clean, NEW.device_token);
        NEW.token_problem := CASE WHEN route IS NOT NULL OR token.digest IS NULL THEN token.problem END;
    ELSE
        NEW.token_digest := NULL;
        NEW.token_shelf := NULL;
        NEW.clean_token := NULL;
        NEW.token_problem := NULL;
        NEW.lane := concat(CASE WHEN NEW.user_id IS NOT NULL THEN 'users' WHEN NEW.channel_id IS NOT NULL THEN 'apns' ELSE 'fcm' END,
            '/', NEW.environment, '//', NEW.app_id);
        IF TG_OP = 'UPDATE' AND NEW.fan_out_after IS NULL AND EXISTS (SELECT FROM push_outbox WHERE parent_id = NEW.id) THEN
            NEW.next_attempt_at := NULL; -- A row fans out once.
        END IF;
    END IF;
    RETURN NEW;
END $$;

-- The relay writes children and the rows of a campaign whole.
CREATE OR REPLACE TRIGGER push_outbox_prepare_insert BEFORE INSERT ON push_outbox
    FOR EACH ROW WHEN (NEW.lane = '' OR NEW.parent_id IS NULL AND (NEW.campaign_id IS NULL OR NEW.push_device_id IS NULL))
    EXECUTE FUNCTION push_outbox_prepare();
CREATE OR REPLACE TRIGGER push_outbox_prepare_update BEFORE UPDATE ON push_outbox
    FOR EACH ROW WHEN (NEW.revision <> OLD.revision + 1) EXECUTE FUNCTION push_outbox_prepare();

-- NOTIFY takes a server-wide lock at commit, so it is skipped while a relay polls.
CREATE OR REPLACE FUNCTION push_outbox_wake() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    IF coalesce(pg_sequence_last_value('push_awake_until'), 0) < date_part('epoch', clock_timestamp()) * 1000 THEN
        NOTIFY push_outbox;
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER push_outbox_wake AFTER INSERT ON push_outbox
    FOR EACH STATEMENT EXECUTE FUNCTION push_outbox_wake();
CREATE OR REPLACE TRIGGER push_outbox_wake_again AFTER UPDATE ON push_outbox
    FOR EACH ROW WHEN (NEW.revision <> OLD.revision + 1 AND NEW.next_attempt_at IS NOT NULL)
    EXECUTE FUNCTION push_outbox_wake();

CALL push_seal('push_outbox_prepare', 'push_outbox_wake');

-- +goose StatementEnd
