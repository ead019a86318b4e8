package gtpu

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
)

// IP protocol numbers.
const (
	ProtocolTCP  = 6
	ProtocolUDP  = 17
	ProtocolESP  = 50
	ProtocolICMP = 58 // ICMPv6
	ProtocolSCTP = 132

	nextFragment           = 44
	nextDestinationOptions = 60
)

// IP is an IPv4 or IPv6 header, by the family of its addresses. The zero Protocol is UDP.
type IP struct {
	Source, Destination netip.Addr
	Protocol            uint8
	// TrafficClass is the DSCP shifted left by two, with the ECN bits.
	TrafficClass uint8
	// Options adds 8 bytes of padding: IPv4 options, or an IPv6 destination options header.
	Options bool
	// ID tells the fragments of one packet from those of another.
	ID uint16
}

// UDP returns a UDP datagram with its checksum, to be given to [IP.Packet] or [IP.Fragments].
func (ip IP) UDP(sourcePort, destinationPort uint16, payload []byte) []byte {
	datagram := make([]byte, 8, 8+len(payload))
	length := uint16(cap(datagram))
	binary.BigEndian.PutUint16(datagram, sourcePort)
	binary.BigEndian.PutUint16(datagram[2:], destinationPort)
	binary.BigEndian.PutUint16(datagram[4:], length)
	datagram = append(datagram, payload...)
	pseudo := slices.Concat(ip.Source.AsSlice(), ip.Destination.AsSlice(), []byte{0, ProtocolUDP}, datagram[4:6])
	sum := Checksum(append(pseudo, datagram...))
	if sum == 0 {
		sum = 0xffff
	}
	binary.BigEndian.PutUint16(datagram[6:], sum)
	return datagram
}

// Packet returns the header followed by the payload.
func (ip IP) Packet(payload []byte) []byte { return ip.fragment(payload, 0, false) }

// Fragments returns the packet in pieces of at most mtu bytes.
func (ip IP) Fragments(payload []byte, mtu int) [][]byte {
	if whole := ip.Packet(payload); len(whole) <= mtu {
		return [][]byte{whole}
	}
	step := (mtu - len(ip.fragment(nil, 0, true))) &^ 7
	var pieces [][]byte
	for offset := 0; offset < len(payload); offset += step {
		end := min(offset+step, len(payload))
		pieces = append(pieces, ip.fragment(payload[offset:end], offset, end < len(payload)))
	}
	return pieces
}

func (ip IP) fragment(payload []byte, offset int, more bool) []byte {
	if ip.Protocol == 0 {
		ip.Protocol = ProtocolUDP
	}
	if ip.Source.Is4() {
		return ip.version4(payload, offset, more)
	}
	return ip.version6(payload, offset, more)
}

func (ip IP) version4(payload []byte, offset int, more bool) []byte {
	header := slices.Concat(make([]byte, 12), ip.Source.AsSlice(), ip.Destination.AsSlice())
	if ip.Options {
		header = append(header, 1, 1, 1, 1, 1, 1, 1, 0)
	}
	place := uint16(offset / 8)
	if more {
		place |= 0x2000
	}
	header[0], header[1], header[8], header[9] = 0x40|byte(len(header)/4), ip.TrafficClass, 64, ip.Protocol
	binary.BigEndian.PutUint16(header[2:], uint16(len(header)+len(payload)))
	binary.BigEndian.PutUint16(header[4:], ip.ID)
	binary.BigEndian.PutUint16(header[6:], place)
	binary.BigEndian.PutUint16(header[10:], Checksum(header))
	return append(header, payload...)
}

func (ip IP) version6(payload []byte, offset int, more bool) []byte {
	next := ip.Protocol
	if offset > 0 || more {
		place := uint16(offset)
		if more {
			place |= 1
		}
		payload = slices.Concat([]byte{next, 0, byte(place >> 8), byte(place), 0, 0, byte(ip.ID >> 8), byte(ip.ID)}, payload)
		next = nextFragment
	}
	if ip.Options {
		payload = slices.Concat([]byte{next, 0, 1, 4, 0, 0, 0, 0}, payload)
		next = nextDestinationOptions
	}
	header := binary.BigEndian.AppendUint32(nil, 6<<28|uint32(ip.TrafficClass)<<20)
	header = append(binary.BigEndian.AppendUint16(header, uint16(len(payload))), next, 64)
	return slices.Concat(header, ip.Source.AsSlice(), ip.Destination.AsSlice(), payload)
}

// Checksum returns the Internet checksum of data. It is 0 for a header that holds its right checksum.
func Checksum(data []byte) uint16 {
	var sum uint64
	for i, b := range data {
		sum += uint64(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// Ethernet is a frame header. A missing address is all zeros.
type Ethernet struct {
	Source, Destination net.HardwareAddr
	// VLANs lists the tags, outermost first. Of two, the outer one is 802.1ad.
	VLANs []uint16
}

// Frame returns the header followed by an IPv4 or IPv6 packet.
func (e Ethernet) Frame(packet []byte) []byte {
	frame := make([]byte, 12, 14+4*len(e.VLANs)+len(packet))
	copy(frame, e.Destination)
	copy(frame[6:], e.Source)
	for i, vlan := range e.VLANs {
		tagType := uint16(0x8100)
		if i < len(e.VLANs)-1 {
			tagType = 0x88a8
		}
		frame = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(frame, tagType), vlan)
	}
	etherType := uint16(0x0800)
	if packet[0]>>4 == 6 {
		etherType = 0x86dd
	}
	return append(binary.BigEndian.AppendUint16(frame, etherType), packet...)
}
