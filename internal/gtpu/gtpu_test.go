package gtpu_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/internal/gtpu"
)

func TestGopacketReadsWhatIsBuilt(t *testing.T) {
	inner := gtpu.IP{Source: netip.MustParseAddr("10.45.0.2"), Destination: netip.MustParseAddr("10.45.0.1")}
	carried := inner.Packet(inner.UDP(4000, 4001, []byte("odd")))
	header := gtpu.Header{TEID: 7, Sequence: true, Extensions: []gtpu.Extension{{Type: 0xc0, Content: []byte{1, 2}}, {Type: 0x40, Content: []byte{3}}}}
	for _, address := range []string{"10.10.0.1", "fd00::1"} {
		outer := gtpu.IP{Source: netip.MustParseAddr(address), Destination: netip.MustParseAddr(address).Next(), Options: true}
		frame := gtpu.Ethernet{VLANs: []uint16{5, 6}}.Frame(outer.Packet(outer.UDP(9, gtpu.Port, header.Append(nil, carried))))
		packet := gopacket.NewPacket(frame, layers.LinkTypeEthernet, gopacket.Default)
		tunnel, ok := packet.Layer(layers.LayerTypeGTPv1U).(*layers.GTPv1U)
		if !ok || tunnel.TEID != 7 || len(tunnel.GTPExtensionHeaders) != 2 || !bytes.Equal(tunnel.Payload, carried) {
			t.Errorf("over %s, read as %s", address, packet)
		}
	}
}
