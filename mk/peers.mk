# Runs on other kernels, and against other people's cores. Open5GS and srsRAN must be installed already.

GUEST_NEEDS := qemu-system-x86_64=qemu-system-x86 busybox=busybox-static modprobe=kmod \
	$(if $(FIRELANE_KERNEL),,$(or $(firstword $(wildcard /boot/vmlinuz-6.1.*)),/boot/vmlinuz-6.1)=linux-image-amd64)
KERNEL_TESTS ?= ./dataplane/...

.PHONY: test-kernels

test-kernels: ## Run the kernel tests on Debian's 6.1 under QEMU (KERNEL_TESTS, RUN, SKIP, V=1)
	@scripts/need.sh $(TEST_NEEDS) $(GUEST_NEEDS)
	$(GO) run ./testbed/kernels -run '$(RUN)' -skip '$(SKIP)' $(if $(V),-v) $(KERNEL_TESTS)
