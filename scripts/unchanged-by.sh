#!/bin/bash
# Runs a command, and fails if it changed, added or removed a file that git does not ignore.
set -euo pipefail
cd "$(dirname "$0")/.."

checksums() {
	git ls-files -z --cached --others --exclude-standard | sort -zu |
		while IFS= read -r -d '' file; do
			[[ ! -f $file ]] || printf '%s\0' "$file"
		done | xargs -0 sha256sum
}

before=$(checksums)
"$@"
after=$(checksums)
if [[ $before != "$after" ]]; then
	echo "These files were stale, and have been made again. Commit them:" >&2
	printf '%s\n' "$before" "$after" | sort | uniq -u | cut -c 67- | sort -u | sed 's/^/  /' >&2
	exit 1
fi
