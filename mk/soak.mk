DURATION ?= 30m

.PHONY: soak

soak: build ## Run attaches, handovers, emergencies and floods, and say whether memory levels off (DURATION, 30m)
	FIRELANE_BIN=$(CURDIR)/bin/firelane $(GO) run ./testbed/soak -duration $(DURATION)
