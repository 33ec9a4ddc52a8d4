-- +goose Up
-- +goose StatementBegin

SELECT;

-- +goose StatementEnd
