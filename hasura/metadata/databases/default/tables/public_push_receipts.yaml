table:
  schema: public
  name: push_receipts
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
  - role: backend
    permission:
      columns: [push_id, parent_id, campaign_id, push_device_id, app_id, user_id, received_at, opened_at]
      filter: {}
      allow_aggregations: true
