#!/bin/bash
# Prints the path of the go command, also when sudo has taken it off PATH.
set -u

command -v go && exit

home=$(getent passwd "${SUDO_USER:-$(id -un)}" | cut -d: -f6)
# Within each pattern the newest version comes first.
for pattern in "${GOROOT:-/usr/local/go}" /usr/local/go "$home/sdk/go*" "$home/.local/go" "$home/go" "$home/.go" \
	"$home/.local/share/mise/installs/go/*" "$home/.asdf/installs/golang/*/go" \
	/opt/go /snap '/usr/lib/go-*' /usr/lib/go; do
	while read -r candidate; do
		[[ -x $candidate ]] && echo "$candidate" && exit
	done < <(compgen -G "$pattern/bin/go" | sort -rV)
done

echo "Go was not found. Install it from https://go.dev/dl/, or name it: make GO=/path/to/go" >&2
exit 1
