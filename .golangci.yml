version: "2"

run:
  build-tags: [browser, examples, slow, upgrade]

linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - gosec
    - makezero
    - misspell
    - modernize
    - nilerr
    - nilnil
    - noctx
    - nolintlint
    - revive
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # Imports point one way: see docs/architecture.md. Each rule lists what its
    # folders may import of the project. Tests may import anything.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["**/internal/base/**", "!$test"]
          allow: [&base github.com/allscalereceiver/allscale-receiver/internal/base/]
          deny: &project [{pkg: github.com/allscalereceiver/allscale-receiver/internal/, desc: this folder may not import that one}]
        pure:
          list-mode: lax
          files: ["**/internal/verify/**", "**/internal/payload/**", "**/internal/nonce/**", "!$test"]
          allow: [*base]
          deny: *project
        allscale:
          list-mode: lax
          files: ["**/internal/allscale/**", "!$test"]
          allow: [*base, &verify github.com/allscalereceiver/allscale-receiver/internal/verify, &payload github.com/allscalereceiver/allscale-receiver/internal/payload]
          deny: *project
        store:
          list-mode: lax
          files: ["**/internal/store/**", "!$test"]
          allow: [*base, *payload, &store github.com/allscalereceiver/allscale-receiver/internal/store]
          deny: *project
        inbound:
          list-mode: lax
          files: ["**/internal/inbound/**", "!$test"]
          allow: [*base, *verify, *payload, &nonce github.com/allscalereceiver/allscale-receiver/internal/nonce, &allscale github.com/allscalereceiver/allscale-receiver/internal/allscale, *store, &inbound github.com/allscalereceiver/allscale-receiver/internal/inbound/]
          deny: *project
        outbound:
          list-mode: lax
          files: ["**/internal/outbound/**", "!$test"]
          allow: [*base, *payload, *allscale, *store, &outbound github.com/allscalereceiver/allscale-receiver/internal/outbound/]
          deny: *project
        operator:
          list-mode: lax
          files: ["**/internal/operator/**", "!$test"]
          allow: [*base, *verify, *payload, *nonce, *allscale, *store, *inbound, &operator github.com/allscalereceiver/allscale-receiver/internal/operator/]
          deny: *project
        # The recorder is out of the console's reach: this list is closed, since
        # whatever these folders may import is among them, or in a rule above.
        console:
          list-mode: lax
          files:
            - "**/internal/operator/{attention,casework,console,export,forwarding,when}/**"
            - "**/internal/store/{backoffice,cases,checkouts,feed}/**"
            - "**/internal/store/*.go"
            - "!$test"
          allow:
            - *base
            - *payload
            - github.com/allscalereceiver/allscale-receiver/internal/store$
            - github.com/allscalereceiver/allscale-receiver/internal/store/backoffice
            - github.com/allscalereceiver/allscale-receiver/internal/store/cases
            - github.com/allscalereceiver/allscale-receiver/internal/store/checkouts
            - github.com/allscalereceiver/allscale-receiver/internal/store/feed
            - github.com/allscalereceiver/allscale-receiver/internal/operator/attention
            - github.com/allscalereceiver/allscale-receiver/internal/operator/casework
            - github.com/allscalereceiver/allscale-receiver/internal/operator/export
            - github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding
            - github.com/allscalereceiver/allscale-receiver/internal/operator/when
          deny: [{pkg: github.com/allscalereceiver/allscale-receiver/internal/, desc: the console must not reach the recorder}]
        history:
          files: ["**/e2e/history/**"]
          deny: [{pkg: github.com/allscalereceiver/allscale-receiver/, desc: the validators share no code with the product}]
        outbound-not-recorder:
          files: ["**/internal/outbound/**", "!$test"]
          deny: [{pkg: github.com/allscalereceiver/allscale-receiver/internal/store/record, desc: the way out writes no payment}]
        only-store-speaks-sql:
          files: ["**/internal/{inbound,outbound,operator,service}/**", "**/cmd/**", "!$test"]
          deny: [{pkg: github.com/jackc/pgx, desc: ask a package of the store}]
        operator-not-webhook:
          files: ["**/internal/operator/**", "!$test"]
          deny: [{pkg: github.com/allscalereceiver/allscale-receiver/internal/inbound/webhook, desc: only the service wires the public routes}]
        service:
          list-mode: lax
          files: ["**/internal/service/**", "!$test"]
          allow: [*base, *verify, *payload, *nonce, *allscale, *store, *inbound, *outbound, *operator]
          deny: *project
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gosec:
      excludes:
        - G104 # errcheck's job
        # Files and programs are named by the operator, or by a test.
        - G204
        - G304
        - G702
        - G703
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests make up secrets, use seeded randomness, and misspell on purpose.
      - path: _test\.go
        linters: [gosec]
      - path: _test\.go
        linters: [misspell]
        text: FOWARD|payed
      # The example calls the addresses in its own settings.
      - path: examples/
        text: G704

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/allscalereceiver/allscale-receiver]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
