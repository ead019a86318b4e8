.PHONY: bench

bench: build ## Measure every speed target and write docs/performance.md (ONLY, EUPF, EUPF_BUILD, OPEN5GS_BIN)
	FIRELANE_BIN=$(CURDIR)/bin/firelane $(GO) run ./bench -only '$(ONLY)' -eupf '$(EUPF)' -eupf-build '$(EUPF_BUILD)'
