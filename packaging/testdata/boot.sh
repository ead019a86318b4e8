#!/bin/bash
# Boots a fresh Debian 12 under QEMU, with systemd as its first process and no network, and runs
# systemd.sh there on the .deb in dist/. `make test-systemd` runs it.
set -euo pipefail
cd "$(dirname "$0")"
kernel=$(printf '%s\n' /boot/vmlinuz-6.1.*[0-9]-amd64 | sort -V | tail -1)
release=${kernel#*vmlinuz-}
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root

debootstrap --variant=minbase --include=systemd-sysv,udev,dbus,iproute2,kmod,socat bookworm "$root" >/dev/null
mkdir -p "$root/lib/modules"
cp -a "/lib/modules/$release" "$root/lib/modules"
cp ../../dist/firelane_*_amd64.deb "$root/root/firelane.deb"
cp systemd.sh "$root/root"
mke2fs -q -t ext4 -d "$root" "$work/disk" 3G

timeout --foreground 20m nice qemu-system-x86_64 -accel tcg -cpu Nehalem -m 2G -nodefaults -nic none -display none -no-reboot \
	-kernel "$kernel" -initrd "/boot/initrd.img-$release" -drive "file=$work/disk,format=raw,if=virtio,cache=unsafe" -serial stdio \
	-append "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off no_timer_check systemd.run=/root/systemd.sh" </dev/null | tee "$work/console"
grep -q '== all passed' "$work/console"
