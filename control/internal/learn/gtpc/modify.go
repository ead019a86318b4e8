package gtpc

import (
	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// eachProposedDownlink visits the downlinks that a request would give to bearers. A gateway sends what it has buffered for an
// idle UE before it accepts them, so until then they count as forwarding tunnels: treated as the bearer is, but in no row.
func (m *Machine) eachProposedDownlink(r *request, visit func(*sessions.FlowContext, eps.Endpoint)) {
	if r.Type != gtpv2.ModifyBearer && r.Type != gtpv2.ModifyAccessBearers {
		return
	}
	gateway := qos.Tunnel{Address: r.destination, TEID: r.TEID}
	x := exchange{ends: [2]qos.Tunnel{sessions.GatewaySide: gateway}, ue: m.edit.Controls.Owner(sessions.GatewaySide, gateway)}
	for _, asked := range r.Bearers {
		if f := x.bearer(asked.EBI); f != nil && !asked.ToRemove {
			visit(f, asked.FTEIDs.On(m.leg.downlink))
		}
	}
}

func (x *exchange) modifyBearers() {
	for index := range x.Bearers {
		x.modifyBearer(&x.Bearers[index])
	}
	peer := x.FTEIDs.On(x.leg.peers...)
	x.each(func(f *sessions.FlowContext) {
		if peer.Valid() && f.InCore() { // another MME, or on S5 another S-GW
			x.edit.Controls.Set(f, sessions.Control{f.Control[sessions.GatewaySide], announced(peer, x.ends[sessions.PeerSide])})
		}
		if peer.Valid() || x.ISRActivated {
			f.ISR = x.ISRActivated
			x.edit.Changes.Mark(f.UE)
		}
	})
}

func (x *exchange) modifyBearer(asked *gtpv2.Bearer) {
	flows, tunnels := x.edit.Flows, x.edit.Tunnels
	var uplink eps.Endpoint
	if answer := x.response.Bearer(asked.EBI); answer != nil {
		uplink = answer.FTEIDs.On(x.leg.uplink)
	}
	downlink := asked.FTEIDs.On(x.leg.downlink)
	if x.adopt(asked.EBI, uplink, downlink); !x.accepts(asked.EBI) {
		return
	}
	f := x.bearer(asked.EBI)
	if f == nil {
		// With no uplink to tell them apart, a holder that the radio has just shown may be this very bearer.
		if old := tunnels.ByDownlink(downlink); old != tunnels.ByUplink(uplink) && old != nil && (uplink.Valid() || !flows.SeenWithin(old, radioSkew)) {
			tunnels.ReleaseDownlink(downlink)
		}
		return
	}
	flows.Refresh(f)
	flows.SetSessionAMBR(f, x.AMBR)
	// A bearer that comes from an SGSN gets its first tunnel, and Modify Access Bearers may change one.
	if uplink.Valid() && tunnels.ByUplink(uplink) != f {
		flows.Vacate(uplink, x.ue)
		tunnels.SetUplink(f, uplink)
	}
	if asked.ToRemove || asked.FTEIDs.On(gtpv2.S4USGSN, gtpv2.S12RNC, gtpv2.S11UMME).Valid() {
		tunnels.SetIdle(f)
	} else if tunnels.SetDownlink(f, downlink) {
		f.MovedByCore = true
	}
}

// adopt puts a bearer that only the radio has shown under the control tunnel that turns out to own it.
func (x *exchange) adopt(ebi uint8, uplink, downlink eps.Endpoint) {
	f := x.edit.Tunnels.ByUplink(uplink)
	if f == nil {
		if f = x.edit.Tunnels.ByDownlink(downlink); f == nil || !x.edit.Flows.SeenWithin(f, requestLifetime) || uplink.Valid() {
			return
		}
	}
	if f.EBI != ebi || f.InCore() || x.ue != nil && !f.UE.MayBe(x.ue.IMSI) {
		return
	}
	if known := x.bearer(ebi); known != nil && known.InCore() {
		return
	}
	control := x.control()
	x.ue = x.edit.UEs.Identify(x.edit.UEs.Merge(x.ue, f.UE), x.IMSI)
	x.edit.Controls.Set(f, control)
}

func (x *exchange) updateBearers() {
	for _, asked := range x.Bearers {
		if f := x.bearer(asked.EBI); f != nil && x.accepts(asked.EBI) {
			x.edit.Flows.Refresh(f)
			x.edit.Flows.SetSessionAMBR(f, x.AMBR)
			if asked.QoS != nil {
				x.edit.Flows.SetCoreQoS(f, *asked.QoS, x.seq)
			}
		}
	}
}
