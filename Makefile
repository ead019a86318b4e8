# `make help` lists the targets. Each installs what it lacks, which on Debian needs sudo.

# sudo resets PATH, so Go is looked for in the usual places too.
GO := $(or $(GO),$(shell scripts/find-go.sh),go)
export PATH := $(if $(findstring /,$(GO)),$(dir $(GO)):)$(PATH):/usr/sbin:/sbin
export CGO_ENABLED := 0
export GO

VERSION ?= $(or $(patsubst v%,%,$(shell git describe --tags --always --dirty 2>/dev/null)),unknown)
LDFLAGS = -s -w -X main.version=$(VERSION)
PREFIX ?= /usr/local
LINT_VERSION := 2.15.0

# What a job needs, as command=package or /file=package. Files in mk/ may add to these.
TEST_NEEDS := tc=iproute2 ethtool=ethtool tshark=tshark wireguard-go=wireguard-go wg=wireguard-tools
GENERATE_NEEDS := clang-14=clang-14 llvm-strip-14=llvm-14 clang=clang llvm-strip=llvm \
	/usr/include/bpf/bpf_helpers.h=libbpf-dev /usr/include/linux/bpf.h=linux-libc-dev

.DEFAULT_GOAL := build
.PHONY: help build install demo test testbed lint generate check-generated clean
# Measurements must not share the cores with a compiler.
.NOTPARALLEL:

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-20s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

build: ## Build bin/firelane, which needs only Go
	$(GO) build -buildvcs=false -ldflags '$(LDFLAGS)' -o bin/firelane ./cmd/firelane

install: build ## Copy the binary to PREFIX/bin, by default /usr/local/bin
	install -D -m 755 bin/firelane $(DESTDIR)$(PREFIX)/bin/firelane

demo: build ## Flood a site in throw-away namespaces, without Firelane and with it
	bin/firelane demo

test: build ## Run every test, as root
	@scripts/need.sh $(TEST_NEEDS)
	FIRELANE_BIN=$(CURDIR)/bin/firelane scripts/test.sh

testbed: build ## Run the traffic tests at full length, and print each target beside its figure
	@scripts/need.sh $(TEST_NEEDS)
	FIRELANE_BIN=$(CURDIR)/bin/firelane FIRELANE_REQUIRE_KERNEL=1 \
		$(GO) test -C testbed/e2e -count=1 -timeout 60m -run '$(RUN)' -full

lint: ## Run go vet and golangci-lint
	$(GO) vet ./...
	scripts/lint.sh $(LINT_VERSION)

generate: ## Compile the packet programs in bpf/ again, which needs clang 14
	@scripts/need.sh $(GENERATE_NEEDS)
	$(GO) generate ./...

check-generated: ## Fail if a generated file is stale
	@scripts/need.sh git=git
	scripts/unchanged-by.sh $(MAKE) --no-print-directory generate

clean: ## Remove what was built
	rm -rf bin dist .tools

-include mk/*.mk
