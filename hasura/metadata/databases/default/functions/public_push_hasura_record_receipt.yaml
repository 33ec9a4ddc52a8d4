function:
  schema: public
  name: push_hasura_record_receipt
configuration:
  exposed_as: mutation
  session_argument: hasura_session
permissions:
  - role: user
