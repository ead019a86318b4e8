#!/bin/sh
set -e

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi

# The roster and the history may be records that must be kept, so even a purge leaves them.
if [ "$1" = purge ] && [ -d /var/lib/firelane ] && ! rmdir /var/lib/firelane 2>/dev/null; then
	echo "firelane: /var/lib/firelane holds the roster and the history, and was left"
fi
