#!/bin/sh
# Only a removal detaches: dpkg then gives "remove", and rpm the 0 versions that will be left.
set -e

case "$1" in
remove | 0) ;;
*) exit 0 ;;
esac

if [ -d /run/systemd/system ]; then
	systemctl disable --now firelane.service || true
else
	rm -f /etc/systemd/system/multi-user.target.wants/firelane.service
fi

# The config may be gone or faulty, or name another directory than it did at the last start.
if [ -f /var/lib/firelane/kernel.json ]; then
	/usr/bin/firelane detach --stop --state-dir /var/lib/firelane || failed=yes
fi
config=/etc/firelane/firelane.yaml
if [ -f $config ] && ! grep -qx 'state_dir: /var/lib/firelane' $config; then
	/usr/bin/firelane detach --stop >/dev/null || failed=yes
fi

# A package that cannot be removed would be no help.
if [ -n "${failed:-}" ]; then
	echo "firelane: if anything is still attached, it lasts until a reboot or firelane detach --state-dir DIR" >&2
fi
