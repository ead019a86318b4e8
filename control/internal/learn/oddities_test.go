package learn_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// These are within the specifications, though no recorded network does them.
var oddScenarios = map[string]scenario{
	"a restarted gateway is sent the same bytes again": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		attach := slices.Clone(n.Frames)
		echo(n, script.SGW, script.MME, 1, 2)
		n.expect("restarted")
		n.Frames = attach
		n.expect("attached anew", data)
		s.Delete(5)
		n.Frames = append(n.Frames, attach...)
		n.expect("with no restart, that is a retransmission")
	},
	"an E-RAB Setup overtakes the context's": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Open(script.AttachByIMSI(data.IMSI))
		c.Down(9, 0, c.With(script.UEAMBR(data), script.List(24, 52, script.ContextItem(nil), data))...)
		c.SetUp(script.Voice(data, 6))
		c.Up(9, 1, c.With(script.List(51, 50, script.DownlinkItem, data))...)
		n.expect("both are up", data, script.Voice(data, 6))
	}),
	"a release is answered without the released list": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		first, second := script.Voice(data, 6), script.Voice(data, 7)
		c.Attach(data)
		c.SetUp(first)
		c.SetUp(second)
		c.Down(7, 0, c.With(script.List(33, 35, script.FailedItem, first))...)
		c.Up(7, 1, c.With(script.List(34, 35, script.FailedItem, first))...)
		n.expect("the eNodeB kept it", data, first, second)
		data.Uplink.UEAMBR, first.Uplink.UEAMBR = qos.Mbit, qos.Mbit
		c.Down(7, 0, c.With(script.UEAMBR(data), script.List(33, 35, script.FailedItem, second))...)
		c.Up(7, 1, c.With()...)
		n.expect("no list at all", data, first)
	}),
	"both ends have one port and one tag": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		n.Frames = append(n.Frames,
			s1apFrame(script.MME, script.ENodeB, 1, script.PDU(9, 0, c.With(script.UEAMBR(data), script.List(24, 52, script.ContextItem(nil), data))...)),
			s1apFrame(script.ENodeB, script.MME, 1, script.PDU(9, 1, c.With(script.List(51, 50, script.DownlinkItem, data))...)))
		n.expect("the answer is no retransmission", anonymous(data))
	}),
}

func s1apFrame(from, to netip.Addr, tsn uint32, message []byte) []byte {
	ip := gtpu.IP{Source: from, Destination: to, Protocol: gtpu.ProtocolSCTP}
	return gtpu.Ethernet{}.Frame(ip.Packet(script.SCTP(36412, 36412, 7, script.Data(tsn, script.Whole, message))))
}

func TestOddities(t *testing.T) { play(t, qos.RoleSGW, oddScenarios, false) }

// A gateway that masquerades gives a UE's packets its own address, which is listed.
func TestOneSenderCannotPlayBothParts(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW, func(o *options) {
		o.Peers = []netip.Prefix{netip.PrefixFrom(script.MME, 32), netip.PrefixFrom(script.ENodeB, 32)}
	})
	s, data := n.Subscriber(1)
	data = onRadio(data)
	c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	c.Up(17, 0, script.GlobalID(1))
	c.Down(17, 1)
	c.Attach(data)
	n.expect("attached", data)

	outside, better := netip.MustParseAddr("203.0.113.1"), data
	s.MME.Address, better.QCI = outside, 69
	request, response := s.CreateElements(better)
	asked, answered := s.Messages(s.MME, qos.Tunnel{}, gtpc.CreateSessionRequest, request, response)
	n.Send(script.MME, outside, asked.Bytes())
	n.Send(script.MME, outside, answered.Bytes())
	n.expect("GTPv2-C", data)

	for tsn, message := range [][]byte{
		script.PDU(17, 0, script.GlobalID(1)),
		script.PDU(17, 1),
		script.PDU(9, 0, c.With(script.UEAMBR(better), script.List(24, 52, script.ContextItem(nil), better))...),
		script.PDU(9, 1, c.With(script.List(51, 50, script.DownlinkItem, better))...),
	} {
		n.Frames = append(n.Frames, s1apFrame(script.MME, outside, uint32(tsn), message))
		n.expect("S1AP", data)
	}
}

func TestASiteSettlesTheFamilyOfDualStackNodes(t *testing.T) {
	gateway6, eNodeB6 := netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("2001:db8:1::1")
	dual := func(interfaceType uint8, tunnel qos.Tunnel, v6 netip.Addr) gtpc.IE {
		fteid := gtpc.FTEID(interfaceType, tunnel)
		fteid.Value = append(fteid.Value, v6.AsSlice()...)
		fteid.Value[0] |= 0x40
		return fteid
	}
	for _, test := range []struct {
		site             []netip.Addr
		uplink, downlink netip.Addr
	}{
		{nil, script.SGW, script.ENodeB},
		{[]netip.Addr{script.ENodeB, eNodeB6}, script.SGW, script.ENodeB},
		{[]netip.Addr{eNodeB6}, gateway6, eNodeB6},
	} {
		n := newNetwork(t, qos.RoleSGW, func(o *options) {
			o.InSite = func(address netip.Addr) bool { return slices.Contains(test.site, address) }
		})
		n.forgetful = true
		s, data := n.Subscriber(1)
		request, response := s.CreateElements(data)
		response[1] = script.Outcome(5, gtpc.Accepted, dual(gtpc.S1USGW, data.Uplink.Tunnel, gateway6))
		s.Exchange(s.MME, qos.Tunnel{Address: script.SGW}, gtpc.CreateSessionRequest, request, response)
		modify := gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), dual(gtpc.S1UENodeB, data.Downlink.Tunnel, eNodeB6))}
		data.Uplink.Address, data.Downlink.Address = test.uplink, test.downlink
		for _, when := range []string{"attached", "back from idle"} {
			s.Exchange(s.MME, s.SGW, gtpc.ModifyBearerRequest, modify, nil)
			n.expect(when, data)
			n.expectForwarding()
			s.Release()
		}
	}
}
