-- +goose Up
-- +goose StatementBegin

-- None of this rewrites or scans a table.
ALTER TABLE push_outbox
    ADD COLUMN platforms text[],
    ADD COLUMN template text,
    ADD COLUMN vars jsonb,
    ADD COLUMN locale text,
    ADD COLUMN track boolean DEFAULT false,
    ADD COLUMN campaign_id uuid,
    -- What a template gave this row's device, as {"locale", "title", "body"}.
    ADD COLUMN rendered jsonb,
    -- The last device that a user's row has a child for, while its fan-out is unfinished.
    ADD COLUMN fan_out_after uuid,
    -- How many children the fan-out has made.
    ADD COLUMN child_count integer,
    -- When the present run of failed attempts began.
    ADD COLUMN failing_since timestamptz,
    -- On the row that carries an event: its type, and the user whose erasure deletes it.
    ADD COLUMN event_type text,
    ADD COLUMN event_user_id text,

    -- These allow more than the constraints that they replace, so stored rows need no check.
    DROP CONSTRAINT push_outbox_platform_is_known,
    ADD CONSTRAINT push_outbox_platform_is_known CHECK (
        platform = ANY ('{ios,android,web,email,telegram,webhook}')
        AND platforms <@ '{ios,android,web,email,telegram,webhook}') NOT VALID,
    DROP CONSTRAINT push_outbox_provider_is_known,
    ADD CONSTRAINT push_outbox_provider_is_known CHECK (
        provider = ANY ('{apns,fcm,webpush,email,telegram,webhook,expo,huawei}')) NOT VALID,
    DROP CONSTRAINT push_outbox_provider_serves_platform,
    ADD CONSTRAINT push_outbox_provider_serves_platform CHECK (platform || ' ' || provider = ANY (
        '{ios apns,android fcm,ios fcm,web fcm,web webpush,email email,telegram telegram,webhook webhook,
          ios expo,android expo,android huawei}')) NOT VALID;

-- The relay's own: the device has been some user's. If it is nobody's now, that user has left.
ALTER TABLE push_devices ADD COLUMN had_user boolean;

-- +goose StatementEnd
