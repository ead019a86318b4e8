// Package script writes signalling for tests, as Ethernet frames. It shares no code with the decoders.
package script

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// The nodes of the example network.
var (
	MME     = netip.MustParseAddr("192.0.2.1")
	SGW     = netip.MustParseAddr("192.0.2.2")
	PGW     = netip.MustParseAddr("192.0.2.3")
	ENodeB  = netip.MustParseAddr("198.51.100.1")
	ENodeB2 = netip.MustParseAddr("198.51.100.2")
)

// Start is the time of a capture's first frame.
var Start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Wire collects frames.
type Wire struct {
	Frames   [][]byte
	sequence uint32
}

// Take returns the frames so far, and starts again.
func (w *Wire) Take() [][]byte {
	frames := w.Frames
	w.Frames = nil
	return frames
}

// UDPFrame returns a datagram that has the same port at both ends.
func UDPFrame(ip gtpu.IP, port uint16, payload []byte) []byte {
	return gtpu.Ethernet{}.Frame(ip.Packet(ip.UDP(port, port, payload)))
}

// UserFrame returns a G-PDU.
func UserFrame(from netip.Addr, to qos.Tunnel, mark qos.DSCP, inner []byte) []byte {
	ip := gtpu.IP{Source: from, Destination: to.Address, TrafficClass: uint8(mark) << 2}
	return UDPFrame(ip, gtpu.Port, gtpu.Header{TEID: to.TEID}.Append(nil, inner))
}

// The flags of a DATA chunk.
const (
	Last  = 1
	First = 2
	Whole = First | Last
)

// Chunk returns an SCTP chunk with its padding.
func Chunk(kind layers.SCTPChunkType, flags uint8, value []byte) []byte {
	chunk := append(binary.BigEndian.AppendUint16([]byte{uint8(kind), flags}, uint16(4+len(value))), value...)
	return append(chunk, make([]byte, -len(chunk)&3)...)
}

// Data returns a DATA chunk of S1AP.
func Data(tsn uint32, flags uint8, data []byte) []byte {
	value := append(binary.BigEndian.AppendUint32(nil, tsn), 0, 1, 0, 0, 0, 0, 0, 18)
	return Chunk(layers.SCTPChunkTypeData, flags, append(value, data...))
}

// SCTP returns an SCTP packet.
func SCTP(sourcePort, destinationPort uint16, tag uint32, chunks ...[]byte) []byte {
	packet := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, sourcePort), destinationPort)
	packet = append(append(binary.BigEndian.AppendUint32(packet, tag), 0, 0, 0, 0), bytes.Join(chunks, nil)...)
	binary.LittleEndian.PutUint32(packet[8:], crc32.Checksum(packet, crc32.MakeTable(crc32.Castagnoli)))
	return packet
}

// Pcap returns a capture of frames that are evenly spaced.
func Pcap(link layers.LinkType, spacing time.Duration, frames [][]byte) []byte {
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	_ = writer.WriteFileHeader(1<<18, link) // a buffer takes every write
	for i, frame := range frames {
		_ = writer.WritePacket(gopacket.CaptureInfo{Timestamp: Start.Add(time.Duration(i) * spacing), CaptureLength: len(frame), Length: len(frame)}, frame)
	}
	return file.Bytes()
}

// Damage returns a copy of data with a few of its bytes changed.
func Damage(random *rand.Rand, data []byte) []byte {
	damaged := bytes.Clone(data)
	for range 1 + random.IntN(3) {
		at := &damaged[random.IntN(len(damaged))]
		*at = [...]byte{0, 0xff, *at + 1, *at - 1, *at ^ 1<<random.IntN(8), byte(random.Uint32())}[random.IntN(6)]
	}
	return damaged
}
