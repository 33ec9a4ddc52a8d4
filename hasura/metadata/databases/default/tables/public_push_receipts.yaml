table:
  schema: public
  name: push_receipts
select_permissions:
  - role: backend
    permission:
      columns: [push_id, parent_id, campaign_id, push_device_id, app_id, user_id, received_at, opened_at]
      filter: {}
      allow_aggregations: true
