table:
  schema: public
  name: push_receipt_times
computed_fields:
  # True unless the request has an x-hasura-app-id that is not the row's.
  - name: in_session_app
    definition:
      function: {schema: public, name: push_hasura_receipt_in_app}
      session_argument: hasura_session
select_permissions:
  # A role that calls push_hasura_record_receipt must be able to read what it returns.
  - role: user
    permission:
      columns: [push_id, push_device_id, received_at, opened_at]
      filter:
        user_id: {_eq: X-Hasura-User-Id}
        in_session_app: {_eq: true}
