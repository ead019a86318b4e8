package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	ipv4, ipv6 = 0, 1
	// priorityTag has VLAN ID 0, so a host with no VLAN devices still hands the packet to its socket.
	priorityTag = 5 << 13
	// Flows are paced in packets: this many a second are within a form's limit.
	formPacketRate = 100
	gsoSegments    = 8
)

// form is one way in which a G-PDU can look on a link.
type form struct {
	name         string
	outer, inner int // ipv4 or ipv6
	size         int // of the inner packet, 600 unless stated
	header       gtpu.Header
	// raw forms are written as whole frames, and the others sent through a UDP socket.
	raw, options bool
	vlans        []uint16
	// lastFirst sends a raw form's fragments in reverse.
	lastFirst bool
	// gso lists the QCIs of the bearers that share each GSO buffer.
	gso []qos.QCI
}

var forms = []form{
	{name: "plain"},
	{name: "IPv6 outside", outer: ipv6},
	{name: "IPv6 inside", inner: ipv6},
	{name: "S flag", header: gtpu.Header{Sequence: true}},
	{name: "PN flag", header: gtpu.Header{NPDU: true}},
	{name: "chained extensions", header: gtpu.Header{Extensions: []gtpu.Extension{
		{Type: 0xc0, Content: []byte{0, 1}}, {Type: 0x81, Content: make([]byte, 10)}, {Type: 0x40, Content: []byte{8, 104}},
	}}},
	{name: "another source port", raw: true},
	{name: "IPv4 options", raw: true, options: true},
	{name: "IPv6 options", outer: ipv6, raw: true, options: true},
	{name: "one VLAN tag", raw: true, vlans: []uint16{priorityTag}},
	{name: "two VLAN tags", raw: true, vlans: []uint16{priorityTag, priorityTag}},
	{name: "1,500 bytes in IPv4", size: 1500},
	{name: "1,500 bytes in IPv6", outer: ipv6, size: 1500},
	{name: "all at once, in fragments", outer: ipv6, inner: ipv6, size: 1500, raw: true, options: true,
		vlans: []uint16{priorityTag, priorityTag}, header: gtpu.Header{Sequence: true, Extensions: []gtpu.Extension{{Type: 0xc0}}}},
	{name: "GSO", gso: []qos.QCI{2}},
	{name: "GSO with mixed TEIDs", gso: []qos.QCI{2, 4, 1}},
	{name: "GSO in IPv6 with mixed TEIDs", outer: ipv6, gso: []qos.QCI{4, 1}},
}

var formMarks = map[qos.QCI]qos.DSCP{1: qos.EF, 2: qos.AF41, 4: qos.AF31}

var innerAddresses = [2]netip.Addr{netip.MustParseAddr("10.65.0.1"), netip.MustParseAddr("fd00:65::1")}

// transmitter returns a function that sends a GTP-U message in this form.
func (f form) transmitter(t *trial, from, to *linkEnd, meter *traffic.Meter) func(message []byte) error {
	destination := netip.AddrPortFrom(to.addresses[f.outer], gtpu.Port)
	switch {
	case f.raw:
		ip := gtpu.IP{Source: from.addresses[f.outer], Destination: destination.Addr(), Options: f.options}
		return func(message []byte) (err error) {
			from.fragmentIDs[f.outer]++
			ip.ID = from.fragmentIDs[f.outer]
			fragments := ip.Fragments(ip.UDP(40000, gtpu.Port, message), 1480)
			if f.lastFirst {
				slices.Reverse(fragments)
			}
			for _, frame := range fragments {
				if len(from.mac) > 0 {
					frame = gtpu.Ethernet{Source: from.mac, Destination: to.mac, VLANs: f.vlans}.Frame(frame)
				}
				_, writeErr := from.raw.Write(frame)
				err = errors.Join(err, writeErr)
			}
			return err
		}
	case f.gso != nil:
		socket, segment := from.listen(t, netip.AddrPortFrom(from.addresses[f.outer], 0), meter), len(f.header.Append(nil, nil))+f.size
		lab.Must(t, socket.SetOption(unix.IPPROTO_UDP, unix.UDP_SEGMENT, segment))
		var buffer []byte
		return func(message []byte) (err error) {
			if buffer = append(buffer, message...); len(buffer) == gsoSegments*segment {
				err, buffer = socket.Send(buffer, destination), buffer[:0]
			}
			return err
		}
	default:
		return func(message []byte) error { return from.sockets[f.outer].Send(message, destination) }
	}
}

// formFlow is one direction of a bearer, offered three times its MBR in one form.
type formFlow struct {
	*traffic.Flow
	name      string
	bearer    qos.Bearer
	direction qos.Direction
}

// flows returns a bearer for each of the form's QCIs, numbered from first, and their flows.
func (f form) flows(t *trial, l link, meter *traffic.Meter, first int) (bearers []qos.Bearer, flows []formFlow) {
	if f.size == 0 {
		f.size = 600
	}
	qcis, packetRate := []qos.QCI{2}, formPacketRate
	if f.gso != nil {
		// A buffer passes or not as one step, so the steps must be small beside the limit.
		qcis, packetRate = f.gso, 2*formPacketRate
	}
	for i, qci := range qcis {
		limit := qos.Rate(f.size * 8 * (packetRate + i*formPacketRate/2))
		bearer := qos.Bearer{IMSI: fmt.Sprintf("00101%010d", first+i), EBI: 6, ARP: qos.ARP{Level: 8}}
		for _, direction := range directions {
			bearer.Leg(direction).Tunnel = qos.Tunnel{Address: l[direction].addresses[f.outer], TEID: uint32(first + i)}
		}
		bearers = append(bearers, network.Guaranteed(bearer, qci, limit/2, limit))
	}
	for _, direction := range directions {
		transmit := f.transmitter(t, l[1-direction], l[direction], meter)
		for _, bearer := range bearers {
			header, name := f.header, fmt.Sprintf("%s, %s", f.name, direction)
			header.TEID = bearer.Leg(direction).TEID
			if len(bearers) > 1 {
				name += fmt.Sprintf(" QCI %d", bearer.QCI)
			}
			flows = append(flows, formFlow{&traffic.Flow{
				Rate:   3 * bearer.Leg(direction).MBR,
				Packet: network.InnerPacket(innerAddresses[f.inner], innerAddresses[f.inner].Next(), f.size),
				Send:   func(packet []byte) error { return transmit(header.Append(nil, packet)) },
			}, name, bearer, direction})
		}
	}
	return bearers, flows
}

func TestPacketForms(t *testing.T) {
	for _, kind := range []struct {
		name string
		join joiner
	}{
		{"veth", byVeth(lab.VethOptions{})},
		// This MTU rules out XDP, so tc sees what arrives: with a tag stripped, and GSO buffers whole.
		{"jumbo veth with four queues", byVeth(lab.VethOptions{MTU: 9000, Queues: 4})},
		{"tun", byTun},
	} {
		t.Run(kind.name, func(t *testing.T) {
			scenario(t, func(t *trial) { sendEveryForm(t, kind.join) })
		})
	}
}

func sendEveryForm(t *trial, join joiner) {
	var meter traffic.Meter
	l := newLink(t, join, &meter)
	agent := lab.StartAgent(t, l[qos.Uplink].host, linkConfig)
	var bearers []qos.Bearer
	var cases []formFlow
	var flows []*traffic.Flow
	for _, f := range forms {
		if f.vlans == nil || len(l[0].mac) > 0 {
			moreBearers, moreCases := f.flows(t, l, &meter, len(bearers)+1)
			bearers, cases = append(bearers, moreBearers...), append(cases, moreCases...)
		}
	}
	for _, c := range cases {
		flows = append(flows, c.Flow)
	}
	lab.Must(t, agent.Load(bearers...))
	stopSniffing := sniffFragments(t, l[qos.Downlink])
	window := newSender(t, &meter, l.awaitReceivers).send(2*time.Second, flows...)

	for _, c := range cases {
		t.atLimit(c.name, window.Report(c.Flow), c.bearer.Leg(c.direction).MBR)
		if c.direction == qos.Downlink {
			t.marked(c.name, window.Report(c.Flow), formMarks[c.bearer.QCI])
		}
	}
	marks := stopSniffing()
	t.exact("fragments, % marked AF41", 100*float64(marks[qos.AF41])/float64(marks.total()), exactly(100))
	for direction, end := range l {
		t.none(qos.Direction(direction).String()+" packets of which only some fragments came", end.partialPackets(t))
		t.none(qos.Direction(direction).String()+" packets with a bad checksum", badChecksums(t, end.host))
	}
}
