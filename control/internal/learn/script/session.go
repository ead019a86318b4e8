package script

import (
	"fmt"
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// Session is a UE's control tunnel on S11.
type Session struct {
	*Wire
	MME, SGW qos.Tunnel
	// Known is set once the MME has the S-GW's TEID.
	Known bool
}

// Subscriber returns the control tunnel and the default bearer of the nth example UE.
func (w *Wire) Subscriber(n uint32) (*Session, qos.Bearer) {
	session := &Session{Wire: w, MME: qos.Tunnel{Address: MME, TEID: n}, SGW: qos.Tunnel{Address: SGW, TEID: 1<<30 + n}}
	return session, qos.Bearer{
		IMSI: fmt.Sprintf("00101%010d", n), APN: "internet", EBI: 5, QCI: 9, ARP: qos.ARP{Level: 8, Preemptable: true},
		Uplink:   qos.Leg{Tunnel: qos.Tunnel{Address: SGW, TEID: n << 4}, APNAMBR: 10 * qos.Mbit},
		Downlink: qos.Leg{Tunnel: qos.Tunnel{Address: ENodeB, TEID: n << 4}, APNAMBR: 20 * qos.Mbit},
	}
}

// Voice returns a dedicated bearer beside a default one.
func Voice(b qos.Bearer, ebi uint8) qos.Bearer {
	b.EBI, b.QCI, b.ARP = ebi, 65, qos.ARP{Level: 2, MayPreempt: true}
	b.Uplink.TEID, b.Uplink.GBR, b.Uplink.MBR = b.Uplink.TEID+uint32(ebi), 60*qos.Kbit, 120*qos.Kbit
	b.Downlink.TEID, b.Downlink.GBR, b.Downlink.MBR = b.Downlink.TEID+uint32(ebi), 80*qos.Kbit, 160*qos.Kbit
	return b
}

// Idle returns a bearer without its downlink.
func Idle(b qos.Bearer) qos.Bearer {
	b.Downlink.Tunnel = qos.Tunnel{}
	return b
}

// Send writes one datagram of GTPv2-C.
func (w *Wire) Send(from, to netip.Addr, payload []byte) {
	w.Frames = append(w.Frames, UDPFrame(gtpu.IP{Source: from, Destination: to}, gtpc.Port, payload))
}

// Messages returns a request to one end of a control tunnel, and its response to the other.
// The response accepts, unless it has a cause.
func (w *Wire) Messages(from, to qos.Tunnel, kind uint8, request, response gtpc.IEs) (asked, answered gtpc.Message) {
	w.sequence++
	if response.Find(gtpc.TypeCause, 0).Value == nil {
		response = append(gtpc.IEs{gtpc.Cause(gtpc.Accepted)}, response...)
	}
	return gtpc.Message{Type: kind, TEID: to.TEID, Sequence: w.sequence, IEs: request},
		gtpc.Message{Type: kind + 1, TEID: from.TEID, Sequence: w.sequence, IEs: response}
}

// Exchange writes what [Wire.Messages] returns.
func (w *Wire) Exchange(from, to qos.Tunnel, kind uint8, request, response gtpc.IEs) {
	asked, answered := w.Messages(from, to, kind, request, response)
	w.Send(from.Address, to.Address, asked.Bytes())
	w.Send(to.Address, from.Address, answered.Bytes())
}

// Outcome is a bearer's context in a response.
func Outcome(ebi, cause uint8, more ...gtpc.IE) gtpc.IE {
	return gtpc.BearerContext(append(gtpc.IEs{gtpc.EBI(ebi), gtpc.Cause(cause)}, more...)...)
}

// CreateElements returns those of a Create Session Request and its response.
func (s *Session) CreateElements(b qos.Bearer) (request, response gtpc.IEs) {
	return gtpc.IEs{
		gtpc.IMSI(b.IMSI), gtpc.ULI(1, 257), gtpc.FTEID(gtpc.S11MME, s.MME), gtpc.APN(b.APN),
		gtpc.AMBR(b.Uplink.APNAMBR, b.Downlink.APNAMBR), gtpc.BearerContext(gtpc.EBI(b.EBI), gtpc.BearerQoS(b)),
	}, gtpc.IEs{gtpc.FTEID(gtpc.S11SGW, s.SGW), Outcome(b.EBI, gtpc.Accepted, gtpc.FTEID(gtpc.S1USGW, b.Uplink.Tunnel))}
}

// Create sets up a PDN connection, whose bearer is idle.
func (s *Session) Create(b qos.Bearer, more ...gtpc.IE) {
	to := s.SGW
	if !s.Known {
		to.TEID, s.Known = 0, true
	}
	request, response := s.CreateElements(b)
	s.Exchange(s.MME, to, gtpc.CreateSessionRequest, append(request, more...), response)
}

// Connect gives a bearer its downlink.
func (s *Session) Connect(b qos.Bearer, more ...gtpc.IE) {
	request := append(gtpc.IEs{gtpc.BearerContext(gtpc.EBI(b.EBI), gtpc.FTEID(gtpc.S1UENodeB, b.Downlink.Tunnel))}, more...)
	s.Exchange(s.MME, s.SGW, gtpc.ModifyBearerRequest, request, gtpc.IEs{Outcome(b.EBI, gtpc.Accepted, gtpc.FTEID(gtpc.S1USGW, b.Uplink.Tunnel))})
}

// Attach is [Session.Create] and [Session.Connect].
func (s *Session) Attach(b qos.Bearer) {
	s.Create(b)
	s.Connect(b)
}

// Dedicated returns a bearer's contexts in a Create Bearer Request and in its response.
func Dedicated(b qos.Bearer, cause uint8) (asked, answered gtpc.IE) {
	uplink := gtpc.FTEID(gtpc.S1USGW, b.Uplink.Tunnel)
	return gtpc.BearerContext(gtpc.EBI(0), uplink, gtpc.BearerQoS(b)),
		Outcome(b.EBI, cause, gtpc.FTEID(gtpc.S1UENodeB, b.Downlink.Tunnel), uplink.At(1))
}

// Dedicate adds a bearer to a PDN connection.
func (s *Session) Dedicate(linkedEBI uint8, b qos.Bearer) {
	asked, answered := Dedicated(b, gtpc.Accepted)
	s.Exchange(s.SGW, s.MME, gtpc.CreateBearerRequest, gtpc.IEs{gtpc.EBI(linkedEBI), asked}, gtpc.IEs{answered})
}

// Release makes the UE idle.
func (s *Session) Release() { s.Exchange(s.MME, s.SGW, gtpc.ReleaseAccessBearersRequest, nil, nil) }

// Delete ends a PDN connection.
func (s *Session) Delete(linkedEBI uint8, more ...gtpc.IE) {
	s.Exchange(s.MME, s.SGW, gtpc.DeleteSessionRequest, append(gtpc.IEs{gtpc.EBI(linkedEBI)}, more...), nil)
}
