version: 2
project_name: allscale-receiver

builds:
  - main: ./cmd/receiver
    binary: receiver
    env: [CGO_ENABLED=0]
    flags: [-trimpath]
    ldflags: ["-s -w -X main.stampedVersion={{ .Version }}"]
    goos: [linux, darwin]
    goarch: [amd64, arm64]

archives:
  - files: [LICENSE, {src: deploy/archive/README.md, strip_parent: true}]

checksum:
  name_template: checksums.txt

release:
  github:
    owner: allscalereceiver
    name: allscale-receiver
