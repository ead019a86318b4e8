# The portal is served as it is written. Only its type check needs Node, and only its tests a browser.

TYPESCRIPT_VERSION := 7.1.2
TYPESCRIPT := .tools/typescript-$(TYPESCRIPT_VERSION)
TEST_NEEDS += chromium=chromium

.PHONY: lint-portal demo-portal

lint: lint-portal

lint-portal: ## Check the types of the portal's scripts
	@scripts/need.sh node=nodejs npm=npm
	@test -x $(TYPESCRIPT)/node_modules/.bin/tsc || \
		npm install --prefix $(TYPESCRIPT) --no-save --no-audit --no-fund --ignore-scripts typescript@$(TYPESCRIPT_VERSION)
	$(TYPESCRIPT)/node_modules/.bin/tsc --checkJs --strict --noEmit --project control/internal/portal

demo-portal: build ## Keep a flooded site running behind the portal
	bin/firelane demo --portal
