GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)

LINT_VERSION := v2.15.0
CROSS        := darwin-arm64 windows-amd64 freebsd-amd64 linux-mipsle
PLATFORMS    := linux-amd64 linux-arm64 linux-armv7 linux-mipsle \
                darwin-amd64 darwin-arm64 windows-amd64 windows-arm64
ROUTERS      := mips:mips_24kc mipsle:mipsel_24kc armv7:arm_cortex-a7_neon-vfpv4,arm_cortex-a9 \
                arm64:aarch64_cortex-a53,aarch64_generic
NFPM         ?= $(GO) run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
ROUTER_SIZE  := 2200000

# Go turns cgo off where it finds no C compiler, and refuses -race where it has none.
RACE ?= $(shell [ "$$($(GO) env CGO_ENABLED)" = 1 ] && $(GO) list -race . >/dev/null 2>&1 && echo -race)

.PHONY: build test test-long compat lint cross sim bench router test-ports test-wifi dist clean

build:
	CGO_ENABLED=0 $(GO) build -o bin/ ./cmd/...

# Most tests wait more than they compute, so more of them run at once than there are cores.
TEST      := $(GO) run ./internal/testbed/testreport $(GO) test -json -timeout 15m -parallel 4
COMPAT    := ./integration/compat
SIMULATOR := ./internal/sim ./membership
all-but    = $$($(GO) list ./... | grep -vxF "$$($(GO) list $(1))")

# Without cgo, the tests and the commands that they build share one compilation.
test:
	@CGO_ENABLED=0 $(TEST) -short -vet off $(call all-but,$(COMPAT))

# Every test, the quick ones too. A simulated run has one goroutine, so the race detector would only make it ten times slower.
test-long:
	@[ -n "$(RACE)" ] || echo "Testing without the race detector, which needs a C compiler and a 64-bit machine."
	$(TEST) $(SIMULATOR)
	@$(TEST) $(RACE) $(call all-but,$(SIMULATOR) $(COMPAT))

# Go's cache of results does not see the programs that the guards build.
compat:
	CGO_ENABLED=0 $(TEST) -count 1 $(COMPAT)

lint:
	@files=$$(gofmt -l .) && [ -z "$$files" ] || { echo "gofmt would change: $$files"; exit 1; }
	$(GO) vet ./...
	$(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION) run ./...
	$(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION) run --build-tags router ./apps/chat/internal/http ./apps/chat/internal/limits

# Three other systems and one 32-bit machine. Nothing is kept, so nothing is optimized.
cross:
	@set -e; for platform in $(CROSS); do \
		echo "go build for $$platform"; \
		CGO_ENABLED=0 GOOS=$${platform%-*} GOARCH=$${platform#*-} $(GO) build -gcflags='all=-N -l -dwarf=false' ./...; \
	done

# The router build for big-endian MIPS, which must fit its flash, and the tests of the code that only it has.
router:
	CGO_ENABLED=0 GOOS=linux GOARCH=mips GOMIPS=softfloat $(GO) build -tags router -trimpath -ldflags '-s -w' -o bin/clique-router-mips ./cmd/clique
	@size=$$(xz -9 <bin/clique-router-mips | wc -c); echo "$$size bytes under xz, of $(ROUTER_SIZE)"; [ $$size -gt 0 ] && [ $$size -le $(ROUTER_SIZE) ]
	@CGO_ENABLED=0 $(TEST) -short -tags router ./apps/chat/internal/http ./apps/chat/internal/web
	@CGO_ENABLED=0 $(TEST) -tags router -run Router ./cmd/clique

# Other systems and processors, emulated. Each script says what it needs.
test-ports:
	integration/ports/room.sh
	integration/ports/wine.sh
	integration/ports/router.sh

# Rooms over Linux's own Wi-Fi stack, in an emulated guest. WIFI takes flags, such as -only batman.
test-wifi:
	$(GO) run ./integration/wifi $(WIFI)

sim:
	$(GO) test ./internal/sim -run TestSwarm -seeds 300000 -timeout 0
	$(GO) test ./apps/jitterbug ./apps/leader ./apps/register ./state -run Swarm -seeds 1000 -timeout 0

bench:
	$(GO) run ./integration/bench

# Archives, Debian packages and OpenWrt packages.
dist:
	GO="$(GO)" NFPM="$(NFPM)" VERSION="$(VERSION)" PLATFORMS="$(PLATFORMS)" ROUTERS="$(ROUTERS)" contrib/dist.sh

clean:
	rm -rf bin dist
