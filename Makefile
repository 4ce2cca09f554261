# A tag v1.2.3 gives the version 1.2.3.
VERSION ?= $(shell (git describe --tags --match 'v*' 2>/dev/null || echo "v0.0.0+git.$$(git rev-parse --short HEAD 2>/dev/null || echo 0)") | cut -c2- | tr - +)
GOARCH ?= $(shell go env GOARCH)
FUZZTIME ?= 5m
BENCH ?= Serve|Publish

NFPM_VERSION = v2.48.0
LINT_VERSION = v2.15.0
NFPM ?= bin/nfpm
LINTER ?= bin/golangci-lint

BUILD = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X viewmerge/internal/sys/version.release=$(VERSION)'
# The helper for HSMs needs a C compiler. For another architecture, set CC to a cross compiler.
BUILD_HELPER = CGO_ENABLED=1 go build -trimpath -ldflags '-s -w'
STAGE = dist/stage
FUZZ_TARGETS = internal/dns/wire:FuzzMessage internal/dns/wire:FuzzQuery merge:FuzzMerge internal/dns/validate:FuzzJudge internal/zone/zonefile:FuzzLoad internal/zone/zonefile:FuzzReader internal/zone/zonefile:FuzzWriter internal/zone/transfer:FuzzIXFR internal/resolve/resolver:FuzzUpstream internal/sign/ksr:FuzzParse internal/transport/listen:FuzzProxyHeader

INTEGRATION = ./test/interop ./test/install ./test/hsm ./test/compat ./test/layout
# The race detector is left out where all runs on one goroutine, or in a binary that is built without it.
RACE = $(shell go list ./... | grep -Ev '^viewmerge/(test|merge|internal/dns/(denial|rdata|wire))(/|$$)')

.PHONY: viewmerge viewmerge-pkcs11 lint integration race thorough fuzz bench pgo deb dist

viewmerge:
	$(BUILD) -o $@ ./cmd/viewmerge

viewmerge-pkcs11:
	$(BUILD_HELPER) -o $@ ./cmd/viewmerge-pkcs11

bin/nfpm: Makefile
	GOARCH= GOBIN="$(CURDIR)/bin" go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

bin/golangci-lint: Makefile
	GOBIN="$(CURDIR)/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

lint: $(LINTER)
	$(LINTER) run --build-tags integration,thorough
	$(LINTER) run --build-tags portable ./internal/sys/udp/... ./proxy/... ./test/dnstest/...

# These packages mostly wait, so more of them run at once than there may be cores.
integration: $(NFPM)
	PATH="$(CURDIR)/bin:$$PATH" go test -tags integration -count=1 -p=3 -timeout=20m $(INTEGRATION)

race:
	go test -race -pgo=off -vet=off $(RACE)
	go test -race -pgo=off -vet=off -tags portable ./proxy ./views ./internal/resolve/forwarder

thorough:
	go test -tags thorough -count=1 -timeout=3h ./...
	set -e; for platform in $$(cat test/layout/testdata/platforms.txt); do \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} go vet -pgo=off -tags integration ./...; \
	done
	$(MAKE) fuzz

# By default each new input is minimised for up to a minute, in which nothing is fuzzed.
fuzz:
	set -e; for target in $(FUZZ_TARGETS); do go test "./$${target%:*}" -run '^$$' -fuzz "$${target#*:}" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x; done

bench:
	VIEWMERGE_REQUIRE_TOOLS=1 go test -tags integration ./test/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

pgo:
	VIEWMERGE_REQUIRE_TOOLS=1 go test -tags integration ./test/bench -run '^$$' -bench Profile -benchtime 1x -trimpath -o bin/bench.test -cpuprofile "$(CURDIR)/cmd/viewmerge/default.pgo"

deb: $(NFPM)
	rm -rf $(STAGE)
	GOARCH= $(BUILD) -o $(STAGE)/native ./cmd/viewmerge
	GOOS=linux GOARCH=$(GOARCH) $(BUILD) -o $(STAGE)/viewmerge ./cmd/viewmerge
	GOOS=linux GOARCH=$(GOARCH) $(BUILD_HELPER) -o $(STAGE)/viewmerge-pkcs11 ./cmd/viewmerge-pkcs11
	$(STAGE)/native man $(STAGE)/man/man1
	packaging/manpages $(STAGE)/man/man5 '$(VERSION)'
	gzip -9n $(STAGE)/man/*/*
	set -e; for shell in bash zsh fish; do $(STAGE)/native completion $$shell > $(STAGE)/completion.$$shell; done
	packaging/licenses > $(STAGE)/copyright
	GOARCH=$(GOARCH) VERSION=$(VERSION) $(NFPM) package --config packaging/nfpm.yaml --packager deb --target dist/
	rm -rf $(STAGE)

dist:
	set -e; for arch in amd64 arm64; do \
		name=viewmerge_$(VERSION)_linux_$$arch; \
		mkdir -p dist/$$name/testdata; \
		GOOS=linux GOARCH=$$arch $(BUILD) -o dist/$$name/viewmerge ./cmd/viewmerge; \
		if [ linux/$$arch = "$$(go env GOHOSTOS)/$$(go env GOHOSTARCH)" ]; then \
			GOOS=linux GOARCH=$$arch $(BUILD_HELPER) -o dist/$$name/viewmerge-pkcs11 ./cmd/viewmerge-pkcs11; \
		else echo "$$name has no viewmerge-pkcs11; run make dist on such a machine to get one"; fi; \
		cp -r README.md CONTRIBUTING.md config.toml.example docs packaging/*.service dist/$$name/; \
		cp testdata/example.* dist/$$name/testdata/; \
		packaging/licenses > dist/$$name/LICENSE; \
		tar -C dist --owner=0 --group=0 -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
