// Package packet finds the outermost IP datagram in a frame, and joins its fragments.
// It opens no tunnel, so nothing that a UE sends can pass for signalling.
package packet

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// Datagram is an IP packet, or one fragment of it.
type Datagram struct {
	Source, Destination netip.Addr
	Protocol            layers.IPProtocol
	TrafficClass        uint8
	Payload             []byte
	// Length is the payload's on the wire, of which a capture may hold less.
	Length int
	// ID, Offset and More place a fragment.
	ID     uint32
	Offset int
	More   bool
}

// IsFragment reports whether this is only a part of a packet.
func (d *Datagram) IsFragment() bool { return d.More || d.Offset > 0 }

// Ports returns the ports of UDP or SCTP. They are 0 where the datagram does not show them.
func (d *Datagram) Ports() (source, destination uint16) {
	if d.Offset > 0 || len(d.Payload) < 4 {
		return 0, 0
	}
	return binary.BigEndian.Uint16(d.Payload), binary.BigEndian.Uint16(d.Payload[2:])
}

// UDPPayload returns as much as there is of what follows a UDP header.
func (d *Datagram) UDPPayload() []byte {
	const header = 8
	if len(d.Payload) < header {
		return nil
	}
	return d.Payload[header:max(header, min(len(d.Payload), int(binary.BigEndian.Uint16(d.Payload[4:]))))]
}

// Some systems write their own number for raw IP into a capture.
const (
	linkRawBSD     layers.LinkType = 12
	linkRawOpenBSD layers.LinkType = 14
)

// framing is the length of a link's header, and where in it the EtherType is, if it has one.
type framing struct{ length, etherType int }

const noEtherType = -1

func framingOf(link layers.LinkType) (framing, bool) {
	switch link {
	case layers.LinkTypeEthernet:
		return framing{14, 12}, true
	case layers.LinkTypeLinuxSLL:
		return framing{16, 14}, true
	case layers.LinkTypeLinuxSLL2:
		return framing{20, 0}, true
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return framing{4, noEtherType}, true
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawBSD, linkRawOpenBSD:
		return framing{0, noEtherType}, true
	}
	return framing{}, false
}

// Readable reports whether [Parse] knows a kind of link.
func Readable(link layers.LinkType) bool {
	_, known := framingOf(link)
	return known
}

// Parse reads a frame, and reports whether it holds IP. It copies nothing.
func Parse(link layers.LinkType, frame []byte) (Datagram, bool) {
	const legacyQinQ = 0x9100
	header, known := framingOf(link)
	if !known || len(frame) <= header.length {
		return Datagram{}, false
	}
	data := frame[header.length:]
	if header.etherType != noEtherType {
		kind := layers.EthernetType(binary.BigEndian.Uint16(frame[header.etherType:]))
		for len(data) > 4 && (kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ || kind == legacyQinQ) {
			kind, data = layers.EthernetType(binary.BigEndian.Uint16(data[2:])), data[4:]
		}
		if kind != layers.EthernetTypeIPv4 && kind != layers.EthernetTypeIPv6 {
			return Datagram{}, false
		}
	}
	switch data[0] >> 4 {
	case 4:
		return parseIPv4(data)
	case 6:
		return parseIPv6(data)
	}
	return Datagram{}, false
}

func parseIPv4(data []byte) (Datagram, bool) {
	header := 4 * int(data[0]&0x0f)
	if header < 20 || len(data) < header {
		return Datagram{}, false
	}
	total := int(binary.BigEndian.Uint16(data[2:]))
	if total == 0 { // left for the network card to fill in
		total = len(data)
	}
	if total < header {
		return Datagram{}, false
	}
	fragment := binary.BigEndian.Uint16(data[6:])
	return Datagram{
		Source: netip.AddrFrom4([4]byte(data[12:])), Destination: netip.AddrFrom4([4]byte(data[16:])),
		Protocol: layers.IPProtocol(data[9]), TrafficClass: data[1],
		Payload: data[header:min(total, len(data))], Length: total - header,
		ID: uint32(binary.BigEndian.Uint16(data[4:])), Offset: 8 * int(fragment&0x1fff), More: fragment&0x2000 != 0,
	}, true
}

func parseIPv6(data []byte) (Datagram, bool) {
	const header = 40
	if len(data) < header {
		return Datagram{}, false
	}
	length := int(binary.BigEndian.Uint16(data[4:]))
	d := Datagram{
		Source: netip.AddrFrom16([16]byte(data[8:])), Destination: netip.AddrFrom16([16]byte(data[24:])),
		Protocol: layers.IPProtocol(data[6]), TrafficClass: uint8(binary.BigEndian.Uint16(data) >> 4),
		Payload: data[header:min(header+length, len(data))], Length: length,
	}
	for !d.IsFragment() && len(d.Payload) >= 8 {
		skip := 8
		switch d.Protocol {
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			skip += 8 * int(d.Payload[1])
		case layers.IPProtocolIPv6Fragment:
			fragment := binary.BigEndian.Uint16(d.Payload[2:])
			d.ID, d.Offset, d.More = binary.BigEndian.Uint32(d.Payload[4:]), int(fragment&^7), fragment&1 != 0
		default:
			return d, true
		}
		if skip > len(d.Payload) {
			return Datagram{}, false
		}
		d.Protocol, d.Payload, d.Length = layers.IPProtocol(d.Payload[0]), d.Payload[skip:], d.Length-skip
	}
	return d, true
}
