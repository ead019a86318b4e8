.PHONY: test-pure

test-pure: ## Run the tests that need no root
	scripts/test.sh --pure
