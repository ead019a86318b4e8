#!/bin/sh
# dpkg gives "configure" and any earlier version; rpm gives how many versions are now installed.
set -e

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi

case "$1:${2:-}" in
configure: | 1:)
	echo "Next: sudo firelane init --downlink RATE --uplink RATE, then sudo systemctl enable --now firelane"
	;;
configure:* | [2-9]:)
	# The old programs go on enforcing until the new process swaps them, and also if it fails.
	if [ -d /run/systemd/system ]; then
		systemctl try-restart firelane.service ||
			echo "firelane: the new release did not start, and the old programs are still enforcing: see journalctl -u firelane" >&2
	else
		echo "Restart any running firelane to finish the upgrade. Enforcement goes on meanwhile."
	fi
	;;
esac
