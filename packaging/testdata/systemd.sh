#!/bin/bash
# Takes the .deb through its life under a real systemd. boot.sh runs this in a guest.
set -euo pipefail
exec >/dev/ttyS0 2>&1
config=/etc/firelane/firelane.yaml
fail() { echo "FAILED: $*" && exit 1; }
trap '[[ $? == 0 ]] || journalctl --no-pager -n 40 -u firelane' EXIT
await() { for _ in {1..120}; do "$@" &>/dev/null && return || sleep 0.5; done && fail "waited in vain for $*"; }
unit() { systemctl show --value -p "$1" firelane; }
# downlink prints one counter of the only bearer.
downlink() { firelane bearers --json | sed -E "s/.*\"downlink\":\{[^}]*\"$1\":([0-9]+).*/\1/"; }
arrived() { ip netns exec enodeb awk '/^Udp: [0-9]/ {print $3}' /proc/net/snmp; }
# The bearer's bucket holds 3 of these 20 packets, and refills by one in 8 s.
limited() {
	local before=$(arrived)
	for _ in {1..20}; do cat /tmp/packet >/dev/udp/10.10.0.2/2152; done
	(($(arrived) - before < 10))
}
{ printf '\x30\xff\x03\xe8\0\0\0\2' && head -c 1000 /dev/zero; } >/tmp/packet

systemctl start dbus
ip netns add enodeb
ip link add s1u numtxqueues 2 numrxqueues 2 type veth peer far numtxqueues 2 numrxqueues 2 netns enodeb
ip address add 10.10.0.1/24 dev s1u
ip -n enodeb address add 10.10.0.2/24 dev far
ip link set s1u up
ip -n enodeb link set far up
xps=/sys/class/net/s1u/queues/tx-0/xps_cpus
echo 1 >$xps
before=$(tc qdisc && cat $xps)

echo "== init finds an eNodeB by its idle S1 association"
modprobe sctp
socat -u UDP-RECV:2152,bind=10.10.0.1 /dev/null &
socat -u SCTP-LISTEN:36412,bind=10.10.0.1,fork /dev/null &
ip netns exec enodeb socat -u SCTP:10.10.0.1:36412,retry=60 /dev/null &
await grep -q '<->' /proc/net/sctp/assocs
dpkg -i /root/firelane.deb
systemd-analyze verify --man=no firelane.service
systemd-analyze security --no-pager firelane.service | tail -1
firelane init --downlink 30Mbit --uplink 10Mbit
grep -qF 'addresses: [10.10.0.2]' $config && grep -qF 'learn: [lo, s1u]' $config || fail "$(<$config)"
echo 'listen: 127.0.0.1:8420' >>$config
sed -i 's|/var/lib/|/home/|' $config
[[ $(firelane check) == *'sandbox cannot write'* ]] || fail "check passed a state_dir that the unit cannot use"
sed -i 's|/home/|/var/lib/|' $config
# The kernel must load these again, on behalf of the unit.
await modprobe -r sch_htb sch_ingress cls_bpf

echo "== the unit is ready when it has started, and enforces with four capabilities"
systemctl enable --now firelane
firelane status
grep -q 'CapEff:.000000c000003000' "/proc/$(unit MainPID)/status" || fail "it has other capabilities"
[[ $(readlink "/proc/$(unit MainPID)/ns/mnt") != $(readlink /proc/self/ns/mnt) ]] || fail "it has no sandbox"
ls /sys/fs/bpf/firelane/*/* >/dev/null
(($(<$xps) == 0)) || fail "XPS is still on"
firelane bearers load - <<<'{"qci": 9, "uplink": {"address": "10.10.0.1", "teid": 1}, "downlink": {"address": "10.10.0.2", "teid": 2, "apn_ambr": 1000}}'
limited && (($(arrived) > 0)) || fail "the limit does not hold"

echo "== a reload applies a good file, and fails on a bad one"
sed -i s/30Mbit/25Mbit/ $config
systemctl reload firelane
sed -i s/25Mbit/fast/ $config
! systemctl reload firelane || fail "a bad file was taken"
[[ $(firelane sites) == *25Mbit* ]] || fail "$(firelane sites)"
sed -i s/fast/25Mbit/ $config

crash() { systemctl kill -s KILL firelane && await test ! -e "/proc/$pid" && await firelane status; }
stop() { systemctl stop firelane && limited && systemctl start firelane; }
for change in 'systemctl restart firelane' stop crash 'dpkg -i /root/firelane.deb'; do
	echo "== the limit and the counters outlast: $change"
	pid=$(unit MainPID) dropped=$(downlink dropped)
	$change || fail "$change"
	[[ $(unit MainPID) != "$pid" ]] || fail "the process is the same"
	limited && (($(downlink dropped) > dropped + 10)) || fail "$(firelane bearers)"
done
! journalctl -u firelane | grep -E 'level=(WARN|ERROR)' | grep -v fast || fail "the log has warnings"

echo "== a removal detaches"
dpkg --purge firelane
[[ $(tc qdisc && cat $xps) == "$before" && $(ip link show s1u) != *xdp* && ! -e /sys/fs/bpf/firelane ]] || fail "something is left"
! limited || fail "the limit is still there"
echo "== all passed"
