#!/bin/bash
# Runs the given version of golangci-lint, which it builds into .tools/ unless it is on PATH.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$1
PATH=$PWD/.tools:$PATH
if [[ $(golangci-lint version --short 2>/dev/null) != ?(v)"$version" ]]; then
	echo "Building golangci-lint $version"
	GOBIN=$PWD/.tools "${GO:-go}" install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
	hash -r
fi
golangci-lint run ./...
