#!/bin/bash
# Installs the Debian packages that are lacking. Each argument is command=package or /file=package.
set -euo pipefail

lacking=()
for need in "$@"; do
	proof=${need%%=*}
	[[ $proof == /* && -e $proof ]] || command -v "$proof" >/dev/null || lacking+=("${need#*=}")
done
((${#lacking[@]})) || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Install what Debian calls ${lacking[*]}, then try again." >&2
	exit 1
fi
if ((EUID != 0)); then
	echo "Run this with sudo, or first: sudo apt-get install ${lacking[*]}" >&2
	exit 1
fi

echo "Installing ${lacking[*]}"
export DEBIAN_FRONTEND=noninteractive
# One unreachable source fails the update, though the packages may be in another.
apt-get update -qq || true
apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=300 "${lacking[@]}" >/dev/null
