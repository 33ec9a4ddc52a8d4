-- +goose Up
-- +goose StatementBegin

-- push_token_provider gives the provider of a token for which none was named.
CREATE FUNCTION push_token_provider(platform text, token text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN coalesce(platform, 'ios') IN ('ios', 'android') AND token ~ '^\s*Expo(nent)?PushToken\[' THEN 'expo'
        ELSE push_default_provider(platform) END;
END $$;

-- push_token_problem says what a string that the provider cannot take looks
-- like. It never repeats the string.
CREATE OR REPLACE FUNCTION push_token_problem(provider text, token text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN 'device_token ' || CASE
        WHEN token = '' OR lower(token COLLATE "C") IN ('null', '(null)', 'nil', 'none', 'undefined')
            THEN 'is empty or a placeholder: wait until the device has given the app its token'
        WHEN token ~ '^(Optional\()?(\{\s*length\s*=|[0-9]+ bytes\)?$)'
            THEN 'looks like iOS''s shortened debug text for the token: write each of its bytes as two hex digits'
        WHEN provider = 'expo'
            THEN 'is not an Expo push token, such as ExponentPushToken[...]: use the whole one from getExpoPushTokenAsync()'
        WHEN token ~ '^Expo(nent)?PushToken\['
            THEN 'looks like an Expo push token: use platform ''ios'' or ''android'', with provider ''expo'' or none'
        WHEN provider = 'webhook'
            THEN 'is not a URL: a webhook''s address starts with https:// or http:// and has no spaces'
        WHEN provider = 'webpush' AND token !~ '^[A-Za-z0-9_-]+:[A-Za-z0-9_-]+$'
            THEN 'is not a Web Push subscription: store the whole JSON, with endpoint, keys.p256dh and keys.auth'
        WHEN token ~ '^[A-Za-z][A-Za-z0-9+.-]*://'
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
        WHEN provider IN ('fcm', 'huawei') AND token ~ '^[<0-9a-fA-F >]{64,}$'
            THEN 'looks like an APNs token: use platform ''ios'' with provider ''apns'', or the token that Firebase gives'
        WHEN provider = 'huawei'
            THEN 'is not a Huawei token, which has no spaces, quotes or brackets: use the one that Push Kit gives'
        WHEN provider = 'fcm'
            THEN 'is not an FCM token, which has only letters, digits and _ : . -: use the one that Firebase gives'
        WHEN token ~ '^[A-Za-z0-9+/]{43}=$'
            THEN 'looks like base64: write each of the APNs token''s bytes as two hex digits'
        ELSE 'is not an APNs token, which has only hex digits: write each of the token''s bytes as two of them'
    END;
END $$;

-- push_read_token is the one place that normalises an address. The digest stands
-- for it in indexes. With no provider, the address's shape decides.
CREATE OR REPLACE FUNCTION push_read_token(provider text, token text,
    OUT clean text, OUT digest uuid, OUT host text, OUT problem text) LANGUAGE plpgsql IMMUTABLE AS $$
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
            AND (octet_length(clean) > 9 OR lower(clean COLLATE "C") NOT IN ('null', 'nil', 'none', 'undefined'));
    ELSIF provider = 'expo' THEN
        valid := clean ~ '^(Expo(nent)?PushToken\[[!-Z^-~]+\]|[A-Za-z0-9]{8}(-[A-Za-z0-9]{4}){3}-[A-Za-z0-9]{12})$';
    ELSIF provider = 'huawei' THEN
        -- Huawei states no grammar, so this refuses only what is plainly something else.
        valid := clean ~ '^[A-Za-z0-9_:.+/=*%~-]+$' AND clean !~ '://|(^|:)APA91|^[0-9a-fA-F]{64}$'
            AND lower(clean COLLATE "C") NOT IN ('null', 'nil', 'none', 'undefined');
    ELSIF provider = 'telegram' THEN
        valid := clean ~ '^(-?[0-9]{1,19}|@[A-Za-z0-9_]+)$';
    ELSIF provider = 'email' THEN
        valid := octet_length(clean) <= 254 AND clean ~ '^[^\s[:cntrl:]@<>(),;:"\\]+@[^\s[:cntrl:]@<>(),;:"\\/]+$';
        -- ASCII goes first, since in Turkish the lower case of I has no dot.
        identity := lower(lower(clean COLLATE "C") COLLATE "default");
    ELSIF provider = 'webhook' THEN
        url := clean;
    ELSIF provider = 'webpush' THEN
        BEGIN
            subscription := clean::jsonb;
        EXCEPTION WHEN data_exception OR statement_too_complex OR feature_not_supported THEN
            subscription := NULL;
        END;
        IF subscription #>> '{keys,p256dh}' <> '' AND subscription #>> '{keys,auth}' <> '' THEN
            url := subscription ->> 'endpoint';
            identity := 'webpush ' || url;
        END IF;
    END IF;
    IF url !~ '[\s[:cntrl:]]' THEN
        host := substring(lower(lower(url COLLATE "C") COLLATE "default") FROM '^https?://(?:[^/?#]*@)?([^/?#@]+)');
        valid := host IS NOT NULL;
        IF length(host) > 260 THEN
            -- In SQL_ASCII, left() would cut a character in two.
            host := left(regexp_replace(host, '[^!-~]', '?', 'g'), 260);
        END IF;
        -- A closed port 80 must not hold the lane of the same host's port 443.
        IF url ILIKE 'http:%' AND host !~ ':[0-9]+$' THEN
            host := host || ':80';
        END IF;
    END IF;

    IF valid IS NOT TRUE THEN
        problem := push_token_problem(provider, clean);
    END IF;
    -- SQL_ASCII holds any bytes, and converting those that are not UTF-8 would raise.
    digest := encode(substr(sha256(convert_to(coalesce(identity, clean),
        CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END)), 1, 16), 'hex')::uuid;
END $$;

-- push_time_zone_alias gives today's IANA name for an offset, or for an old name. Phones
-- and browsers still report those, and newer systems ship their servers without them.
CREATE FUNCTION push_time_zone_alias(name text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    key text := lower(name COLLATE "C");
    part text[] := regexp_match(key, '^(?:gmt|utc)? ?([+-])([0-9]{1,2}?)(?::?([0-9]{2}))?$');
BEGIN
    IF part IS NOT NULL THEN
        IF coalesce(part[3], '00') = '00' THEN
            -- The names under Etc have POSIX's sign, which is the opposite of everybody else's.
            RETURN 'Etc/GMT' || translate(part[1], '+-', '-+') || part[2]::integer;
        END IF;
        key := part[1] || part[2]::integer || ':' || part[3];
    END IF;
    RETURN '{
        "-9:30": "Pacific/Marquesas", "-3:30": "America/St_Johns", "-2:30": "America/St_Johns", "+3:30": "Asia/Tehran",
        "+4:30": "Asia/Kabul", "+5:30": "Asia/Kolkata", "+5:45": "Asia/Kathmandu", "+6:30": "Asia/Yangon",
        "+8:45": "Australia/Eucla", "+9:30": "Australia/Darwin", "+12:45": "Pacific/Chatham", "+13:45": "Pacific/Chatham",

        "wet": "Europe/Lisbon", "west": "Europe/Lisbon", "cet": "Europe/Brussels", "cest": "Europe/Brussels",
        "met": "Europe/Brussels", "eet": "Europe/Athens", "eest": "Europe/Athens", "hst": "Pacific/Honolulu",

        "africa/asmera": "Africa/Asmara", "america/buenos_aires": "America/Argentina/Buenos_Aires",
        "america/catamarca": "America/Argentina/Catamarca", "america/coral_harbour": "America/Atikokan",
        "america/cordoba": "America/Argentina/Cordoba", "america/godthab": "America/Nuuk",
        "america/indianapolis": "America/Indiana/Indianapolis", "america/jujuy": "America/Argentina/Jujuy",
        "america/louisville": "America/Kentucky/Louisville", "america/mendoza": "America/Argentina/Mendoza",
        "america/montreal": "America/Toronto", "asia/calcutta": "Asia/Kolkata", "asia/chongqing": "Asia/Shanghai",
        "asia/dacca": "Asia/Dhaka", "asia/harbin": "Asia/Shanghai", "asia/istanbul": "Europe/Istanbul",
        "asia/katmandu": "Asia/Kathmandu", "asia/macao": "Asia/Macau", "asia/rangoon": "Asia/Yangon",
        "asia/saigon": "Asia/Ho_Chi_Minh", "asia/tel_aviv": "Asia/Jerusalem", "asia/ulan_bator": "Asia/Ulaanbaatar",
        "atlantic/faeroe": "Atlantic/Faroe", "australia/canberra": "Australia/Sydney", "europe/kiev": "Europe/Kyiv",
        "europe/uzhgorod": "Europe/Kyiv", "europe/zaporozhye": "Europe/Kyiv", "pacific/enderbury": "Pacific/Kanton",
        "pacific/ponape": "Pacific/Pohnpei", "pacific/truk": "Pacific/Chuuk",

        "us/alaska": "America/Anchorage", "us/arizona": "America/Phoenix", "us/central": "America/Chicago",
        "us/eastern": "America/New_York", "us/hawaii": "Pacific/Honolulu", "us/mountain": "America/Denver",
        "us/pacific": "America/Los_Angeles", "canada/atlantic": "America/Halifax", "canada/central": "America/Winnipeg",
        "canada/eastern": "America/Toronto", "canada/mountain": "America/Edmonton", "canada/pacific": "America/Vancouver",
        "brazil/east": "America/Sao_Paulo", "mexico/general": "America/Mexico_City", "egypt": "Africa/Cairo",
        "gb": "Europe/London", "hongkong": "Asia/Hong_Kong", "iran": "Asia/Tehran", "israel": "Asia/Jerusalem",
        "japan": "Asia/Tokyo", "nz": "Pacific/Auckland", "poland": "Europe/Warsaw", "prc": "Asia/Shanghai",
        "roc": "Asia/Taipei", "rok": "Asia/Seoul", "singapore": "Asia/Singapore", "turkey": "Europe/Istanbul"
    }'::jsonb ->> key;
END $$;

-- push_known_time_zone gives the name under which this server knows a zone, or NULL.
CREATE FUNCTION push_known_time_zone(name text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN push_is_time_zone(name) THEN name
        WHEN push_is_time_zone(push_time_zone_alias(name)) THEN push_time_zone_alias(name) END;
END $$;

-- push_read_time_zone gives what to store for a reported zone. One that a phone may
-- report is dropped if it is unknown. A name outside all of IANA's areas is the
-- program's mistake, and comes back as it is for the caller to refuse.
CREATE FUNCTION push_read_time_zone(name text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    known text;
BEGIN
    name := nullif(btrim(name, E' \t\r\n'), '');
    IF name IS NULL OR length(name) > 255 THEN
        RETURN name;
    END IF;
    known := push_known_time_zone(name);
    IF known IS NOT NULL THEN
        RETURN known;
    ELSIF name LIKE '%/%' AND lower(split_part(name, '/', 1) COLLATE "C") <> ALL (
        '{africa,america,antarctica,arctic,asia,atlantic,australia,europe,indian,pacific,etc,brazil,canada,chile,mexico,us,systemv}') THEN
        RETURN name;
    END IF;
    RAISE WARNING 'time_zone % is unknown or ambiguous, so none is stored: use an IANA name, such as Europe/Paris',
        to_json(regexp_replace(name, '[^ -~]', '?', 'g'));
    RETURN NULL;
END $$;

CALL push_seal('push_token_provider', 'push_token_problem', 'push_read_token',
    'push_time_zone_alias', 'push_known_time_zone', 'push_read_time_zone');

-- +goose StatementEnd
