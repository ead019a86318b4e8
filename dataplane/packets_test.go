package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

// form is one way of sending a packet through a tunnel.
type form struct {
	name       string
	vlans      []uint16
	ipv6       bool
	options    bool
	sourcePort uint16
	header     gtpu.Header
	mtu        int
}

var extensions = []gtpu.Extension{{Type: 0xc0, Content: []byte{0, 1}}, {Type: 0x40, Content: []byte{8, 104}}, {Type: 0x81, Content: make([]byte, 30)}}

var forms = []form{
	{name: "plain"},
	{name: "IPv6", ipv6: true},
	{name: "IPv4 options", options: true},
	{name: "IPv6 options", ipv6: true, options: true},
	{name: "one tag", vlans: []uint16{10}},
	{name: "two tags", vlans: []uint16{10, 20}},
	{name: "sequence number", header: gtpu.Header{Sequence: true}},
	{name: "N-PDU number", header: gtpu.Header{NPDU: true}},
	{name: "one extension", header: gtpu.Header{Extensions: extensions[:1]}},
	{name: "three extensions", header: gtpu.Header{Extensions: extensions}},
	{name: "another source port", sourcePort: 40000},
	{name: "a signalling source port", sourcePort: 2123},
	{name: "two fragments", mtu: 1500},
	{name: "many fragments", mtu: 200},
	{name: "IPv6 fragments", ipv6: true, mtu: 1280},
	{name: "all at once", ipv6: true, options: true, vlans: []uint16{1, 2}, sourcePort: 9, mtu: 1280, header: gtpu.Header{Sequence: true, NPDU: true, Extensions: extensions}},
}

func (f form) bearer(teid uint32) Bearer {
	b := bearer(teid)
	if f.ipv6 {
		b.Uplink.Address, b.Downlink.Address = gateway6, eNodeB6
	}
	return b
}

func (f form) frames(tunnel qos.Tunnel, id uint16, trafficClass uint8, inner []byte) (frames [][]byte) {
	ip := outerTo(tunnel.Address)
	ip.Options, ip.ID, ip.TrafficClass, f.header.TEID = f.options, id, trafficClass, tunnel.TEID
	if f.mtu == 0 {
		f.mtu = 9000
	}
	if f.sourcePort == 0 {
		f.sourcePort = gtpu.Port
	}
	for _, packet := range ip.Fragments(ip.UDP(f.sourcePort, gtpu.Port, f.header.Append(nil, inner)), f.mtu) {
		frames = append(frames, gtpu.Ethernet{VLANs: f.vlans}.Frame(packet))
	}
	return frames
}

// A bucket this slow holds two full packets, and gains nothing while a test runs.
const twoPackets qos.Rate = 50

func TestEveryFormIsLimitedCountedAndMarked(t *testing.T) {
	const senderClass, ecn = 0x2b, 0x03
	for _, noXDP := range []bool{false, true} {
		r := newLink(t, lab.VethOptions{})
		r.options.NoXDP = noXDP
		lab.Must(t, r.start(oneSite(100*qos.Gbit)))
		p := r.probe()
		for i, f := range forms {
			b := f.bearer(uint32(i + 1))
			b.Uplink.APNAMBR, b.Downlink.APNAMBR = twoPackets, twoPackets
			lab.Must(t, r.Apply(nil, []Bearer{b}))
			for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
				for n := range 4 {
					tunnel, id, inner := b.leg(direction).Tunnel, uint16(4*i+n), innerPacket(1500)
					sent := f.frames(tunnel, id, senderClass, inner)
					want, wantLane := sent, qos.Lane(0)
					if direction == qos.Downlink {
						want, wantLane = f.frames(tunnel, id, uint8(qos.AF21)<<2|ecn, inner), b.Lane
					}
					for piece, frame := range sent {
						got := p.send(direction, frame)
						if got.passed != (n < 2) || got.passed && (!bytes.Equal(got.frame, want[piece]) || got.lane != wantLane) {
							t.Errorf("%s, %s, tc=%v, packet %d.%d: passed=%v in lane %d as\n%.80x, want\n%.80x",
								f.name, direction, noXDP, n, piece, got.passed, got.lane, got.frame, want[piece])
						}
					}
				}
				if got, want := r.counters(b)[direction], (Counters{2, 3000, 2}); got != want {
					t.Errorf("%s, %s, tc=%v: counted %+v, want %+v", f.name, direction, noXDP, got, want)
				}
			}
		}
	}
}

func TestFragmentsInAnyOrderAreChargedOnce(t *testing.T) {
	b := bearer(1)
	r := newRig(t, oneSite(100*qos.Gbit), []Bearer{b})
	p, sent := r.probe(), uint64(0)
	rapid.Check(t, func(t *rapid.T) {
		// Few IDs, so that they come round again.
		frames := form{mtu: 500}.frames(b.Uplink.Tunnel, rapid.Uint16Max(2).Draw(t, "id"), 0, innerPacket(1500))
		for _, frame := range rapid.Permutation(frames).Draw(t, "order") {
			p.send(qos.Uplink, frame)
		}
		sent++
		if got, want := r.counters(b)[qos.Uplink], (Counters{Packets: sent, Bytes: 1500 * sent}); got != want {
			t.Fatalf("counted %+v, want %+v", got, want)
		}
	})
}

func TestWhatIsNoBearersPassesUnchanged(t *testing.T) {
	b := bearer(1)
	r := newRig(t, oneSite(100*qos.Gbit), []Bearer{b})
	p := r.probe()
	out, out6 := outerTo(eNodeB), outerTo(eNodeB6)
	other := func(ip gtpu.IP, protocol uint8, payload ...byte) []byte {
		ip.Protocol = protocol
		return gtpu.Ethernet{}.Frame(ip.Packet(append(payload, make([]byte, 32)...)))
	}
	message := func(header gtpu.Header) []byte { return header.Append(nil, innerPacket(100)) }
	edited := func(frame []byte, offset int, with ...byte) []byte {
		copy(frame[offset:], with)
		return frame
	}
	good := func() []byte { return tunnelFrame(b.Downlink.Tunnel, innerPacket(100)) }
	const ipLength, udpLength, gtpFlags, gtpLength, extensionLength = 16, 38, 42, 44, 54
	const top, last, none = qos.LaneSignalling, qos.LaneBestEffort, qos.Lane(0)
	for _, c := range []struct {
		name    string
		frame   []byte
		lane    qos.Lane
		counted string
	}{
		{"SCTP", other(out, gtpu.ProtocolSCTP), top, ""},
		{"GTP-C", udpFrame(out, 2123, 40000, make([]byte, 20)), top, ""},
		{"NTP", udpFrame(out, 123, 123, make([]byte, 48)), top, ""},
		{"PTP", udpFrame(out6, 319, 319, make([]byte, 44)), top, ""},
		{"neighbour solicitation", other(out6, gtpu.ProtocolICMP, 135), top, ""},
		{"echo request", udpFrame(out, 9, gtpu.Port, message(gtpu.Header{Type: gtpu.EchoRequest})), top, ""},
		{"echo response", udpFrame(out, gtpu.Port, 9, message(gtpu.Header{Type: gtpu.EchoResponse})), top, ""},
		{"error indication", udpFrame(out, 9, gtpu.Port, message(gtpu.Header{Type: gtpu.ErrorIndication, TEID: 1})), top, ""},
		{"ARP", edited(good(), 12, 0x08, 0x06), none, ""},
		{"ping", other(out6, gtpu.ProtocolICMP, 128), last, ""},
		{"TCP to the site", other(out, gtpu.ProtocolTCP), last, ""},
		{"TCP to no site", other(outerTo(server), gtpu.ProtocolTCP), none, ""},
		{"ESP", other(out, gtpu.ProtocolESP), last, "esp"},
		{"an unknown TEID", tunnelFrame(qos.Tunnel{Address: eNodeB, TEID: 2}, innerPacket(100)), last, "unknown_tunnel"},
		{"the TEID at another address", tunnelFrame(qos.Tunnel{Address: server, TEID: 1}, innerPacket(100)), none, "unknown_tunnel"},
		{"only from port 2152", udpFrame(out, gtpu.Port, 53, message(gtpu.Header{TEID: 1})), last, ""},
		{"GTP version 2", edited(good(), gtpFlags, 0x48), last, "unparsable"},
		{"a GTP length that lies", edited(good(), gtpLength, 0xff), last, "unparsable"},
		{"a UDP length that lies", edited(good(), udpLength, 0xff), last, "unparsable"},
		{"an IP length that lies", edited(good(), ipLength, 0xff), last, "unparsable"},
		{"cut off", good()[:60], last, "unparsable"},
		{"nothing inside", tunnelFrame(b.Downlink.Tunnel, nil), last, "unparsable"},
		{"an extension of no length", edited(form{header: gtpu.Header{Extensions: extensions}}.frames(b.Downlink.Tunnel, 0, 0, innerPacket(100))[0], extensionLength, 0), last, "unparsable"},
		{"a fragment with no first", form{mtu: 500}.frames(b.Downlink.Tunnel, 77, 0, innerPacket(1500))[1], last, "stray_fragment"},
	} {
		before := r.status().Passed
		if got := p.send(qos.Downlink, c.frame); !got.passed || !bytes.Equal(got.frame, c.frame) || got.lane != c.lane {
			t.Errorf("%s: passed=%v in lane %d, want lane %d and no change", c.name, got.passed, got.lane, c.lane)
		}
		for reason, count := range r.status().Passed {
			if (count == before[reason]+1) != (reason == c.counted) {
				t.Errorf("%s: %s went from %d to %d", c.name, reason, before[reason], count)
			}
		}
	}
	sites, err := r.SiteCounters()
	lab.Must(t, err)
	if r.counters(b) != [2]Counters{} || sites[1].Unknown != 1 || sites[1].ESP != 1 {
		t.Errorf("the bearer counted %+v and the site %+v", r.counters(b), sites[1])
	}
}

func TestOnlyTheInnerPacketIsCharged(t *testing.T) {
	b := bearer(1)
	r := newRig(t, nil, []Bearer{b})
	p, padded, understated, withHeader := r.probe(), append(message(1, 100), make([]byte, 300)...), message(1, 1000), message(1, 50)
	withHeader[3] += 8
	understated[2], understated[3] = 0, 0
	for _, payload := range [][]byte{padded, understated, withHeader} {
		p.send(qos.Uplink, udpFrame(outerTo(gateway), gtpu.Port, gtpu.Port, payload))
	}
	if got := r.counters(b)[qos.Uplink]; got != (Counters{Packets: 3, Bytes: 1150}) {
		t.Errorf("counted %+v", got)
	}
}

func TestAPromiseOfMoreFragmentsCostsTheBearerNothing(t *testing.T) {
	b := bearer(1)
	b.Uplink.APNAMBR = twoPackets
	r := newRig(t, nil, []Bearer{b})
	p := r.probe()
	for id := range uint16(50) {
		p.send(qos.Uplink, form{mtu: 500}.frames(b.Uplink.Tunnel, id, 0, innerPacket(60000))[0])
	}
	if passed := p.burst(b, qos.Uplink, 5); passed != 3 {
		t.Errorf("%d good packets passed, want the bucket's 3", passed)
	}
}

// checkMangled holds for any frame: it passes, only its mark may change, and no more is charged than was ever sent.
func checkMangled(r *rig, p probe, b Bearer, frame []byte) error {
	r.sentBytes += uint64(len(frame))
	got := p.send(qos.Downlink, frame)
	changed := 0
	for i := range min(len(frame), len(got.frame)) {
		if frame[i] != got.frame[i] {
			changed++
		}
	}
	charged := r.counters(b)[qos.Downlink].Bytes
	if !got.passed || len(got.frame) != len(frame) || changed > 3 || charged > r.sentBytes || !p.send(qos.Uplink, frame).passed {
		return fmt.Errorf("%x came out as %x, passed=%v, charged %d", frame, got.frame, got.passed, charged)
	}
	return nil
}

// The kernel's test run refuses a frame that is shorter than its IP header.
const shortestFrame = 54

func TestMangledFramesFailOpen(t *testing.T) {
	b := bearer(1)
	r := newRig(t, oneSite(100*qos.Gbit), []Bearer{b})
	p := r.probe()
	rapid.Check(t, func(t *rapid.T) {
		f := rapid.SampledFrom(forms).Draw(t, "form")
		frame := f.frames(f.bearer(1).Downlink.Tunnel, 0, 0, innerPacket(100))[0]
		for range rapid.IntRange(1, 4).Draw(t, "edits") {
			frame[rapid.IntRange(12, 100).Draw(t, "offset")] = rapid.Byte().Draw(t, "value")
		}
		if err := checkMangled(r, p, b, frame[:rapid.IntRange(shortestFrame, len(frame)).Draw(t, "length")]); err != nil {
			t.Fatal(err)
		}
	})
}

func FuzzPrograms(f *testing.F) {
	b := bearer(1)
	r := newRig(f, oneSite(100*qos.Gbit), []Bearer{b})
	p := r.probe()
	for _, each := range forms {
		f.Add(each.frames(each.bearer(1).Downlink.Tunnel, 0, 0, innerPacket(100))[0])
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < shortestFrame || len(frame) > 3000 {
			return
		}
		if err := checkMangled(r, probe{t, p.ingress, p.egress}, b, frame); err != nil {
			t.Fatal(err)
		}
	})
}

func TestEndMarkerFollowsItsData(t *testing.T) {
	old := bearer(1)
	r := newRig(t, oneSite(100*qos.Gbit), []Bearer{old})
	p := r.probe()
	marker := udpFrame(outerTo(eNodeB), gtpu.Port, gtpu.Port, gtpu.Header{Type: gtpu.EndMarker, TEID: 1}.Append(nil, nil))
	moved := old
	moved.Downlink.Tunnel, moved.Forwarding = qos.Tunnel{Address: server, TEID: 9}, []qos.Tunnel{{Address: eNodeB, TEID: 10}}
	lab.Must(t, r.Apply([]Bearer{old}, []Bearer{moved}))

	for _, frame := range [][]byte{marker, tunnelFrame(moved.Forwarding[0], innerPacket(100))} {
		if got := p.send(qos.Downlink, frame); r.siteOf(p, frame) != 1 || got.lane != old.Lane || got.frame[15]>>2 != uint8(old.DSCP) {
			t.Errorf("after the handover, %x went to lane %d, or to another site", got.frame, got.lane)
		}
	}
	late := p.send(qos.Downlink, tunnelFrame(old.Downlink.Tunnel, innerPacket(100)))
	if got := p.send(qos.Downlink, marker); late.lane != qos.LaneBestEffort || got.lane != late.lane {
		t.Errorf("late data went to lane %d, and its End Marker to lane %d", late.lane, got.lane)
	}
	if got := r.counters(moved); got != [2]Counters{} {
		t.Errorf("the bearer was charged %+v", got)
	}
}

func TestFlowRulesPickApplicationsOut(t *testing.T) {
	urgent := func(dscp qos.DSCP) Treatment { return Treatment{Lane: qos.LaneEmergency, DSCP: dscp, ARPLevel: 1} }
	device6, server6 := netip.MustParseAddr("2001:db8:1::7"), netip.MustParseAddr("2001:db8:2::1")
	b := bearer(1)
	b.Flows = []Flow{
		{Remote: netip.MustParsePrefix("192.0.2.0/28"), RemotePorts: PortRange{5000, 5010}, Protocol: gtpu.ProtocolUDP, Treatment: urgent(1)},
		{Device: netip.MustParsePrefix("10.45.0.9/32"), Treatment: urgent(2)},
		{MatchDSCP: true, InnerDSCP: qos.EF, Treatment: urgent(3)},
		{Device: netip.MustParsePrefix("2001:db8:1::/64"), DevicePorts: PortRange{6000, 6000}, Treatment: urgent(4)},
	}
	for _, role := range []qos.Role{qos.RoleSGW, qos.RoleENodeB} {
		r := newLink(t, lab.VethOptions{})
		r.options.Role = role
		lab.Must(t, r.start(oneSite(100*qos.Gbit), []Bearer{b}))
		p := r.probe()
		for i, c := range []struct {
			name       string
			ip         gtpu.IP
			remotePort uint16
			size       int
			want       Treatment
		}{
			{"server and port", gtpu.IP{Source: server, Destination: device}, 5010, 100, urgent(1)},
			{"its fragments", gtpu.IP{Source: server, Destination: device}, 5000, 3000, urgent(1)},
			{"another port", gtpu.IP{Source: server, Destination: device}, 5011, 3000, b.Treatment},
			{"another protocol", gtpu.IP{Source: server, Destination: device, Protocol: gtpu.ProtocolTCP}, 5000, 100, b.Treatment},
			{"a user behind the modem", gtpu.IP{Source: server, Destination: netip.MustParseAddr("10.45.0.9")}, 80, 100, urgent(2)},
			{"a VPN's DSCP", gtpu.IP{Source: server, Destination: device, Protocol: gtpu.ProtocolESP, TrafficClass: 46 << 2}, 0, 100, urgent(3)},
			{"a DSCP that no rule names", gtpu.IP{Source: server, Destination: device, TrafficClass: 48 << 2}, 80, 100, b.Treatment},
			{"IPv6", gtpu.IP{Source: server6, Destination: device6, Options: true}, 80, 3000, urgent(4)},
			{"IPv6 elsewhere", gtpu.IP{Source: server6, Destination: server6}, 80, 100, b.Treatment},
		} {
			ports := []uint16{c.remotePort, 6000}
			if c.ip.ID = uint16(i); role == qos.RoleENodeB {
				c.ip.Source, c.ip.Destination = c.ip.Destination, c.ip.Source
				slices.Reverse(ports)
			}
			for _, inner := range c.ip.Fragments(c.ip.UDP(ports[0], ports[1], make([]byte, c.size)), 1400) {
				got := p.run(p.egress, tunnelFrame(b.leg(role.Leaving()).Tunnel, inner))
				if got.lane != c.want.Lane || got.frame[15]>>2 != uint8(c.want.DSCP) {
					t.Errorf("%s, %s: lane %d with DSCP %d, want %+v", role, c.name, got.lane, got.frame[15]>>2, c.want)
				}
			}
		}
		lab.Must(t, r.Apply([]Bearer{b}, nil))
		if left := r.status().FlowSets; left != 0 {
			t.Errorf("%d lists of rules are left", left)
		}
	}
}
