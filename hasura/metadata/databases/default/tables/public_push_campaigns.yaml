table:
  schema: public
  name: push_campaigns
object_relationships:
  - name: progress
    using:
      manual_configuration:
        remote_table: {schema: public, name: push_campaign_progress}
        column_mapping: {id: id}
array_relationships:
  # Only a push that failed or was retried has a row.
  - name: pushes
    using:
      manual_configuration:
        remote_table: {schema: public, name: push_outbox}
        column_mapping: {id: campaign_id}
insert_permissions:
  - role: backend
    permission:
      columns: [id, app_id, name, idempotency_key, everyone, user_ids, platforms, title, body, data, payload, headers,
        template, vars, category, collapse_key, track, priority, send_at, expires_at, local_time, rate_limit]
      check: {}
select_permissions:
  - role: backend
    permission:
      columns: [id, app_id, name, idempotency_key, everyone, user_ids, platforms, title, body, data, payload, headers,
        template, vars, category, collapse_key, track, priority, send_at, expires_at, local_time, rate_limit,
        status, error_code, last_error, started_at, finished_at, created_at, updated_at]
      filter: {}
      allow_aggregations: true
update_permissions:
  # The table's own trigger decides what a new status leads to.
  - role: backend
    permission:
      columns: [status, rate_limit]
      filter: {}
      check: {}
