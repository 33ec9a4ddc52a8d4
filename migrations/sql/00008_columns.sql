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
    -- When the present run of failed attempts began.
    ADD COLUMN failing_since timestamptz;

-- +goose StatementEnd
