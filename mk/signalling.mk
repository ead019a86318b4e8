# Benchmarks of learning. They need root.

SIGNALLING_DURATION ?= 60s
SIGNALLING_BEARERS ?= 100000
SIGNALLING_BENCH = FIRELANE_BIN=$(CURDIR)/bin/firelane FIRELANE_REQUIRE_KERNEL=1 \
	$(GO) test ./control/internal/signalling/live -run '^$$' -timeout 30m -signalling.bearers $(SIGNALLING_BEARERS)

.PHONY: bench-signalling

bench-signalling: build ## Time learning: accept to enforcement, and 20,000 messages a second (SIGNALLING_DURATION, SIGNALLING_BEARERS)
	$(SIGNALLING_BENCH) -bench AcceptToEnforcement -benchtime 3000x
	$(SIGNALLING_BENCH) -bench Rate -benchtime 1x -signalling.duration $(SIGNALLING_DURATION)
