# The PCRF's benchmark. Its runs against a real Open5GS are `make testbed-open5gs RUN=PCRF`.

PCRF_SESSIONS ?= 100000
PCRF_DURATION ?= 30s

.PHONY: bench-pcrf

bench-pcrf: ## Time 2,000 Gx session starts a second (PCRF_SESSIONS, PCRF_DURATION)
	$(GO) test ./control/internal/pcrf -run '^$$' -bench SessionStarts -benchtime 1x -timeout 30m \
		-pcrf.sessions $(PCRF_SESSIONS) -pcrf.duration $(PCRF_DURATION)
