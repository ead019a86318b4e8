package dataplane

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// placeOf returns the bytes of its datagram that a fragment holds.
func placeOf(t *testing.T, frame []byte) (from, to int) {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	if ip, ok := packet.Layer(layers.LayerTypeIPv4).(*layers.IPv4); ok {
		if gtpu.Checksum(ip.Contents) != 0 {
			t.Errorf("the checksum of %x is wrong", ip.Contents)
		}
		return int(ip.FragOffset) * 8, int(ip.FragOffset)*8 + len(ip.Payload)
	}
	fragment := packet.Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment)
	return int(fragment.FragmentOffset) * 8, int(fragment.FragmentOffset)*8 + len(fragment.Payload)
}

func TestADroppedFirstFragmentCancelsThoseAheadOfIt(t *testing.T) {
	r := newRig(t, oneSite(100*qos.Gbit))
	p := r.probe()
	for i, f := range []form{{mtu: 1500}, {mtu: 600, options: true, vlans: []uint16{7}}, {ipv6: true, mtu: 1280}, {ipv6: true, options: true, mtu: 600}} {
		b := f.bearer(uint32(i + 1))
		b.Uplink.APNAMBR, b.Downlink.APNAMBR = twoPackets, twoPackets
		if err := r.Apply(nil, []Bearer{b}); err != nil {
			t.Fatal(err)
		}
		for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
			for n := range 4 {
				frames := f.frames(b.leg(direction).Tunnel, uint16(4*i+n), uint8(b.DSCP)<<2, innerPacket(1500))
				var first outcome
				for _, frame := range slices.Backward(frames) {
					first = p.send(direction, frame)
				}
				from, to := placeOf(t, first.frame)
				second, _ := placeOf(t, frames[1])
				if isWhole := bytes.Equal(first.frame, frames[0]); !first.passed || isWhole != (n < 2) || !isWhole && (from != second-8 || to != second+8) {
					t.Errorf("form %d, %s, packet %d: passed=%v with bytes %d to %d, and the next fragment starts at %d", i, direction, n, first.passed, from, to, second)
				}
			}
			if got, want := r.counters(b)[direction], (Counters{2, 3000, 2}); got != want {
				t.Errorf("form %d, %s: counted %+v, want %+v", i, direction, got, want)
			}
		}
	}
}

func TestAFirstFragmentIsDroppedWithOneAheadOfIt(t *testing.T) {
	b, flood := bearer(1), inLane(2, qos.LaneBestEffort, 0)
	r, p := newModel(t, oneSite(300*qos.Kbit), b, flood)
	id := uint16(0)
	until(t, "a last fragment finds the best-effort lane full", func() bool {
		id++
		frames := form{mtu: 1000}.frames(b.Downlink.Tunnel, id, 0, innerPacket(1900))
		p.burst(flood, qos.Downlink, 20)
		bestEffortDrops := func() uint64 {
			counters, _ := r.SiteCounters()
			return counters[1].Lanes[flood.Lane.Index()].Dropped
		}
		before, lost := bestEffortDrops(), r.dropped(b)
		if p.send(qos.Downlink, frames[1]); bestEffortDrops() == before {
			return false
		}
		if p.send(qos.Downlink, frames[0]); r.dropped(b) != lost+1 || r.backlog(1, b.Lane) != 0 {
			t.Errorf("the bearer counted %+v, and %d bytes wait in its lane", r.counters(b), r.backlog(1, b.Lane))
		}
		return true
	})
}
