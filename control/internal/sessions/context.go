package sessions

import (
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// UEContext is a UE as signalling sees it. Only the parts of an [Editor] change it.
type UEContext struct {
	// ID is not 0, and stays the same for as long as the UE has a flow.
	ID   uint64
	IMSI string
	// Cell is the last that served the UE.
	Cell eps.Cell
	// AMBR is the UE-AMBR.
	AMBR  eps.Rates
	Flows []*FlowContext
	// Transit is the far end of the UE's other GTP-U leg, where that is known. A state machine may set it.
	Transit netip.Addr

	tmsi     eps.TMSI
	ciphered bool
	// connections has the two sides of a handover. At most one is serving.
	connections []*Connection
	serving     *Connection

	// position is the UE's place among the cached ones, and slot the one in the table that it was last seen in.
	position int
	slot     uint32
	// yielded says that another UE has taken something from this one, whose change must therefore be applied first.
	changed, yielded bool
}

// Row returns one of the UE's flows with the IMSI and the UE-AMBR filled in.
func (ue *UEContext) Row(f *FlowContext) qos.Bearer {
	row := f.Bearer
	row.IMSI, row.Uplink.UEAMBR, row.Downlink.UEAMBR = ue.IMSI, ue.AMBR[qos.Uplink], ue.AMBR[qos.Downlink]
	return row
}

// Find returns the newest flow that matches, or nil. The UE may be nil.
func (ue *UEContext) Find(matches func(*FlowContext) bool) *FlowContext {
	if ue != nil {
		for _, f := range slices.Backward(ue.Flows) {
			if matches(f) {
				return f
			}
		}
	}
	return nil
}

// ByEBI returns the newest flow with an EBI, or nil. While the gateway is being changed there are two.
func (ue *UEContext) ByEBI(ebi uint8) *FlowContext {
	return ue.Find(func(f *FlowContext) bool { return f.EBI == ebi })
}

// MayBe reports whether nothing says that the UE is somebody else. The UE may be nil.
func (ue *UEContext) MayBe(imsi string) bool {
	return ue == nil || ue.IMSI == "" || imsi == "" || ue.IMSI == imsi
}

// Session is a PDN connection. Each of its flows holds a copy, since signalling may show a flow before its session.
type Session struct {
	// ID is the EBI of the default bearer, or 0 if that is unknown.
	ID  uint8
	APN string
	// AMBR is the APN-AMBR.
	AMBR eps.Rates
}

// FlowContext is a flow with what signalling must remember of it. Its tunnels are changed through [Tunnels],
// its control tunnel and anchor through [Controls], and its QoS through [Flows].
type FlowContext struct {
	// Flow has no outcome and no UE-AMBR. Its uplink is not valid if it is outside LTE and has never had a tunnel here.
	Flow
	UE        *UEContext
	SessionID uint8
	// OtherUplink is a dual-stack gateway's address in the family that is not in use.
	OtherUplink netip.Addr

	Control Control
	// Anchor is the gateway behind this one: for an S-GW, the P-GW.
	Anchor netip.Addr
	// ISR says that an MME and an SGSN both hold the flow.
	ISR bool
	// MovedByCore says that the downlink is at a radio node whose own signalling was not seen.
	MovedByCore bool
	// RadioSeq is the [Clock.Seq] at which the radio was last given the QoS, or 0.
	RadioSeq uint64

	// coreQoS is what the core said last.
	coreQoS eps.QoS
	// seen and forwardedAt are in Unix seconds.
	seen, forwardedAt int64
	packets           uint64
}

// InCore reports whether the core's signalling has shown the flow, and so will show its end.
func (f *FlowContext) InCore() bool { return f.Control[GatewaySide].Valid() }

// OnRadio reports whether the radio's signalling has shown the flow.
func (f *FlowContext) OnRadio() bool { return f.RadioSeq != 0 }

// InSession reports whether the flow belongs to a session.
func (f *FlowContext) InSession(id uint8) bool { return id != 0 && (f.EBI == id || f.SessionID == id) }

// Session returns the flow's session.
func (f *FlowContext) Session() Session {
	return Session{f.SessionID, f.APN, eps.Rates{f.Uplink.APNAMBR, f.Downlink.APNAMBR}}
}

func (f *FlowContext) setSession(s Session) {
	f.SessionID, f.APN = s.ID, s.APN
	f.setAMBR(s.AMBR)
}

func (f *FlowContext) setAMBR(ambr eps.Rates) {
	f.Uplink.APNAMBR, f.Downlink.APNAMBR = ambr[qos.Uplink], ambr[qos.Downlink]
}

// Join puts the flow into a session, and takes the APN and the AMBR from another flow of it.
func (f *FlowContext) Join(id uint8) {
	session := f.Session()
	if sibling := f.UE.Find(func(s *FlowContext) bool { return s != f && s.InSession(id) }); sibling != nil {
		session = sibling.Session()
	}
	session.ID = id
	f.setSession(session)
}

// Succeed gives the flow the session and the QoS of the one that it replaces on another gateway.
func (f *FlowContext) Succeed(earlier *FlowContext) {
	f.setSession(earlier.Session())
	f.setQoS(earlier.qos())
}

func (f *FlowContext) qos() eps.QoS {
	return eps.QoS{QCI: f.QCI, ARP: f.ARP, GBR: eps.Rates{f.Uplink.GBR, f.Downlink.GBR}, MBR: eps.Rates{f.Uplink.MBR, f.Downlink.MBR}}
}

func (f *FlowContext) setQoS(q eps.QoS) {
	f.QCI, f.ARP = q.QCI, q.ARP
	f.Uplink.GBR, f.Downlink.GBR = q.GBR[qos.Uplink], q.GBR[qos.Downlink]
	f.Uplink.MBR, f.Downlink.MBR = q.MBR[qos.Uplink], q.MBR[qos.Downlink]
}

// uplinks returns the uplink tunnel in both address families. Either may be invalid.
func (f *FlowContext) uplinks() [2]qos.Tunnel {
	return [...]qos.Tunnel{f.Uplink.Tunnel, {Address: f.OtherUplink, TEID: f.Uplink.TEID}}
}
