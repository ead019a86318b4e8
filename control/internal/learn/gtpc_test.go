package learn_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

const changeNotification, pgwRestartNotification = 38, 179

var (
	secondGateway = netip.MustParseAddr("192.0.2.22")
	secondMME     = netip.MustParseAddr("192.0.2.11")

	operationIndication = gtpc.Raw(gtpc.TypeIndication, 0x08, 0)
	scopeIndication     = gtpc.Raw(gtpc.TypeIndication, 0, 0x02)
	isrActivated        = gtpc.Raw(gtpc.TypeIndication, 0x02, 0)
)

// A scenario is given an example UE that has not attached yet.
type scenario func(n *network, s *script.Session, data qos.Bearer)

// play runs scenarios. If forgetful, the learner is restarted at each of their checks.
func play(t *testing.T, role qos.Role, scenarios map[string]scenario, forgetful bool) {
	for name, run := range scenarios {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, role)
			n.forgetful = forgetful
			session, data := n.Subscriber(1)
			run(n, session, data)
			if counters := n.learner.Counters(); counters.Malformed > 0 {
				t.Fatal(counters.LastMalformed)
			}
		})
	}
}

func secondPDN(b qos.Bearer) qos.Bearer {
	b.APN, b.EBI, b.QCI, b.Uplink.APNAMBR = "ims", 8, 5, qos.Mbit
	b.Uplink.TEID, b.Downlink.TEID = b.Uplink.TEID+8, b.Downlink.TEID+8
	return b
}

var sessionScenarios = map[string]scenario{
	"two PDN connections": func(n *network, s *script.Session, data qos.Bearer) {
		ims := secondPDN(data)
		voice := script.Voice(ims, 6)
		s.Attach(data)
		s.Attach(ims)
		n.expect("both up", data, ims)
		n.expectCell("001-01-257")
		s.Dedicate(ims.EBI, voice)
		n.expect("voice up", data, ims, voice)
		s.Release()
		n.expect("idle", script.Idle(data), script.Idle(ims), script.Idle(voice))
		s.Connect(atSecondSite(data), gtpc.ULI(1, 513))
		s.Delete(ims.EBI, operationIndication)
		n.expect("ims gone", atSecondSite(data))
		n.expectCell("001-01-513")
		s.Exchange(s.MME, s.SGW, changeNotification, gtpc.IEs{gtpc.ULI(1, 514)}, nil)
		n.expectCell("001-01-514")
		s.Delete(data.EBI)
		n.expect("detached")
	},
	"causes count bearer by bearer": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		first, second := script.Voice(data, 6), script.Voice(data, 7)
		second.QCI = 1
		askFirst, refuseFirst := script.Dedicated(first, gtpc.NoResources)
		askSecond, grantSecond := script.Dedicated(second, gtpc.Accepted)
		partly := gtpc.Cause(gtpc.AcceptedPartially)
		s.Exchange(s.SGW, s.MME, gtpc.CreateBearerRequest, gtpc.IEs{gtpc.EBI(5), askFirst, askSecond}, gtpc.IEs{partly, grantSecond, refuseFirst})
		n.expect("one of two created, and answered out of order", data, second)

		wantData, wantSecond := data, second
		wantData.QCI, wantSecond.Uplink.GBR = 8, 90*qos.Kbit
		s.Exchange(s.SGW, s.MME, gtpc.UpdateBearerRequest,
			gtpc.IEs{gtpc.AMBR(qos.Mbit, 20*qos.Mbit), gtpc.BearerContext(gtpc.EBI(5), gtpc.BearerQoS(wantData)), gtpc.BearerContext(gtpc.EBI(7), gtpc.BearerQoS(wantSecond))},
			gtpc.IEs{partly, script.Outcome(5, gtpc.NoResources), script.Outcome(7, gtpc.Accepted)})
		data.Uplink.APNAMBR, wantSecond.Uplink.APNAMBR = qos.Mbit, qos.Mbit
		n.expect("one of two updated", data, wantSecond)

		s.Exchange(s.SGW, s.MME, gtpc.DeleteBearerRequest, gtpc.IEs{gtpc.EBI(7).At(1)}, gtpc.IEs{gtpc.Cause(gtpc.NoResources)})
		n.expect("a refused deletion", data, wantSecond)
		s.Exchange(s.MME, s.SGW, gtpc.DeleteBearerCommand, gtpc.IEs{gtpc.BearerContext(gtpc.EBI(7))}, nil)
		n.expect("a command alone", data, wantSecond)
		s.Exchange(s.SGW, s.MME, gtpc.DeleteBearerRequest, gtpc.IEs{gtpc.EBI(7).At(1)}, gtpc.IEs{script.Outcome(7, gtpc.Accepted)})
		n.expect("deleted", data)
		s.Exchange(s.SGW, s.MME, gtpc.DeleteBearerRequest, gtpc.IEs{gtpc.EBI(5)}, gtpc.IEs{gtpc.EBI(5)})
		n.expect("the gateway ended the PDN connection")
	},
	"the response's QoS and AMBR win": func(n *network, s *script.Session, data qos.Bearer) {
		request, _ := s.CreateElements(data)
		data.QCI, data.ARP.Level, data.Downlink.APNAMBR = 7, 3, 4*qos.Gbit
		s.Exchange(s.MME, qos.Tunnel{Address: script.SGW}, gtpc.CreateSessionRequest, request, gtpc.IEs{
			gtpc.Cause(18), gtpc.FTEID(gtpc.S11SGW, s.SGW), gtpc.AMBR(data.Uplink.APNAMBR, data.Downlink.APNAMBR),
			script.Outcome(5, gtpc.Accepted, gtpc.BearerQoS(data), gtpc.FTEID(gtpc.S1USGW, data.Uplink.Tunnel)),
		})
		n.expect("created", script.Idle(data))
	},
	"piggybacking": func(n *network, s *script.Session, data qos.Bearer) {
		voice := script.Voice(data, 6)
		request, response := s.CreateElements(data)
		create, created := s.Messages(s.MME, qos.Tunnel{}, gtpc.CreateSessionRequest, request, response)
		asked, answered := script.Dedicated(voice, gtpc.Accepted)
		dedicate, dedicated := s.Messages(s.SGW, s.MME, gtpc.CreateBearerRequest, gtpc.IEs{gtpc.EBI(5), asked}, gtpc.IEs{answered})
		modify, modified := s.Messages(s.MME, s.SGW, gtpc.ModifyBearerRequest,
			gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(gtpc.S1UENodeB, data.Downlink.Tunnel))}, nil)
		s.Send(script.MME, script.SGW, create.Bytes())
		s.Send(script.SGW, script.MME, gtpc.Piggyback(created, dedicate))
		s.Send(script.MME, script.SGW, gtpc.Piggyback(dedicated, modify))
		s.Send(script.SGW, script.MME, modified.Bytes())
		n.expect("attached", data, voice)
	},
	"Modify Access Bearers": func(n *network, s *script.Session, data qos.Bearer) {
		voice := script.Voice(data, 6)
		s.Attach(data)
		s.Dedicate(5, voice)
		moved := atSecondSite(data)
		moved.Uplink.TEID = 999
		s.Exchange(s.MME, s.SGW, gtpc.ModifyAccessBearersRequest,
			gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(gtpc.S1UENodeB, moved.Downlink.Tunnel)), gtpc.BearerContext(gtpc.EBI(6)).At(1)},
			gtpc.IEs{script.Outcome(5, gtpc.Accepted, gtpc.FTEID(gtpc.S1USGW, moved.Uplink.Tunnel)), script.Outcome(6, gtpc.Accepted).At(1)})
		n.expect("one moved and one left behind", moved, script.Idle(voice))
	},
	"a re-attach replaces every session": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		s.Attach(secondPDN(data))
		n.expect("before", data, secondPDN(data))
		again, next := n.Subscriber(2)
		next.IMSI = data.IMSI
		again.Attach(next)
		n.expect("after", next)
		s.Delete(5)
		n.expect("the old tunnel's late deletion", next)
	},
	"TEIDs are used again": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		s.Dedicate(5, script.Voice(data, 6))
		other, taker := n.Subscriber(2)
		taker.Downlink.Tunnel = data.Downlink.Tunnel
		other.Attach(taker)
		n.expect("the eNodeB's", script.Idle(data), script.Voice(data, 6), taker)
		third, last := n.Subscriber(3)
		last.Uplink.Tunnel = data.Uplink.Tunnel
		third.Attach(last)
		n.expect("the gateway's", taker, last)
		fourth, heir := n.Subscriber(4)
		fourth.SGW = other.SGW
		fourth.Attach(heir)
		n.expect("the control tunnel's", last, heir)
		unseen, stranger := n.Subscriber(5)
		stranger.Downlink.Tunnel = last.Downlink.Tunnel
		unseen.Connect(stranger)
		n.expect("the eNodeB's, for a UE that attached unseen", script.Idle(last), heir)
	},
	"S-GW relocation": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		target := &script.Session{Wire: n.Wire, MME: s.MME, SGW: qos.Tunnel{Address: secondGateway, TEID: s.SGW.TEID}}
		moved, anchor := atSecondGateway(atSecondSite(data)), gtpc.FTEID(gtpc.S5CPGW, qos.Tunnel{Address: script.PGW, TEID: 7}).At(1)
		target.Create(moved, anchor)
		n.expect("prepared", data, script.Idle(moved))
		target.Delete(5, scopeIndication)
		n.expect("cancelled", data)
		target.Known = false
		target.Create(moved, anchor)
		target.Connect(moved)
		s.Exchange(s.MME, s.SGW, gtpc.DeleteSessionRequest, gtpc.IEs{scopeIndication}, nil)
		n.expect("done", moved)
	},
	"another MME takes over": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		s.MME = qos.Tunnel{Address: secondMME, TEID: 77}
		s.Connect(data, gtpc.FTEID(gtpc.S11MME, s.MME))
		n.expect("moved", data)
		echo(n, script.MME, script.SGW, 1, 2)
		s.Dedicate(5, script.Voice(data, 6))
		n.expect("the old MME restarted", data, script.Voice(data, 6))
		echo(n, secondMME, script.SGW, 255, 0)
		n.expect("the new MME restarted")
	},
	"ISR": func(n *network, s *script.Session, data qos.Bearer) {
		s.Create(data)
		s.Connect(data, isrActivated)
		n.expect("active", data)
		s.Delete(5)
		n.expect("the SGSN has left", data)
		s.Exchange(s.SGW, s.MME, gtpc.DeleteBearerRequest, gtpc.IEs{gtpc.EBI(5), gtpc.Cause(5)}, nil)
		n.expect("told to deactivate it", data)
		s.Delete(5)
		n.expect("the MME has left")
	},
	"from an SGSN and back": func(n *network, s *script.Session, data qos.Bearer) {
		const s4USGSN, s4USGW, s4CSGSN = 15, 16, 17
		request, _ := s.CreateElements(data)
		request[2] = gtpc.FTEID(s4CSGSN, s.MME)
		s.Exchange(s.MME, qos.Tunnel{Address: script.SGW}, gtpc.CreateSessionRequest, request,
			gtpc.IEs{gtpc.FTEID(gtpc.S11SGW, s.SGW), script.Outcome(5, gtpc.Accepted, gtpc.FTEID(s4USGW, data.Uplink.Tunnel).At(1))})
		n.expect("outside LTE")
		s.Connect(data)
		n.expect("in LTE", data)
		s.Exchange(s.MME, s.SGW, gtpc.ModifyBearerRequest, gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(s4USGSN, s.MME).At(3))}, nil)
		n.expect("outside again", script.Idle(data))
	},
	"indirect forwarding": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		atTarget, atGateway := script.ForwardingAt(script.ENodeB2, data), script.ForwardingAt(script.SGW, data)
		forward := func() {
			s.Exchange(s.MME, s.SGW, gtpc.CreateForwardingRequest,
				gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(gtpc.ENodeBDownlinkForwarding, atTarget))},
				gtpc.IEs{script.Outcome(5, gtpc.Accepted, gtpc.FTEID(gtpc.SGWDownlinkForwarding, atGateway))})
			n.expect("forwarding adds no row", data)
			n.expectForwarding(atTarget, atGateway)
		}
		forward()
		s.Exchange(s.MME, s.SGW, gtpc.DeleteForwardingRequest, nil, nil)
		n.expectForwarding()
		forward()
		n.wait(2 * time.Minute)
		n.expectForwarding()
	},
	"buffered packets leave before the response": func(n *network, s *script.Session, data qos.Bearer) {
		s.Create(data)
		for _, cause := range []uint8{gtpc.NoResources, gtpc.Accepted} {
			request, response := s.Messages(s.MME, s.SGW, gtpc.ModifyBearerRequest,
				gtpc.IEs{gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(gtpc.S1UENodeB, data.Downlink.Tunnel))}, gtpc.IEs{gtpc.Cause(cause)})
			n.expect("not accepted yet", script.Idle(data))
			s.Send(script.MME, script.SGW, request.Bytes())
			n.expectForwarding(data.Downlink.Tunnel)
			s.Send(script.SGW, script.MME, response.Bytes())
			n.expectForwarding()
		}
		n.expect("accepted", data)
	},
	"a late start": func(n *network, s *script.Session, data qos.Bearer) {
		s.Connect(data)
		n.expect("no QoS is known")
		voice := script.Voice(data, 6)
		voice.APN, voice.Uplink.APNAMBR, voice.Downlink.APNAMBR = "", 0, 0
		s.Dedicate(5, voice)
		n.expect("a dedicated bearer", anonymous(voice))
		s.Known = true
		s.Attach(secondPDN(data))
		n.expect("a second PDN names the UE", voice, secondPDN(data))
		s.Delete(5)
		n.expect("the unseen default bearer takes its own along", secondPDN(data))
	},
	"dual stack and IPv6": func(n *network, s *script.Session, data qos.Bearer) {
		gateway6 := netip.MustParseAddr("2001:db8::2")
		s.MME.Address, s.SGW.Address = netip.MustParseAddr("2001:db8::1"), gateway6
		dual := func(interfaceType uint8, teid uint32) gtpc.IE {
			fteid := gtpc.FTEID(interfaceType, qos.Tunnel{Address: script.SGW, TEID: teid})
			fteid.Value = append(fteid.Value, gateway6.AsSlice()...)
			fteid.Value[0] |= 0x40
			return fteid
		}
		request, _ := s.CreateElements(data)
		response := gtpc.IEs{dual(gtpc.S11SGW, s.SGW.TEID), script.Outcome(5, gtpc.Accepted, dual(gtpc.S1USGW, data.Uplink.TEID))}
		s.Exchange(s.MME, qos.Tunnel{Address: gateway6}, gtpc.CreateSessionRequest, request, response)
		n.expect("created", script.Idle(data))
		data.Uplink.Address, data.Downlink.Address = gateway6, netip.MustParseAddr("2001:db8:1::1")
		s.Connect(data)
		n.expect("the eNodeB has only IPv6", data)
		s.MME.Address, s.SGW.Address = script.MME, script.SGW
		s.Delete(5)
		n.expect("deleted over IPv4")
	},
	"control addresses behind a NAT": func(n *network, s *script.Session, data qos.Bearer) {
		request, response := s.CreateElements(data)
		s.MME.Address, s.SGW.Address = secondMME, secondGateway
		s.Exchange(s.MME, qos.Tunnel{Address: secondGateway}, gtpc.CreateSessionRequest, request, response)
		n.expect("created", script.Idle(data))
		s.Delete(5)
		n.expect("deleted")
	},
	"a P-GW restarts": func(n *network, s *script.Session, data qos.Bearer) {
		s.Create(data, gtpc.FTEID(gtpc.S5CPGW, qos.Tunnel{Address: script.PGW}).At(1))
		s.Attach(secondPDN(data))
		n.expect("before", script.Idle(data), secondPDN(data))
		s.Exchange(qos.Tunnel{Address: script.SGW}, qos.Tunnel{Address: script.MME}, pgwRestartNotification, gtpc.IEs{gtpc.Raw(74, script.PGW.AsSlice()...)}, nil)
		n.expect("after", secondPDN(data))
	},
	"only a higher counter is a restart": func(n *network, s *script.Session, data qos.Bearer) {
		s.Attach(data)
		echo(n, script.SGW, script.MME, 5, 5, 4, 5)
		echo(n, script.SGW, secondMME, 90, 91)
		n.expect("an overtaken echo, and a mirrored counter", data)
		echo(n, script.SGW, script.MME, 5, 6)
		n.expect("restarted")
	},
}

func echo(n *network, from, to netip.Addr, counters ...uint8) {
	for _, counter := range counters {
		n.Send(from, to, gtpc.Message{Type: gtpc.EchoResponse, IEs: gtpc.IEs{gtpc.Recovery(counter)}}.Bytes())
	}
}

func TestSessions(t *testing.T)               { play(t, qos.RoleSGW, sessionScenarios, false) }
func TestSessionsAcrossRestarts(t *testing.T) { play(t, qos.RoleSGW, sessionScenarios, true) }
