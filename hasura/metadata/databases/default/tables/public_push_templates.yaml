table:
  schema: public
  name: push_templates
insert_permissions:
  - role: backend
    permission:
      columns: [app_id, name, locale, title, body, payload]
      check: {}
select_permissions:
  - role: backend
    permission:
      columns: [app_id, name, locale, title, body, payload, created_at, updated_at]
      filter: {}
update_permissions:
  - role: backend
    permission:
      columns: [title, body, payload]
      filter: {}
      check: {}
delete_permissions:
  - role: backend
    permission:
      filter: {}
