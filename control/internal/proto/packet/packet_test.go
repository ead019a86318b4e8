package packet_test

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

var families = []gtpu.IP{
	{Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("192.0.2.2"), TrafficClass: 0xb9},
	{Source: netip.MustParseAddr("2001:db8::1"), Destination: netip.MustParseAddr("2001:db8::2"), TrafficClass: 0xb9},
}

func TestFragmentsJoinInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ip := rapid.SampledFrom(families).Draw(t, "family")
		ip.Options = rapid.Bool().Draw(t, "options")
		payload := rapid.SliceOfN(rapid.Byte(), 1, 400).Draw(t, "payload")
		fragments := rapid.Permutation(ip.Fragments(payload, rapid.IntRange(80, 500).Draw(t, "MTU"))).Draw(t, "order")
		if len(fragments) > 1 {
			fragments = append([][]byte{fragments[0]}, fragments...)
		}
		reassembler := packet.NewReassembler()
		for i, fragment := range fragments {
			got, done := packet.Parse(layers.LinkTypeEthernet, append(gtpu.Ethernet{}.Frame(fragment), 0, 0, 0, 0))
			if got.IsFragment() {
				got, done = reassembler.Add(got)
			}
			if done != (i == len(fragments)-1) {
				t.Fatalf("fragment %d of %d: done is %v", i+1, len(fragments), done)
			}
			if done && (!bytes.Equal(got.Payload, payload) || got.Protocol != layers.IPProtocolUDP || got.Source != ip.Source || got.TrafficClass != ip.TrafficClass) {
				t.Fatalf("got %+v", got)
			}
		}
	})
}

func TestOverlapsAreRefusedAndWaitingIsBounded(t *testing.T) {
	reassembler, start := packet.NewReassembler(), time.Unix(1, 0)
	reassembler.Advance(start)
	reassembler.Add(packet.Datagram{Payload: make([]byte, 16), More: true})
	if _, done := reassembler.Add(packet.Datagram{Payload: make([]byte, 16), Offset: 8}); done || reassembler.Abandoned != 1 {
		t.Error("overlapping fragments were not given up")
	}
	for id := range uint32(2000) {
		reassembler.Add(packet.Datagram{Payload: make([]byte, 8), More: true, ID: id})
	}
	if reassembler.Waiting() > 512 {
		t.Errorf("%d datagrams wait", reassembler.Waiting())
	}
	if reassembler.Advance(start.Add(10 * time.Second)); reassembler.Waiting() != 0 {
		t.Errorf("%d datagrams still wait", reassembler.Waiting())
	}
}

func FuzzParse(f *testing.F) {
	for _, ip := range families {
		fragments := ip.Fragments(make([]byte, 70), 88)
		f.Add(uint16(layers.LinkTypeRaw), fragments[0], fragments[1])
		f.Add(uint16(layers.LinkTypeEthernet), gtpu.Ethernet{VLANs: []uint16{1}}.Frame(fragments[0]), fragments[1])
	}
	f.Fuzz(func(t *testing.T, link uint16, first, second []byte) {
		reassembler := packet.NewReassembler()
		for _, frame := range [][]byte{first, second} {
			datagram, ok := packet.Parse(layers.LinkType(link), frame)
			if ok && datagram.IsFragment() {
				datagram, _ = reassembler.Add(datagram)
			}
			if len(datagram.UDPPayload()) > len(first)+len(second) || len(datagram.Payload) > datagram.Length {
				t.Fatalf("got %+v", datagram)
			}
		}
	})
}
