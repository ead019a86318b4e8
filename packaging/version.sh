#!/bin/bash
# Prints a version that dpkg and rpm accept, and that sorts as releases do, for what `git describe` gave.
set -euo pipefail

version=${1#v}
if [[ ! $version =~ ^[0-9]+\.[0-9] ]]; then
	# There is no tag. The commit's time makes each later build an upgrade.
	time=$(TZ=UTC git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S 2>/dev/null) || time=$(date -u +%Y%m%d%H%M%S)
	version="0.0.0+$time.$version"
fi
# Commits after a tag sort after it, and a pre-release such as -rc1 before it.
sed -E 's/-([0-9]+-g[0-9a-f]+)/+\1/; s/^([0-9.]+)-dirty/\1+dirty/; s/^([0-9.]+)-/\1~/; s/[^0-9A-Za-z.+~]/./g' <<<"$version"
