NFPM_VERSION := 2.48.0
ARCHES ?= amd64 arm64

.PHONY: package test-package test-systemd

package: build ## Write a .deb, an .rpm and a tarball to dist/ (ARCHES, by default amd64 arm64)
	@VERSION='$(VERSION)' LDFLAGS='$(LDFLAGS)' NFPM_VERSION=$(NFPM_VERSION) packaging/build.sh $(ARCHES)

test-package: ARCHES = $(shell $(GO) env GOHOSTARCH)
test-package: package ## Install, run, upgrade and remove the packages in a throw-away root
	@scripts/need.sh $(TEST_NEEDS) rpm=rpm systemd-analyze=systemd
	FIRELANE_DIST=$(CURDIR)/dist FIRELANE_BIN=$(CURDIR)/bin/firelane FIRELANE_REQUIRE_KERNEL=1 $(GO) test -count=1 -v ./packaging

test-systemd: ARCHES = amd64
test-systemd: package ## Take the .deb through its life under a real systemd, in QEMU
	@scripts/need.sh $(GUEST_NEEDS) debootstrap=debootstrap mke2fs=e2fsprogs
	packaging/testdata/boot.sh
