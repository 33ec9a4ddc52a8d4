table:
  schema: public
  name: push_devices
computed_fields:
  # True unless the request has an x-hasura-app-id that is not the row's.
  - name: in_session_app
    definition:
      function: {schema: public, name: push_hasura_device_in_app}
      session_argument: hasura_session
# No role may insert: a user registers through push_hasura_register_device, which
# takes the user from the session and allows only ios, android and web.
select_permissions:
  - role: user
    permission:
      columns: [id, app_id, user_id, device_token, platform, provider, environment, token_kind, device_id,
        device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences, is_active,
        deactivated_reason, deactivated_at, last_used_at, token_refreshed_at, created_at, updated_at]
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
  - role: backend
    permission:
      columns: [id, app_id, user_id, device_token, platform, provider, environment, token_kind, device_id,
        device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences, is_active,
        deactivated_reason, deactivated_at, last_used_at, token_refreshed_at, created_at, updated_at]
      filter: {}
      allow_aggregations: true
update_permissions:
  - role: user
    permission:
      # Neither the owner nor the address.
      columns: [device_name, app_version, locale, time_zone, quiet_start, quiet_end, category_preferences]
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
      check:
        user_id: {_eq: X-Hasura-User-Id}
delete_permissions:
  - role: user
    permission:
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
