-- +goose Up
-- +goose StatementBegin

-- A user's own choices, which outlive each of their devices.
CREATE TABLE push_users (
    app_id text NOT NULL DEFAULT 'default',
    user_id text NOT NULL,
    locale text,
    time_zone text,
    quiet_start time,
    quiet_end time,
    category_preferences jsonb NOT NULL DEFAULT '{}',
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (app_id, user_id)
);

CREATE FUNCTION push_users_prepare() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    NEW.app_id := coalesce(nullif(NEW.app_id, ''), 'default');
    NEW.locale := nullif(btrim(NEW.locale), '');
    IF NEW.time_zone IS DISTINCT FROM OLD.time_zone THEN
        NEW.time_zone := push_read_time_zone(NEW.time_zone);
    END IF;
    NEW.category_preferences := coalesce(nullif(nullif(NEW.category_preferences, 'null'), '[]'), '{}');
    NEW.created_at := coalesce(push_given_time(NEW.created_at), OLD.created_at, now());
    NEW.updated_at := coalesce(nullif(push_given_time(NEW.updated_at), OLD.updated_at), now());

    IF coalesce(NEW.user_id, '') = '' THEN
        PERFORM push_refuse('push_users_user_id_is_set', 'user_id is empty: give the id that the user''s devices are registered with');
    ELSIF length(NEW.app_id) > 128 THEN
        PERFORM push_refuse('push_users_app_id_length', 'app_id is longer than 128 characters: shorten it');
    ELSIF length(NEW.user_id) > 255 THEN
        PERFORM push_refuse('push_users_user_id_length', 'user_id is longer than 255 characters: shorten it');
    ELSIF length(NEW.locale) > 255 THEN
        PERFORM push_refuse('push_users_locale_length', 'locale is longer than 255 characters: shorten it');
    ELSIF (NEW.quiet_start IS NULL) <> (NEW.quiet_end IS NULL) THEN
        PERFORM push_refuse('push_users_quiet_hours_are_whole', 'quiet_start and quiet_end go together: set both or neither');
    ELSIF nullif(NEW.time_zone, OLD.time_zone) IS NOT NULL AND NOT push_is_time_zone(NEW.time_zone) THEN
        PERFORM push_refuse('push_users_time_zone_is_known', 'time_zone is unknown: use an IANA name, such as Europe/Paris');
    ELSIF jsonb_typeof(NEW.category_preferences) <> 'object'
        OR NEW.category_preferences @? 'strict $.* ? (@.type() != "boolean")' THEN
        PERFORM push_refuse('push_users_category_preferences_shape',
            'category_preferences must be an object of category to true or false, such as {"marketing": false}');
    ELSIF octet_length(NEW.category_preferences::text) > 16384 THEN
        PERFORM push_refuse('push_users_category_preferences_length', 'category_preferences is over 16 KiB: use fewer categories');
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER push_users_prepare BEFORE INSERT OR UPDATE ON push_users
    FOR EACH ROW EXECUTE FUNCTION push_users_prepare();

CREATE TABLE push_templates (
    app_id text NOT NULL DEFAULT 'default',
    name text NOT NULL,
    -- '' is the fallback.
    locale text NOT NULL DEFAULT '',
    title text,
    body text,
    payload jsonb,
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now(),

    -- The relay's own: a hash of the locale and the content. bit_xor(digest) over a
    -- name's rows changes with any edit, addition or deletion, and so tells a relay
    -- whether its compiled copy still holds. Unlike a counter, it takes no lock.
    digest bigint NOT NULL DEFAULT 0,

    PRIMARY KEY (app_id, name, locale)
);

-- The syntax is judged when a row uses the template.
CREATE FUNCTION push_templates_prepare() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    NEW.app_id := coalesce(nullif(NEW.app_id, ''), 'default');
    NEW.locale := coalesce(btrim(NEW.locale), '');
    NEW.title := nullif(NEW.title, '');
    NEW.body := nullif(NEW.body, '');
    NEW.payload := nullif(nullif(NEW.payload, 'null'), '""');
    NEW.created_at := coalesce(push_given_time(NEW.created_at), OLD.created_at, now());
    NEW.updated_at := coalesce(nullif(push_given_time(NEW.updated_at), OLD.updated_at), now());

    IF coalesce(NEW.name, '') = '' THEN
        PERFORM push_refuse('push_templates_name_is_set', 'name is empty: give the name that rows will have in their template column');
    ELSIF length(NEW.app_id) > 128 THEN
        PERFORM push_refuse('push_templates_app_id_length', 'app_id is longer than 128 characters: shorten it');
    ELSIF length(NEW.name) > 255 THEN
        PERFORM push_refuse('push_templates_name_length', 'name is longer than 255 characters: shorten it');
    ELSIF length(NEW.locale) > 64 THEN
        PERFORM push_refuse('push_templates_locale_length', 'locale is longer than 64 characters: use a tag such as fr or pt-BR');
    ELSIF octet_length(concat(NEW.title, NEW.body, NEW.payload)) > 131072 THEN
        PERFORM push_refuse('push_templates_content_length', 'title, body and payload together are over 128 KiB: shorten them');
    END IF;
    NEW.digest := hashtextextended(jsonb_build_array(NEW.locale, NEW.title, NEW.body, NEW.payload)::text COLLATE "C", 0);
    RETURN NEW;
END $$;

CREATE TRIGGER push_templates_prepare BEFORE INSERT OR UPDATE ON push_templates
    FOR EACH ROW EXECUTE FUNCTION push_templates_prepare();

CALL push_seal('push_users', 'push_users_prepare', 'push_templates', 'push_templates_prepare');

-- +goose StatementEnd
