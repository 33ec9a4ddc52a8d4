version: 2
project_name: pushrelay

builds:
  - main: ./cmd/pushrelay
    env: [CGO_ENABLED=0]
    goos: [linux, darwin, windows]
    goarch: [amd64, arm64]
    flags: [-trimpath]
    ldflags: ["-s -w -X main.version=v{{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"

archives:
  - formats: [tar.gz]
    format_overrides:
      - goos: windows
        formats: [zip]
    files: [README.md, docs/*, hasura/config.yaml, hasura/example, hasura/metadata]

checksum:
  name_template: checksums.txt
