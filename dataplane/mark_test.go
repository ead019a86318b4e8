package dataplane

import (
	"bytes"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// The packet's ID takes the header's checksum through every value, those at which it wraps included.
func TestAMarkedPacketIsAsIfItWasBuiltWithThatMark(t *testing.T) {
	b := bearer(1)
	p := newRig(t, oneSite(400*qos.Gbit), []Bearer{b}).probe()
	message := gtpu.Header{TEID: 1}.Append(nil, innerPacket(64))
	for id := range uint32(1 << 16) {
		ip := outerTo(eNodeB)
		ip.ID, ip.TrafficClass = uint16(id), uint8(id*37>>3)
		got := p.send(qos.Downlink, udpFrame(ip, gtpu.Port, gtpu.Port, message)).frame
		ip.TrafficClass = ip.TrafficClass&3 | uint8(b.DSCP)<<2
		if want := udpFrame(ip, gtpu.Port, gtpu.Port, message); !bytes.Equal(got, want) {
			t.Fatalf("the packet became\n%x, not\n%x", got, want)
		}
	}
}
