package discover

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

const (
	// headerBytes reach the ports, and spare a busy host the copying of whole packets.
	headerBytes = 128
	maxFlows    = 100_000
)

// listen notes who sends GTP and S1AP to whom. On a busy host it sees a sample.
func (h *Host) listen(ctx context.Context, duration time.Duration, names map[int]string) error {
	everyProtocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(everyProtocol))
	if errors.Is(err, unix.EPERM) {
		return errors.New("listening to the interfaces needs root: run this with sudo, or give --wait 0 to go by the sockets alone")
	} else if err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	defer unix.Close(socket)
	if err := unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Usec: 50_000}); err != nil {
		return fmt.Errorf("set up a packet socket: %w", err)
	}
	buffer := make([]byte, headerBytes)
	for deadline := time.Now().Add(duration); time.Now().Before(deadline) && ctx.Err() == nil && len(h.Flows) < maxFlows; {
		size, from, err := unix.Recvfrom(socket, buffer, 0)
		origin, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			continue
		}
		if flow, ok := readFlow(buffer[:size]); ok {
			flow.Link, flow.Leaving = names[origin.Ifindex], origin.Pkttype == unix.PACKET_OUTGOING
			h.Flows[flow] = true
		}
	}
	return ctx.Err()
}

// readFlow reads the start of an IP packet, and reports whether it goes to one of the well-known ports.
func readFlow(packet []byte) (flow Flow, known bool) {
	var v4 layers.IPv4
	var v6 layers.IPv6
	var protocol layers.IPProtocol
	var from, to, payload []byte
	switch {
	case len(packet) == 0:
	case packet[0]>>4 == 4 && v4.DecodeFromBytes(packet, gopacket.NilDecodeFeedback) == nil && v4.FragOffset == 0:
		protocol, from, to, payload = v4.Protocol, v4.SrcIP, v4.DstIP, v4.Payload
	case packet[0]>>4 == 6 && v6.DecodeFromBytes(packet, gopacket.NilDecodeFeedback) == nil:
		protocol, from, to, payload = v6.NextHeader, v6.SrcIP, v6.DstIP, v6.Payload
	}
	const udpHeader, gtpVersion1 = 8, 0x30
	if len(payload) <= udpHeader {
		return flow, false
	}
	flow.From, _ = netip.AddrFromSlice(from)
	flow.To, _ = netip.AddrFromSlice(to)
	flow.Port = binary.BigEndian.Uint16(payload[2:])
	if protocol == layers.IPProtocolUDP {
		return flow, flow.Port == portControl || flow.Port == portUser && payload[udpHeader]&0xf0 == gtpVersion1
	}
	return flow, protocol == layers.IPProtocolSCTP && flow.Port == portS1AP
}
