table:
  schema: public
  name: push_users
computed_fields:
  # True unless the request has an x-hasura-app-id that is not the row's.
  - name: in_session_app
    definition:
      function: {schema: public, name: push_hasura_user_in_app}
      session_argument: hasura_session
insert_permissions:
  - role: user
    permission:
      columns: [app_id, locale, time_zone, quiet_start, quiet_end, category_preferences]
      set:
        user_id: X-Hasura-User-Id
      check:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
  - role: backend
    permission:
      columns: [app_id, user_id, locale, time_zone, quiet_start, quiet_end, category_preferences]
      check: {}
select_permissions:
  - role: user
    permission:
      columns: [app_id, user_id, locale, time_zone, quiet_start, quiet_end, category_preferences, created_at, updated_at]
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
  - role: backend
    permission:
      columns: [app_id, user_id, locale, time_zone, quiet_start, quiet_end, category_preferences, created_at, updated_at]
      filter: {}
update_permissions:
  - role: user
    permission:
      columns: [locale, time_zone, quiet_start, quiet_end, category_preferences]
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
      check:
        user_id: {_eq: X-Hasura-User-Id}
  - role: backend
    permission:
      columns: [locale, time_zone, quiet_start, quiet_end, category_preferences]
      filter: {}
      check: {}
delete_permissions:
  - role: user
    permission:
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
  - role: backend
    permission:
      filter: {}
