package table

import (
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// eachProposed visits the downlinks that a request would give to bearers. A gateway sends what it has buffered for an
// idle UE before it accepts them, so until then they count as forwarding tunnels: treated as the bearer is, but in no row.
func (t *Table) eachProposed(r *request, visit func(*Bearer, eps.Endpoint)) {
	if r.Type != gtpv2.ModifyBearer && r.Type != gtpv2.ModifyAccessBearers {
		return
	}
	x := exchange{ends: [2]qos.Tunnel{gatewaySide: {Address: r.destination, TEID: r.TEID}}}
	x.ue = t.controls[gatewaySide].get(x.ends[gatewaySide])
	for _, asked := range r.Bearers {
		if b := x.bearer(asked.EBI); b != nil && !asked.ToRemove {
			visit(b, asked.FTEIDs.On(t.leg.downlink))
		}
	}
}

func (t *Table) endProposal(b *Bearer, downlink eps.Endpoint) {
	if tunnel := downlink.Tunnel(b.Uplink.Address); slices.Contains(b.Forwarding, tunnel) {
		t.release(tunnel, b.ue)
	}
}

func (t *Table) modifyBearers(x *exchange) {
	for _, asked := range x.Bearers {
		var uplink eps.Endpoint
		if answer := x.response.Bearer(asked.EBI); answer != nil {
			uplink = answer.FTEIDs.On(t.leg.uplink)
		}
		downlink := asked.FTEIDs.On(t.leg.downlink)
		t.adopt(x, asked.EBI, uplink, downlink)
		b := x.bearer(asked.EBI)
		if !x.accepts(asked.EBI) {
			continue
		}
		if b == nil {
			// With no uplink to tell them apart, a holder that S1AP has just shown may be this very bearer.
			if old := holder(&t.downlinks, downlink); old != holder(&t.uplinks, uplink) && old != nil && (uplink.Valid() || !t.seenWithin(old, overtaking)) {
				t.giveToStranger(downlink)
			}
			continue
		}
		t.refresh(b)
		t.setAMBR(b, x.AMBR)
		// A bearer that comes from an SGSN gets its first tunnel, and Modify Access Bearers may change one.
		if uplink.Valid() && holder(&t.uplinks, uplink) != b {
			t.vacate(uplink, x.ue)
			t.setUplink(b, uplink)
		}
		if asked.ToRemove || asked.FTEIDs.On(gtpv2.S4USGSN, gtpv2.S12RNC, gtpv2.S11UMME).Valid() {
			t.idle(b)
		} else if t.setDownlink(b, downlink) {
			b.movedByCore = true
		}
	}
	peer := x.FTEIDs.On(t.leg.peers...)
	x.each(func(b *Bearer) {
		if peer.Valid() && b.inCore() { // another MME, or on S5 another S-GW
			t.setControl(b, control{b.control[gatewaySide], announced(peer, x.ends[peerSide])})
		}
		if peer.Valid() || x.ISRActivated {
			b.isr = x.ISRActivated
			t.touch(b.ue)
		}
	})
}

// adopt puts a bearer that only S1AP has shown under the control tunnel that turns out to own it.
func (t *Table) adopt(x *exchange, ebi uint8, uplink, downlink eps.Endpoint) {
	b := holder(&t.uplinks, uplink)
	if b == nil {
		if b = holder(&t.downlinks, downlink); b == nil || !t.seenWithin(b, requestLifetime) || uplink.Valid() {
			return
		}
	}
	if b.EBI != ebi || b.inCore() || x.ue != nil && !b.ue.mayBe(x.ue.IMSI) {
		return
	}
	if known := x.bearer(ebi); known != nil && known.inCore() {
		return
	}
	tunnel := x.control()
	x.ue = t.identify(t.merge(x.ue, b.ue), x.IMSI)
	t.setControl(b, tunnel)
}

func (t *Table) updateBearers(x *exchange) {
	for _, asked := range x.Bearers {
		if b := x.bearer(asked.EBI); b != nil && x.accepts(asked.EBI) {
			t.refresh(b)
			t.setAMBR(b, x.AMBR)
			if asked.QoS != nil {
				t.setCoreQoS(b, *asked.QoS, x.step)
			}
		}
	}
}

// deletes reports whether a request names a bearer. With no name at all, a Delete Session is for the whole tunnel.
func (x *exchange) deletes(b *Bearer) bool {
	if x.Type == gtpv2.DeleteSession && (x.LinkedEBI == 0 || x.Scope) {
		return b.inCore()
	}
	return b.in(x.LinkedEBI) || slices.ContainsFunc(x.EBIs, b.in)
}

func (t *Table) deleteBearers(x *exchange) {
	// Under ISR, the first of the MME and the SGSN to leave takes nothing with it.
	underISR := x.ue.find(func(b *Bearer) bool { return b.isr && x.holds(b) }) != nil
	if x.Cause == gtpv2.ISRDeactivation || underISR && x.Type == gtpv2.DeleteSession && !x.Operation && !x.Scope {
		x.each(func(b *Bearer) {
			if x.Cause == gtpv2.ISRDeactivation || x.deletes(b) {
				b.isr = false
				t.touch(b.ue)
			}
		})
		return
	}
	// While a UE moves to an S-GW whose S11 is not seen, the bearers that only S1AP shows are the new ones.
	moved := x.Scope || x.ue.find(func(b *Bearer) bool { return b.inCore() && x.deletes(b) && x.bearer(b.EBI) != b && x.holds(b) }) != nil
	t.removeWhere(x.ue, func(b *Bearer) bool {
		return x.holds(b) && x.deletes(b) && x.accepts(b.EBI) && (b.inCore() || !moved)
	})
}

func (t *Table) createForwarding(x *exchange) {
	for _, context := range slices.Concat(x.Bearers, x.response.Bearers) {
		b := x.bearer(context.EBI)
		if b == nil || !x.accepts(context.EBI) || t.options.Role == qos.RolePGW {
			continue
		}
		for _, fteid := range context.FTEIDs {
			switch fteid.Interface {
			case gtpv2.ENodeBDownlinkForwarding, gtpv2.ENodeBUplinkForwarding, gtpv2.SGWDownlinkForwarding, gtpv2.SGWUplinkForwarding:
				t.forward(b, fteid.Endpoint)
			}
		}
	}
}
