VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS = -s -w -X main.stampedVersion=$(VERSION)

# Tools are pinned here and built into bin/, so that they stay out of go.mod.
GOLANGCI_LINT = bin/golangci-lint-v2.15.0/golangci-lint
HELM = bin/helm-v4.3.2/helm
GORELEASER = bin/goreleaser-v2.17.0/goreleaser
NFPM = bin/nfpm-v2.48.0/nfpm
ACTIONLINT = bin/actionlint-v1.7.12/actionlint
GOVULNCHECK = bin/govulncheck-v1.10.0/govulncheck
install_tool = GOBIN="$(CURDIR)/$(@D)" go install $(1)@$(lastword $(subst -, ,$(@D)))

# Tests start real servers, so a cached result would prove nothing.
GO_TEST = go test -count=1 -timeout=20m
# All packages share one Postgres and one Redis.
WITH_SERVERS = go run ./tools/testservers
tests_tagged = ^($(shell grep -l '^//go:build $(1)' e2e/*.go | xargs grep -ho '^func Test[A-Za-z0-9]*' | cut -c6- | paste -sd '|' -))$$
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
FUZZ_TIME ?= 3m
# How many histories make crash runs, from which seed on, and of how many operations.
CRASH_ROUNDS ?= 50
CRASH_SEED ?= 1
CRASH_OPERATIONS ?= 4000
# With failover, every fault is one.
CRASH_MODE ?= all

# The last release, and those before it. The data and the binary of each must go on working.
RELEASED = 1ccee29
RELEASES = 72b6a1a 42256df $(RELEASED)

.PHONY: run build generate test test-slow test-upgrade test-examples lint test-deploy test-browser test-image test-package crash catch judge fuzz bench dist check-reproducible check-release vulncheck help

run: build ## Run on a private Postgres and Redis, installing them if need be
	@scripts/install postgres redis || echo "Going on without what could not be installed."
	@exec bin/receiver dev

build: ## Build bin/receiver
	CGO_ENABLED=0 go build -trimpath -ldflags "$(LDFLAGS)" -o bin/receiver ./cmd/receiver

generate: ## Rewrite the unreleased migrations from the schema's files, and the manual's table of cases
	go run ./tools/generate

test: ## Run the tests, installing the servers that they start
	@scripts/install postgres redis nginx cc
	GORACE=atexit_sleep_ms=0 $(WITH_SERVERS) $(GO_TEST) -race ./...

test-slow: $(RELEASES:%=bin/receiver-%) ## Run what needs a real process or real time: signals, failovers, restores, random histories
	@scripts/install postgres redis caddy nginx pgbouncer cc
	$(GO_TEST) -race -parallel=6 -tags slow ./e2e -run '$(call tests_tagged,slow)'

test-upgrade: $(RELEASES:%=bin/receiver-%) ## Check today's build against each release, and its data
	@scripts/install postgres redis cc
	$(GO_TEST) -race -tags upgrade ./e2e -run '$(call tests_tagged,upgrade)' -releases="$(RELEASES)"

test-examples: ## Run the example shops against a real receiver, and completion in each shell
	@scripts/install postgres redis node npm python3 curl bash zsh fish
	cd examples/shop-node && npm ci --no-audit --no-fund --ignore-scripts && npm run check
	$(GO_TEST) -v -parallel=6 -tags examples ./e2e -run '$(call tests_tagged,examples)'

lint: $(GOLANGCI_LINT) $(ACTIONLINT) ## Run go vet and golangci-lint on all code, and actionlint
	go vet -tags browser,examples,slow,upgrade ./...
	$(GOLANGCI_LINT) run ./...
	cd deploy && go vet ./... && ../$(GOLANGCI_LINT) run ./...
	cd deploy/oldest && go vet ./... && ../../$(GOLANGCI_LINT) run ./...
	$(ACTIONLINT)

test-deploy: build $(HELM) ## Check the Helm chart, compose file, alerts and dashboard
	@scripts/install promtool
	cd deploy && PATH="$(CURDIR)/$(dir $(HELM)):$$PATH" $(GO_TEST) ./...
	cd deploy/oldest && $(GO_TEST) ./...

test-browser: ## Use the console in headless Chromium; SCREENSHOTS=folder keeps pictures
	@scripts/install postgres redis chromium
	$(GO_TEST) -tags browser -run Browser ./e2e

test-image: build ## Build and run the Dockerfile with buildah, on stand-in base images (as root)
	@scripts/install buildah
	scripts/test-image

test-package: ## Install the Debian package in a bare Debian, and follow the manual (as root)
	@scripts/install debootstrap
	$(MAKE) dist PLATFORMS=linux/$(shell go env GOARCH)
	scripts/test-package dist/*.deb

crash: build $(RELEASES:%=bin/receiver-%) ## Check the promises on CRASH_ROUNDS random histories
	@scripts/install postgres redis
	$(GO_TEST) -timeout=12h -parallel=4 -v -tags slow -run TestRandomHistories ./e2e -receiver="$(CURDIR)/bin/receiver" \
		-seed=$(CRASH_SEED) -seeds=$(CRASH_ROUNDS) -operations=$(CRASH_OPERATIONS) $(if $(filter failover,$(CRASH_MODE)),-only-failovers)

catch: $(RELEASES:%=bin/receiver-%) ## Bring back old faults in a copy, and show that the random histories catch each
	@scripts/install postgres redis
	scripts/catch

judge: ## Judge the saved history HISTORY again, with no servers
	$(GO_TEST) ./e2e/history -run TestASavedHistory -history="$(abspath $(or $(HISTORY),$(error give HISTORY=histories/seed-N.json)))"

fuzz: ## Run each fuzz target for FUZZ_TIME
	@scripts/install postgres redis
	scripts/fuzz $(FUZZ_TIME)

bench: build bin/receiver-$(RELEASED) ## Measure against a plain receiver and the last release; BENCH="--help" lists the options
	@scripts/install postgres redis cc
	go test -run '^$$' -bench . -benchmem ./internal/verify ./internal/payload
	CGO_ENABLED=0 go build -o bin/bench ./bench
	bin/bench --beside bin/receiver-$(RELEASED) $(BENCH)

dist: $(NFPM) ## Build archives for Linux and macOS, and Debian packages, into dist/
	scripts/dist "$(VERSION)" "$(LDFLAGS)" "$(NFPM)" $(PLATFORMS)

check-reproducible: $(NFPM) ## Build the last commit twice, and compare the bytes
	scripts/check-reproducible "$(abspath $(NFPM))" $(PLATFORMS)

vulncheck: $(GOVULNCHECK) ## Look for known vulnerabilities in the code that is called
	$(GOVULNCHECK) ./cmd/receiver

check-release: $(GORELEASER) ## Build a GoReleaser snapshot into dist/, publishing nothing
	$(GORELEASER) release --snapshot --clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-14s %s\n", $$1, $$2 }' Makefile

bin/receiver-%:
	@git cat-file -e $* || git fetch --unshallow
	source=$$(mktemp -d) && git archive $* | tar -x -C "$$source" && \
		go build -C "$$source" -o "$(CURDIR)/$@" ./cmd/receiver; built=$$?; rm -rf "$$source"; exit $$built

$(GOLANGCI_LINT):
	$(call install_tool,github.com/golangci/golangci-lint/v2/cmd/golangci-lint)

$(ACTIONLINT):
	$(call install_tool,github.com/rhysd/actionlint/cmd/actionlint)

$(HELM):
	$(call install_tool,helm.sh/helm/v4/cmd/helm)

$(GORELEASER):
	$(call install_tool,github.com/goreleaser/goreleaser/v2)

$(NFPM):
	$(call install_tool,github.com/goreleaser/nfpm/v2/cmd/nfpm)

$(GOVULNCHECK):
	$(call install_tool,golang.org/x/vuln/cmd/govulncheck)
