#!/bin/bash
# Runs every test, or with --pure those that need no root. Other arguments go to `go test`.
set -euo pipefail
cd "$(dirname "$0")/.."
go=${GO:-go}

only_pure=
if [[ ${1:-} == --pure ]]; then
	only_pure=yes
	shift
elif ((EUID != 0)); then
	echo "The tests load programs into the kernel: run sudo make test. Without root, make test-pure runs the rest." >&2
	exit 1
fi

# A kernel test that cannot run fails instead of skipping, and property tests repeat themselves.
export FIRELANE_REQUIRE_KERNEL=1
export RAPID_SEED=${RAPID_SEED:-1}

# Packages that make namespaces send real traffic, so each gets the machine to itself.
pure=() timed=()
while read -r package imports; do
	if [[ $imports =~ /(internal/lab|testbed) ]]; then timed+=("$package"); else pure+=("$package"); fi
done < <("$go" list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{.ImportPath}} {{.TestImports}} {{.XTestImports}}{{end}}' ./...)

[[ -z $only_pure ]] || exec "$go" test "$@" "${pure[@]}"

# Compile everything now, on all cores, and not between the timed packages.
"$go" list -export -deps -test ./... >/dev/null

status=0
"$go" test -count=1 "$@" "${pure[@]}" || status=1
"$go" test -count=1 -p 1 -timeout 20m "$@" "${timed[@]}" || status=1
exit $status
