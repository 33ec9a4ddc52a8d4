table:
  schema: public
  name: push_outbox
# The relationships are manual, since the table has no foreign keys.
object_relationships:
  - name: parent
    using:
      manual_configuration:
        remote_table: {schema: public, name: push_outbox}
        column_mapping: {parent_id: id}
  - name: device
    using:
      manual_configuration:
        remote_table: {schema: public, name: push_devices}
        column_mapping: {push_device_id: id}
array_relationships:
  - name: children
    using:
      manual_configuration:
        remote_table: {schema: public, name: push_outbox}
        column_mapping: {id: parent_id}
insert_permissions:
  - role: backend
    permission:
      columns: [id, app_id, device_token, user_id, topic, condition, channel_id, platform, provider, environment,
        title, body, data, payload, headers, priority, category, collapse_key, idempotency_key, send_at, expires_at,
        platforms, template, vars, locale, track]
      check: {}
select_permissions:
  - role: backend
    permission:
      columns: [id, app_id, device_token, user_id, topic, condition, channel_id, platform, provider, environment,
        title, body, data, payload, headers, priority, category, collapse_key, idempotency_key, send_at, expires_at,
        platforms, template, vars, locale, track, campaign_id,
        status, attempts, error_code, last_error, provider_message_id, parent_id, push_device_id, cropped,
        next_attempt_at, delivered_at, created_at, updated_at]
      filter: {}
      allow_aggregations: true
update_permissions:
  # To re-queue and to cancel. Hasura also asks for it before it offers on_conflict.
  - role: backend
    permission:
      columns: [status]
      filter: {}
      check:
        status: {_in: [pending, cancelled]}
event_triggers:
  - name: push_dispatch
    definition:
      enable_manual: true
      insert:
        columns: "*"
        # The relay reads nothing else, and tokens and text stay out of Hasura's logs.
        payload: [id]
    retry_conf:
      num_retries: 3
      interval_sec: 10
      timeout_sec: 30
    webhook_from_env: PUSH_DISPATCH_URL
    headers:
      - name: Authorization
        value_from_env: PUSH_DISPATCH_AUTHORIZATION
