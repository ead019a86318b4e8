package srsran_test

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// srsEPC signals a UE-AMBR of 1 Gbit/s and no other rate, which no emulated radio reaches.
// What can be seen to act is the site's capacity, and the mark of the subscriber's QCI.
const (
	capacity   = 300 * qos.Kbit
	offered    = 900 * qos.Kbit
	packetSize = 500
	port       = 9000
	mark       = qos.EF

	radioPackets = 10
	ipAndUDPLen  = 28
)

func TestAtTheCoreAndAtTheENodeB(t *testing.T) {
	n := newDeployment(t, false)
	atCore, atENodeB := n.startAgent(n.core, qos.RoleSGW), n.startAgent(n.radio, qos.RoleENodeB)
	ue := n.attach()
	n.checkLearned(atCore)
	n.checkLearned(atENodeB)
	marked := n.checkUplink(ue, atCore, atENodeB)
	n.sheet.Check(fmt.Sprintf("uplink packets that left the eNodeB marked %s", mark), float64(marked), figure.Exactly(radioPackets))
	n.checkDownlink(ue)
}

func TestStockSetUpOnLoopback(t *testing.T) {
	n := newDeployment(t, true)
	agent := n.startAgent(n.core, qos.RoleSGW)
	ue := n.attach()
	n.checkLearned(agent)
	n.checkUplink(ue, agent)
	n.checkDownlink(ue)
}

func (n *deployment) startAgent(host *lab.Namespace, role qos.Role) *lab.Agent {
	return lab.StartAgent(n.t, host, fmt.Sprintf(
		"interface: %s\nrole: %s\nlearn: [%[1]s]\nsites: [{name: cell, addresses: [%[3]s], downlink: %s, uplink: %[4]s}]",
		n.link, role, n.eNodeB, capacity))
}

// row returns the one bearer that an agent holds, once it is connected.
func (n *deployment) row(agent *lab.Agent) wire.Bearer {
	n.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(200 * time.Millisecond) {
		rows, err := lab.Rows[wire.Bearer](agent, "bearers")
		lab.Must(n.t, err)
		if len(rows) == 1 && rows[0].Downlink.Valid() {
			return rows[0]
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("Firelane holds %+v, want one connected bearer", rows)
		}
	}
}

func (n *deployment) checkLearned(agent *lab.Agent) {
	row := n.row(agent)
	got := fmt.Sprint(row.IMSI, " ", row.Site, " ", row.EBI, row.QCI, row.ARP, row.Uplink.Address, row.Downlink.Address, row.Uplink.UEAMBR, row.Downlink.UEAMBR)
	want := fmt.Sprintf("%s cell 5 7 {15 false false} %s %s 1Gbit 1Gbit", imsi, n.coreAddress, n.eNodeB)
	fmt.Printf("  learned IMSI, site, EBI, QCI, ARP, tunnel ends, UE-AMBR\n    target   %s\n    measured %s\n", want, got)
	if got != want {
		n.t.Errorf("learned %s, want %s", got, want)
	}
}

// checkUplink sends a few packets from the UE, and returns how many were marked on S1-U.
func (n *deployment) checkUplink(ue netip.Addr, agents ...*lab.Agent) int {
	var arrived, marked atomic.Int64
	n.listen(n.core, netip.MustParseAddr(server), &arrived)
	n.watchS1U(n.core, func(frame []byte, dscp qos.DSCP) {
		if len(frame) == network.FrameOverhead+packetSize && dscp == mark {
			marked.Add(1)
		}
	})
	conn, err := n.handset.ListenUDP(netip.AddrPortFrom(ue, port+1).String())
	lab.Must(n.t, err)
	defer conn.Close()
	for range radioPackets {
		_, err := conn.WriteToUDPAddrPort(make([]byte, packetSize-ipAndUDPLen), netip.AddrPortFrom(netip.MustParseAddr(server), port))
		lab.Must(n.t, err)
	}
	awaitCount(&arrived, radioPackets)
	n.sheet.Check("uplink packets from the UE that reached the server", float64(arrived.Load()), figure.Exactly(radioPackets))
	for _, agent := range agents {
		n.sheet.Check("  their bytes, as Firelane counted them", float64(n.row(agent).Uplink.Bytes), figure.Exactly(radioPackets*packetSize))
	}
	return int(marked.Load())
}

// checkDownlink sends the UE a few packets, and then floods it. The flood is measured on S1-U with
// the radio frozen for good, since emulating it leaves the gateway and the generator too little CPU.
func (n *deployment) checkDownlink(ue netip.Addr) {
	var meter traffic.Meter
	var arrived atomic.Int64
	n.listen(n.handset, ue, &arrived)
	n.watchS1U(n.radio, func(frame []byte, dscp qos.DSCP) { meter.Observe(frame, time.Now(), dscp) })
	conn, err := n.core.ListenUDP(server + ":0")
	lab.Must(n.t, err)
	defer conn.Close()
	flow := &traffic.Flow{Rate: offered, Packet: make([]byte, packetSize), Send: func(packet []byte) error {
		_, err := conn.WriteToUDPAddrPort(packet[ipAndUDPLen:], netip.AddrPortFrom(ue, port))
		return err
	}}

	for range radioPackets {
		lab.Must(n.t, flow.Send(flow.Packet))
		time.Sleep(500 * time.Millisecond)
	}
	awaitCount(&arrived, radioPackets)
	n.sheet.Check("downlink packets that reached the UE", float64(arrived.Load()), figure.Exactly(radioPackets))

	for _, program := range n.radioPrograms {
		lab.Must(n.t, program.Signal(syscall.SIGSTOP))
	}
	run := meter.Start(flow)
	time.Sleep(2 * time.Second)
	window := traffic.Window{From: time.Now()}
	time.Sleep(10 * time.Second)
	window.To = time.Now()
	run.Stop()
	time.Sleep(time.Second) // lets the queue drain

	report := window.Report(flow)
	onTheWire := report.Rate * (packetSize + network.FrameOverhead) / packetSize
	n.sheet.Check("downlink offered, kbit/s", report.Offered/1e3, figure.AtLeast(1.5*float64(capacity/qos.Kbit)))
	n.sheet.Check("downlink on S1-U, kbit/s", onTheWire/1e3, figure.Near(float64(capacity/qos.Kbit), 5))
	n.sheet.Check(fmt.Sprintf("  packets marked %s", mark), float64(report.Marks[mark]), figure.Exactly(float64(report.Sent-report.Lost)))
}

func awaitCount(count *atomic.Int64, want int64) {
	for deadline := time.Now().Add(radioTimeout / 3); count.Load() < want && time.Now().Before(deadline); {
		time.Sleep(50 * time.Millisecond)
	}
}

// listen counts the datagrams that reach an address.
func (n *deployment) listen(host *lab.Namespace, address netip.Addr, count *atomic.Int64) {
	conn, err := host.ListenUDP(netip.AddrPortFrom(address, port).String())
	lab.Must(n.t, err)
	socket, err := traffic.NewSocket(conn, func([]byte, time.Time, qos.DSCP) { count.Add(1) })
	lab.Must(n.t, err)
	n.t.Cleanup(socket.Close)
}

// watchS1U hands over each GTP-U frame on a host's link, with its outer mark.
func (n *deployment) watchS1U(host *lab.Namespace, see func(frame []byte, dscp qos.DSCP)) {
	const trafficClassAt, destinationPortAt = 14 + 1, 14 + 20 + 2
	socket, err := host.PacketSocket(n.link)
	lab.Must(n.t, err)
	n.t.Cleanup(func() { _ = socket.Close() })
	go func() {
		frame := make([]byte, 2048)
		for {
			size, err := socket.Read(frame)
			if err != nil {
				return
			}
			if size > network.FrameOverhead && int(frame[destinationPortAt])<<8|int(frame[destinationPortAt+1]) == gtpu.Port {
				see(frame[:size], qos.DSCP(frame[trafficClassAt]>>2))
			}
		}
	}()
}
