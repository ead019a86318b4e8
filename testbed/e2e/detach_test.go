package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

// describeHost prints all that Firelane could leave behind on a host. A mounted bpffs may stay, but empty.
const describeHost = `
	ip -d link; ip address; ip route; tc -d qdisc
	for link in $(ls /sys/class/net); do
		tc class show dev $link; tc filter show dev $link ingress; tc filter show dev $link egress
		ethtool -k $link; cat /sys/class/net/$link/queues/tx-*/xps_cpus
	done 2>/dev/null
	for pins in $(awk '$3 == "bpf" {print $2}' /proc/mounts | sort -u); do
		find $pins -mindepth 1 ! -name '*.debug'
	done 2>/dev/null
	true`

func describe(t *trial, host *lab.Namespace) string {
	description, err := host.Run("sh", "-c", describeHost)
	lab.Must(t, err)
	if !strings.Contains(description, "qdisc noqueue") {
		t.Fatalf("this test needs ip and tc, from iproute2:\n%s", description)
	}
	// A new IPv6 address stops being tentative by itself.
	return strings.ReplaceAll(description, "tentative ", "")
}

func wantUnchanged(t *trial, before, after string) {
	t.Helper()
	balance := map[string]int{}
	for line := range strings.Lines(before) {
		balance[line]--
	}
	for line := range strings.Lines(after) {
		balance[line]++
	}
	for line, count := range balance {
		if count != 0 {
			t.Errorf("the host is not as it was: %+d %s", count, line)
		}
	}
}

func shell(t *trial, host *lab.Namespace, script string) {
	t.Helper()
	_, err := host.Run("sh", "-ec", script)
	lab.Must(t, err)
}

func TestStoppingKeepsEnforcementAndDetachEndsIt(t *testing.T) {
	light(t)
	const limit = 2 * qos.Mbit
	scenario(t, func(t *trial) {
		b := prepareBed(t, qos.RoleSGW, 1, 10*qos.Mbit)
		before := describe(t, b.Gateway.Host)
		lab.Must(t, b.agent.Start(t.Context()))
		video := network.Guaranteed(b.NewUE(0), 2, limit, limit)
		b.load(video)
		if _, err := b.agent.CLI("detach"); err == nil {
			t.Error("detach went ahead while the agent was running")
		}
		lab.Must(t, b.agent.Stop())
		up, down := b.Flow(video, qos.Uplink, 10*limit, dataSize), b.offer(video, 10*limit)
		stop := b.start(up, down)
		stopped := watch(warmUp, span(time.Second))
		b.cli("detach")
		detached := watch(0, span(300*time.Millisecond))
		stop()

		t.atLimit("stopped, uplink", stopped.Report(up), limit)
		t.atLimit("stopped, downlink", stopped.Report(down), limit)
		t.whole("detached", detached.Report(up, down))
		t.marked("detached", detached.Report(down), qos.DefaultDSCP)
		wantUnchanged(t, before, describe(t, b.Gateway.Host))
	})
}

const lonelyConfig = "interface: s1u\nrole: sgw\nsites:\n  - {name: station, addresses: [10.10.0.2], downlink: 30Mbit, uplink: 10Mbit}\n"

const addVeth = "ip link add s1u type veth peer name far; ip link set s1u up; ip link set far up\n"

// lonelyHost returns a host whose links the script has made.
func lonelyHost(t *trial, script string) *lab.Namespace {
	host := lab.Host(t)
	// A link-local address would appear some time after its link.
	lab.Must(t, host.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"))
	shell(t, host, script)
	// Asking for one link makes the kernel finish bringing it up.
	shell(t, host, "for link in $(ls /sys/class/net); do ip link show $link; done")
	return host
}

func TestDetachRestoresEveryKindOfLink(t *testing.T) {
	for name, script := range map[string]string{
		"the kernel's default qdisc": "ip tuntap add s1u mode tap; ip link set s1u up",
		"the kernel's default mq":    "ip tuntap add s1u mode tap multi_queue; ip link set s1u up",
		"several queues with XPS": `ip link add s1u numtxqueues 2 numrxqueues 2 type veth peer name far numtxqueues 2 numrxqueues 2
			ip link set s1u up; ip link set far up; echo 1 > /sys/class/net/s1u/queues/tx-1/xps_cpus`,
		"somebody's filters": addVeth + `tc qdisc add dev s1u clsact
			tc filter add dev s1u ingress pref 7 bpf bytecode '1,6 0 0 0'
			tc filter add dev s1u egress pref 7 bpf bytecode '1,6 0 0 0'`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, func(t *trial) {
				host := lonelyHost(t, script)
				before := describe(t, host)
				agent := lab.StartAgent(t, host, lonelyConfig)
				if describe(t, host) == before {
					t.Error("the description of the host does not show Firelane")
				}
				agent.Kill()
				_, err := agent.CLI("detach")
				lab.Must(t, err)
				wantUnchanged(t, before, describe(t, host))
			})
		})
	}
}

func TestSomebodysQdiscIsNamedAndLeftAlone(t *testing.T) {
	light(t)
	for kind, options := range map[string]string{"tbf": "rate 50mbit burst 32k limit 64k", "htb": "default 1"} {
		t.Run(kind, func(t *testing.T) {
			scenario(t, func(t *trial) {
				host := lonelyHost(t, addVeth+"tc qdisc add dev s1u root handle 1: "+kind+" "+options)
				before := describe(t, host)
				agent := lab.PrepareAgent(t, host, lonelyConfig)
				if err := agent.Start(t.Context()); err == nil || !strings.Contains(err.Error(), kind) || !strings.Contains(err.Error(), "s1u") {
					t.Errorf("starting gave %v, want a refusal that names %s and s1u", err, kind)
				}
				wantUnchanged(t, before, describe(t, host))
				_, err := agent.CLI("detach")
				lab.Must(t, err)
				wantUnchanged(t, before, describe(t, host))
			})
		})
	}
}
