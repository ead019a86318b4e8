#!/bin/bash
# Installs, runs, upgrades and removes a package in an overlay of the host's root. The test gives it
# mount, network and PID namespaces of its own.
set -euo pipefail
format=$1

if [[ $2 != inside ]]; then
	mount -t tmpfs tmpfs "$2"
	mkdir "$2"/{upper,work,root}
	root=$2/root
	mount -t overlay overlay -o "lowerdir=/,upperdir=$2/upper,workdir=$2/work" "$root"
	mount -t proc proc "$root/proc"
	mount -t sysfs sysfs "$root/sys"
	mount --rbind /dev "$root/dev"
	mount -t tmpfs tmpfs "$root/run"
	mount -t tmpfs tmpfs "$root/tmp"
	rm -rf "$root"/{etc,var/lib}/firelane "$root/var/lib/man-db/auto-update"
	cp "$0" "$root/tmp/life.sh"
	if [[ $format == deb ]]; then pattern="*_$(dpkg --print-architecture).deb"; else pattern="*.$(uname -m).rpm"; fi
	cp "$FIRELANE_DIST"/$pattern "$root/tmp/firelane.$format"
	mkdir "$root/tmp/old"
	cd "$root"
	pivot_root . tmp/old
	umount -l /tmp/old
	exec /tmp/life.sh "$format" inside
fi

PATH=/usr/sbin:/usr/bin:/sbin:/bin
config=/etc/firelane/firelane.yaml
fail() { echo "FAILED: $*" >&2 && exit 1; }
install() { if [[ $format == deb ]]; then dpkg -i /tmp/firelane.deb; else rpm -U --force --nodeps /tmp/firelane.rpm; fi; }
remove() { if [[ $format == deb ]]; then dpkg --purge firelane; else rpm -e --nodeps firelane; fi; }
attached() { [[ -n $(tc filter show dev s1u egress) ]]; }
start() {
	firelane run &
	for _ in {1..600}; do firelane status &>/dev/null && return || sleep 0.1; done
	fail "it did not start"
}
ip link add s1u type veth peer far
ip address add 10.10.0.1/24 dev s1u
ip link set s1u up
ip link set far up
before=$(tc qdisc)

echo "== a package that was never set up is removed"
install
systemd-analyze verify --man=no firelane.service
remove

if [[ $format == deb ]]; then
	echo "== the unattended installation of docs/install.md, twice, over a config that was there first"
	cd /tmp
	printf 'interface: s1u\nrole: sgw\nsites: [{name: a, addresses: [10.10.0.2], downlink: 30Mbit}]\n' >firelane.yaml
	/usr/bin/install -D -m 644 firelane.yaml $config
	for _ in 1 2; do
		DEBIAN_FRONTEND=noninteractive apt-get install -y -o Dpkg::Options::=--force-confold ./firelane.deb </dev/null
		cmp firelane.yaml $config || fail "the package replaced the config"
		firelane check --config ./firelane.yaml
		/usr/bin/install -m 644 firelane.yaml $config
		start
		kill $! && wait $!
	done
	remove
fi

echo "== install, init, run"
install
[[ $format == rpm ]] || firelane demo
firelane init --role sgw --interface s1u --wait 0 --downlink 30Mbit --uplink 10Mbit
firelane check
start
firelane bearers load - <<<'{"qci": 9, "uplink": {"address": "10.10.0.1", "teid": 1}, "downlink": {"address": "10.10.0.2", "teid": 2, "apn_ambr": 8000}}'
ip neighbour add 10.10.0.2 lladdr 02:00:00:00:00:02 dev s1u
{ printf '\x30\xff\x03\xe8\0\0\0\2' && head -c 1000 /dev/zero; } >/tmp/packet
for _ in {1..20}; do cat /tmp/packet >/dev/udp/10.10.0.2/2152; done
[[ $(firelane status) == *apn_ambr* ]] || fail "the limit dropped nothing"

echo "== an upgrade keeps the config, restarts the unit and does not detach"
written=$(<$config)
mkdir -p /run/systemd/system
printf '#!/bin/sh\necho "$@" >>/tmp/systemctl.log\n' >/tmp/systemctl
chmod +x /tmp/systemctl
mount --bind /tmp/systemctl /usr/bin/systemctl
if [[ $format == deb ]]; then
	install
else
	# rpm runs no upgrade for an equal version, so its scripts are called as it would call them.
	sh -c "$(rpm -q --queryformat '%{POSTIN}' firelane)" sh 2
	sh -c "$(rpm -q --queryformat '%{PREUN}' firelane)" sh 1
fi
umount /usr/bin/systemctl
rm -r /run/systemd
grep -qx 'try-restart firelane.service' /tmp/systemctl.log || fail "the unit was not restarted"
[[ $(<$config) == "$written" ]] || fail "the config changed"
attached || fail "the upgrade detached"

echo "== a removal detaches, with no systemd, a running agent and a faulty config"
echo 'interface: [' >$config
remove
! attached && [[ $(tc qdisc) == "$before" && ! -e /usr/bin/firelane ]] || fail "something is left: $(tc qdisc)"
