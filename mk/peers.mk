# Runs on other kernels, and against other people's cores. Open5GS and srsRAN must be installed already.

GUEST_NEEDS := qemu-system-x86_64=qemu-system-x86 busybox=busybox-static modprobe=kmod \
	$(if $(FIRELANE_KERNEL),,$(or $(firstword $(wildcard /boot/vmlinuz-6.1.*)),/boot/vmlinuz-6.1)=linux-image-amd64)
KERNEL_TESTS ?= ./dataplane/...

.PHONY: test-kernels testbed-open5gs testbed-srsran

test-kernels: ## Run the kernel tests on Debian's 6.1 under QEMU (KERNEL_TESTS, RUN, SKIP, V=1)
	@scripts/need.sh $(TEST_NEEDS) $(GUEST_NEEDS)
	$(GO) run ./testbed/kernels -run '$(RUN)' -skip '$(SKIP)' $(if $(V),-v) $(KERNEL_TESTS)

OPEN5GS_TEST = FIRELANE_BIN=$(CURDIR)/bin/firelane FIRELANE_REQUIRE_KERNEL=1 FIRELANE_REQUIRE_PEERS=1 \
	$(GO) test -C testbed/open5gs -count=1 -timeout 20m -v

testbed-open5gs: build ## Enforce beside an installed Open5GS, found on PATH or in OPEN5GS_BIN (RUN)
	$(OPEN5GS_TEST) -run '$(RUN)'

testbed-srsran: ## Enforce beside an installed srsRAN 4G, found on PATH or in SRSRAN_BIN, under QEMU (RUN)
	@scripts/need.sh $(GUEST_NEEDS) cc=gcc
	PATH="$(if $(SRSRAN_BIN),$(abspath $(SRSRAN_BIN)):)$$PATH" \
		$(GO) run ./testbed/kernels -v -timeout 30m -run '$(RUN)' ./testbed/srsran
