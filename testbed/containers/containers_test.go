// Package containers tests the arrangements in docs/containers.md. It builds what a container engine
// builds, from namespaces, a bridge and NAT rules, and runs no container engine.
package containers

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/sgw"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

var (
	hostAddress, eNodeBAddress = netip.MustParseAddr("10.10.0.1"), netip.MustParseAddr("10.10.0.2")
	sgwAddress, mmeAddress     = netip.MustParseAddr("172.22.0.5"), netip.MustParseAddr("172.22.0.9")
)

const sites = "\nrole: sgw\nsites: [{name: station-7, addresses: [10.10.0.2], downlink: 30Mbit, uplink: 10Mbit}]"

// deployment is a host whose bridge, core0, joins an MME's container and an S-GW's. An eNodeB is on its eth1.
type deployment struct {
	t                     *testing.T
	host, gateway, eNodeB *lab.Namespace
	mme                   *mme.MME
	// The sockets are the two ends of S1-U, and arrived counts their packets by direction and mark.
	gatewaySocket, eNodeBSocket *traffic.Socket
	arrived                     [2][64]atomic.Int32
}

// newDeployment has the S-GW signal userPlane as its S1-U address.
func newDeployment(t *testing.T, userPlane netip.Addr) *deployment {
	d := &deployment{t: t, host: lab.Host(t), gateway: lab.Host(t), eNodeB: lab.Host(t)}
	control := lab.Host(t)
	lab.Must(t, lab.Veth(lab.End{Namespace: d.host, Name: "eth1", Addresses: []string{"10.10.0.1/24"}},
		lab.End{Namespace: d.eNodeB, Name: "eth0", Addresses: []string{"10.10.0.2/24"}}, lab.VethOptions{}))
	d.shell(d.eNodeB, "ip route add default via 10.10.0.1")
	d.shell(d.host, "ip link add core0 up type bridge; ip address add 172.22.0.1/24 dev core0")
	lab.Must(t, d.host.Sysctl("net/ipv4/ip_forward", "1"))
	for address, container := range map[netip.Addr]*lab.Namespace{sgwAddress: d.gateway, mmeAddress: control} {
		port := fmt.Sprint("port", address.As4()[3])
		lab.Must(t, lab.Veth(lab.End{Namespace: d.host, Name: port},
			lab.End{Namespace: container, Name: "eth0", Addresses: []string{address.String() + "/24"}}, lab.VethOptions{}))
		d.shell(d.host, "ip link set "+port+" master core0")
		d.shell(container, "ip route add default via 172.22.0.1")
	}
	lab.Must(t, d.host.AwaitCarrier("core0"))

	s11, err := d.gateway.ListenUDP("172.22.0.5:2123")
	lab.Must(t, err)
	t.Cleanup(func() { _ = s11.Close() })
	sgw.New(s11, userPlane)
	conn, err := control.ListenUDP("172.22.0.9:2123")
	lab.Must(t, err)
	d.mme = mme.New(conn, sgwAddress, sgwAddress)
	t.Cleanup(d.mme.Close)
	d.gatewaySocket, d.eNodeBSocket = d.listen(d.gateway, qos.Uplink), d.listen(d.eNodeB, qos.Downlink)
	return d
}

func (d *deployment) shell(ns *lab.Namespace, script string) {
	d.t.Helper()
	_, err := ns.Run("sh", "-ec", script)
	lab.Must(d.t, err)
}

func (d *deployment) listen(ns *lab.Namespace, direction qos.Direction) *traffic.Socket {
	conn, err := ns.ListenUDP("0.0.0.0:2152")
	lab.Must(d.t, err)
	socket, err := traffic.NewSocket(conn, func(_ []byte, _ time.Time, mark qos.DSCP) { d.arrived[direction][mark].Add(1) })
	lab.Must(d.t, err)
	d.t.Cleanup(socket.Close)
	return socket
}

// attach returns the bearer of a new UE, whose limit lets only a few packets of a burst through.
func (d *deployment) attach(imsi string) qos.Bearer {
	subscription := mme.Subscription{IMSI: imsi, QCI: 6, Uplink: 8 * qos.Kbit, Downlink: 8 * qos.Kbit}
	ue, err := d.mme.Attach(d.t.Context(), subscription, mme.Cell{ID: 1, ENodeB: eNodeBAddress})
	lab.Must(d.t, err)
	return ue.Bearers()[0]
}

type row struct {
	Site             string
	Uplink, Downlink struct{ Packets, Dropped int32 }
}

// await returns the agent's only bearer once it is as wanted.
func (d *deployment) await(agent *lab.Agent, wanted func(row) bool) row {
	d.t.Helper()
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		rows, err := lab.Rows[row](agent, "bearers")
		lab.Must(d.t, err)
		if len(rows) == 1 && wanted(rows[0]) {
			return rows[0]
		} else if time.Now().After(deadline) {
			d.t.Fatalf("the agent lists %+v, and the eNodeB got %d marked packets", rows, d.arrived[qos.Downlink][qos.AF21].Load())
		}
	}
}

// wantEnforced sends a burst each way. What the limit passes must arrive, and the downlink with its mark.
func (d *deployment) wantEnforced(agent *lab.Agent, bearer qos.Bearer) {
	d.t.Helper()
	d.await(agent, func(r row) bool { return r.Site == "station-7" })
	const burst, size = 20, 1000
	for socket, leg := range map[*traffic.Socket]qos.Leg{d.gatewaySocket: bearer.Downlink, d.eNodeBSocket: bearer.Uplink} {
		packet := binary.BigEndian.AppendUint32([]byte{0x30, 0xff, size >> 8, size & 0xff}, leg.TEID)
		packet = append(packet, network.InnerPacket(netip.MustParseAddr("10.46.0.1"), netip.MustParseAddr("10.46.0.2"), size)...)
		for range burst {
			lab.Must(d.t, socket.Send(packet, netip.AddrPortFrom(leg.Address, 2152)))
		}
	}
	got := d.await(agent, func(r row) bool {
		return r.Uplink.Packets+r.Uplink.Dropped == burst && r.Uplink.Packets == d.arrived[qos.Uplink][0].Load() &&
			r.Downlink.Packets+r.Downlink.Dropped == burst && r.Downlink.Packets == d.arrived[qos.Downlink][qos.AF21].Load()
	})
	if min(got.Uplink.Packets, got.Uplink.Dropped, got.Downlink.Packets, got.Downlink.Dropped) == 0 {
		d.t.Errorf("the limit should pass some of each burst and drop the rest: %+v", got)
	}
}

func TestOnTheHostWithRoutedContainers(t *testing.T) {
	d := newDeployment(t, sgwAddress)
	agent := lab.StartAgent(t, d.host, "interface: eth1\nlearn: [core0, eth1]"+sites)
	// A bridge shows its host the frames between its ports only in promiscuous mode, so this UE is not learned.
	d.attach("001010000000001")
	d.shell(d.host, "ip link set core0 promisc on")
	d.wantEnforced(agent, d.attach("001010000000002"))
}

func TestOnTheHostWithAPublishedPort(t *testing.T) {
	if _, err := exec.LookPath("nft"); err != nil {
		t.Skip("this test needs nft, from Debian's package nftables")
	}
	d := newDeployment(t, hostAddress)
	d.shell(d.host, "ip link set core0 promisc on")
	d.shell(d.host, "nft '"+strings.Join([]string{
		"add table ip nat",
		"add chain ip nat in { type nat hook prerouting priority -100; }",
		"add rule ip nat in iifname eth1 udp dport 2152 dnat to 172.22.0.5",
		"add chain ip nat out { type nat hook postrouting priority 100; }",
		"add rule ip nat out oifname eth1 masquerade",
	}, "; ")+"'")
	d.wantEnforced(lab.StartAgent(t, d.host, "interface: eth1\nlearn: [core0, eth1]"+sites), d.attach("001010000000001"))
}

func TestInTheGatewaysNetworkNamespace(t *testing.T) {
	d := newDeployment(t, sgwAddress)
	agent := lab.PrepareAgent(t, d.gateway, "interface: eth0\nlearn: [eth0]"+sites)
	// Such a container has four capabilities, a bpffs that is mounted into it, and a read-only /sys.
	lab.Must(t, agent.Confine())
	d.shell(d.gateway, "mount -o remount,bind,ro /sys")
	lab.Must(t, agent.Start(t.Context()))
	d.wantEnforced(agent, d.attach("001010000000001"))

	// The counters outlast a restart only if the maps were pinned.
	lab.Must(t, agent.Stop())
	lab.Must(t, agent.Start(t.Context()))
	d.await(agent, func(r row) bool { return r.Downlink.Dropped > 0 })
}
