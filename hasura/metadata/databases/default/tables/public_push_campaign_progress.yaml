table:
  schema: public
  name: push_campaign_progress
select_permissions:
  - role: backend
    permission:
      columns: [id, app_id, name, status, delivered, failed, skipped, waiting, opened]
      filter: {}
