package network

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// serverAddress is the far end of every device's traffic. Devices are numbered from 10.65.0.0.
var serverAddress = netip.MustParseAddr("10.64.0.1")

const (
	firstUplinkTEID   = 0x10000
	firstDownlinkTEID = 0x2000
	defaultEBI        = 5
	discardPort       = 9
)

// bearerPath is where a bearer's packets go. Each bearer has an inner address of its own,
// which saves the nodes from traffic flow templates.
type bearerPath struct {
	eNodeB *Node
	device netip.Addr
}

// Inner is a choice about the packets inside a tunnel, which are otherwise IPv4 without ECN.
type Inner int

const (
	// IPv6 sends them between IPv6 addresses.
	IPv6 Inner = iota + 1
	// ECN marks a flow's packets ECT(0), and makes TCP negotiate ECN.
	ECN
)

func (p *bearerPath) addresses(options []Inner) (server, device netip.Addr) {
	if slices.Contains(options, IPv6) {
		return inIPv6(serverAddress), inIPv6(p.device)
	}
	return serverAddress, p.device
}

// inIPv6 returns the address in fd00::/96 that ends in an IPv4 address.
func inIPv6(address netip.Addr) netip.Addr { return netip.MustParseAddr("fd00::" + address.String()) }

// NewUE returns the default bearer of a new UE at a site: QCI 9 and ARP 8, pre-emptable, with no limits.
// All eNodeBs count their TEIDs from the same number, as real ones do.
func (n *Network) NewUE(site int) qos.Bearer {
	return n.newBearer(n.ENodeBs[site], fmt.Sprintf("00101%010d", len(n.bearers)+1), defaultEBI)
}

// NewSibling returns another such bearer for a bearer's UE, with the next EBI.
func (n *Network) NewSibling(of qos.Bearer) qos.Bearer {
	return n.newBearer(n.bearers[of.Uplink.TEID].eNodeB, of.IMSI, of.EBI+1)
}

func (n *Network) newBearer(eNodeB *Node, imsi string, ebi uint8) qos.Bearer {
	number := uint32(len(n.bearers) + 1)
	eNodeB.bearers++
	bearer := qos.Bearer{
		IMSI: imsi, APN: "internet", EBI: ebi, QCI: 9, ARP: qos.ARP{Level: 8, Preemptable: true},
		Uplink:   qos.Leg{Tunnel: qos.Tunnel{Address: n.Gateway.Address, TEID: firstUplinkTEID + number}},
		Downlink: qos.Leg{Tunnel: qos.Tunnel{Address: eNodeB.Address, TEID: firstDownlinkTEID + eNodeB.bearers}},
	}
	device := netip.AddrFrom4([4]byte{10, 65, byte(number >> 8), byte(number)})
	n.bearers[bearer.Uplink.TEID] = &bearerPath{eNodeB, device}
	for _, address := range []netip.Addr{device, inIPv6(device)} {
		n.Gateway.tunnels.Store(address, bearer.Downlink.Tunnel)
		eNodeB.tunnels.Store(address, bearer.Uplink.Tunnel)
	}
	return bearer
}

// Guaranteed returns the bearer as a GBR bearer, with the same rates in both directions.
func Guaranteed(bearer qos.Bearer, qci qos.QCI, gbr, mbr qos.Rate) qos.Bearer {
	bearer.QCI = qci
	bearer.Uplink.GBR, bearer.Uplink.MBR = gbr, mbr
	bearer.Downlink.GBR, bearer.Downlink.MBR = gbr, mbr
	return bearer
}

// Flow returns a flow of UDP packets of size bytes in one direction of a bearer. It enters and leaves
// at the nodes' GTP-U sockets, so that its delay is the backhaul's alone.
func (n *Network) Flow(bearer qos.Bearer, direction qos.Direction, rate qos.Rate, size int, options ...Inner) *traffic.Flow {
	path, tunnel := n.bearers[bearer.Uplink.TEID], bearer.Leg(direction).Tunnel
	sender, ip := n.Gateway, gtpu.IP{}
	ip.Source, ip.Destination = path.addresses(options)
	if direction == qos.Uplink {
		sender, ip.Source, ip.Destination = path.eNodeB, ip.Destination, ip.Source
	}
	if slices.Contains(options, ECN) {
		ip.TrafficClass = gtpu.ECT0
	}
	return &traffic.Flow{
		Rate: rate, Packet: udpPacket(ip, size),
		Send: func(packet []byte) error { return sender.send(gtpu.GPDU, tunnel, packet) },
	}
}

// Bursts returns a flow that sends at least total bytes at once, in packets of size bytes, when it starts
// and then after each period. With a period of 0 it does so only once.
func (n *Network) Bursts(bearer qos.Bearer, direction qos.Direction, total, size int, period time.Duration) *traffic.Flow {
	flow := n.Flow(bearer, direction, 0, size)
	flow.Burst = (total + size - 1) / size
	if period == 0 {
		flow.Count, period = flow.Burst, time.Second
	}
	flow.Rate = qos.Rate(float64(flow.Burst*size*8) / period.Seconds())
	return flow
}

// InnerPacket returns a UDP packet of size bytes for a flow. It has no UDP checksum, as its end will change.
func InnerPacket(source, destination netip.Addr, size int) []byte {
	return udpPacket(gtpu.IP{Source: source, Destination: destination}, size)
}

func udpPacket(ip gtpu.IP, size int) []byte {
	headers := len(ip.Packet(ip.UDP(0, 0, nil)))
	packet := ip.Packet(ip.UDP(discardPort, discardPort, make([]byte, size-headers)))
	clear(packet[headers-2 : headers])
	return packet
}
