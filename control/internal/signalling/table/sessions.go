package table

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/signalling/eps"
	"github.com/firelane-lte/firelane/control/internal/signalling/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// accept carries out an accepted request. One on the other leg finds neither a UE nor F-TEIDs of this leg.
func (t *Table) accept(x *exchange) {
	switch x.Type {
	case gtpv2.CreateSession:
		t.createSession(x)
	case gtpv2.CreateBearer:
		t.createBearers(x)
	case gtpv2.ModifyBearer, gtpv2.ModifyAccessBearers:
		t.modifyBearers(x)
	case gtpv2.UpdateBearer:
		t.updateBearers(x)
	case gtpv2.DeleteSession, gtpv2.DeleteBearer:
		t.deleteBearers(x)
	case gtpv2.ReleaseAccessBearers:
		if t.options.Role != qos.RolePGW {
			x.each(t.idle)
			x.each(t.refresh)
		}
	case gtpv2.CreateForwarding:
		t.createForwarding(x)
	case gtpv2.DeleteForwarding:
		x.each(t.endForwarding)
	case gtpv2.PGWRestartNotification:
		t.restarted(x.Node, func(b *Bearer) bool { return b.anchor == x.Node && b.control[gatewaySide].at(x.source) })
	}
	if x.ue != nil {
		t.setCell(x.ue, cmp.Or(x.Cell, x.response.Cell))
	}
}

// announced returns an end as its F-TEID gives it. Behind a NAT, packets show another address.
func announced(endpoint eps.Endpoint, seen qos.Tunnel) end {
	if !endpoint.Valid() {
		return end{Tunnel: seen}
	}
	e := end{Tunnel: endpoint.Tunnel(seen.Address)}
	if e.Address != seen.Address {
		e.via = seen.Address
	}
	return e
}

func (t *Table) createSession(x *exchange) {
	peer := x.FTEIDs.On(t.leg.peers...)
	if !peer.Valid() {
		x.ue = nil
		return
	}
	tunnel := control{announced(x.response.FTEIDs.On(t.leg.gateway), x.ends[gatewaySide]), announced(peer, x.ends[peerSide])}
	gateway := tunnel[gatewaySide].Tunnel
	if old := t.controls[gatewaySide][gateway]; old != nil && (!old.mayBe(x.IMSI) || x.TEID == 0 && old.IMSI == "") {
		old.yielded = true // the gateway has given the TEID out anew
		t.removeWhere(old, func(b *Bearer) bool { return b.control[gatewaySide].is(gateway) })
	}
	if !x.ue.mayBe(x.IMSI) {
		x.ue = nil
	}
	x.ue = t.identify(x.ue, x.IMSI)
	linkedEBI := cmp.Or(x.LinkedEBI, x.response.LinkedEBI)
	if len(x.Bearers) > 0 {
		linkedEBI = cmp.Or(linkedEBI, x.Bearers[0].EBI)
	}
	t.replaceSession(x, linkedEBI, gateway.Address)

	var anchor netip.Addr
	if t.options.Role != qos.RolePGW {
		anchor = cmp.Or(x.response.FTEIDs.On(gtpv2.S5CPGW), x.FTEIDs.On(gtpv2.S5CPGW)).Tunnel(gateway.Address).Address
		x.ue.Transit = t.lastTransit
	}
	for _, asked := range x.Bearers {
		answer := x.response.Bearer(asked.EBI)
		if asked.ToRemove || answer == nil || answer.ToRemove || !granted(answer) || cmp.Or(answer.QoS, asked.QoS) == nil {
			continue
		}
		if b := t.create(x, asked.EBI, answer.FTEIDs.On(t.leg.uplink), tunnel); b != nil {
			b.linkedEBI, b.APN = linkedEBI, x.APN
			t.setAnchor(b, anchor)
			t.setAMBR(b, cmp.Or(x.response.AMBR, x.AMBR))
			t.setCoreQoS(b, *cmp.Or(answer.QoS, asked.QoS), x.step)
			t.setDownlink(b, asked.FTEIDs.On(t.leg.downlink))
		}
	}
}

// replaceSession removes what a new session replaces with no delete (TS 29.274, clause 7.2.1).
func (t *Table) replaceSession(x *exchange, linkedEBI uint8, gateway netip.Addr) {
	// A session that moves to another S-GW names its P-GW's tunnel. The old S-GW serves it until told otherwise.
	moving := t.options.Role != qos.RolePGW && x.FTEIDs.On(gtpv2.S5CPGW).TEID != 0
	outdated := func(b *Bearer) bool {
		if b.inCore() {
			return !moving || b.control[gatewaySide].at(gateway)
		}
		return !moving && b.radioStep < x.step
	}
	collided := x.ue.find(func(b *Bearer) bool { return b.EBI == linkedEBI && outdated(b) })
	if collided == nil {
		return
	}
	// An MME that starts a new control tunnel has forgotten all of the UE's sessions. On S5, each has its own.
	reattached := x.TEID == 0 && t.options.Role != qos.RolePGW
	pdn := collided.EBI
	if x.TEID == 0 {
		pdn = cmp.Or(collided.linkedEBI, pdn)
	}
	t.removeWhere(x.ue, func(b *Bearer) bool { return outdated(b) && (reattached || b.in(pdn)) })
}

// create makes a bearer that GTPv2-C has set up. S1AP may have shown it a moment earlier, under a record of its own.
func (t *Table) create(x *exchange, ebi uint8, uplink eps.Endpoint, tunnel control) *Bearer {
	// A dedicated bearer is accepted only after the radio has it. A session's response can only be overtaken.
	const overtaking = 2 * time.Second
	early := holder(t.uplinks, uplink)
	if early != nil && early.EBI == ebi && !early.inCore() && (early.radioStep > x.step || t.seenWithin(early, overtaking)) &&
		(x.ue == nil || early.ue.mayBe(x.ue.IMSI)) {
		x.ue = t.merge(x.ue, early.ue)
	} else {
		early = nil
		t.vacate(uplink, x.ue)
	}
	x.ue = t.identify(x.ue, "")
	t.removeWhere(x.ue, func(b *Bearer) bool {
		return b != early && b.EBI == ebi && (b.control[gatewaySide] == tunnel[gatewaySide] || !b.inCore() && x.Type == gtpv2.CreateBearer)
	})
	b := t.place(x.ue, ebi, uplink)
	if b != nil {
		t.setControl(b, tunnel)
	}
	return b
}

func (t *Table) createBearers(x *exchange) {
	for position, answer := range x.response.Bearers {
		asked := t.askedFor(x, position)
		if asked == nil || asked.QoS == nil || !granted(&answer) || answer.EBI == 0 {
			continue
		}
		uplink := asked.FTEIDs.On(t.leg.uplink)
		// S11 passes the P-GW's tunnel on too.
		onS11 := asked.FTEIDs.On(gtpv2.S1USGW).Valid()
		if x.ue == nil && !uplink.Valid() || t.options.Role == qos.RolePGW && onS11 {
			continue
		}
		if b := t.create(x, answer.EBI, uplink, x.control()); b != nil {
			b.link(x.LinkedEBI)
			if linked := x.bearer(x.LinkedEBI); linked != nil {
				t.setAnchor(b, linked.anchor)
				b.isr = linked.isr
			}
			t.setCoreQoS(b, *asked.QoS, x.step)
			t.setDownlink(b, answer.FTEIDs.On(t.leg.downlink))
		}
	}
}

// askedFor pairs a bearer in a Create Bearer Response with its request, which had no EBI, by the gateway's tunnel.
func (t *Table) askedFor(x *exchange, position int) *gtpv2.Bearer {
	if echoed := x.response.Bearers[position].FTEIDs.On(t.leg.uplink); echoed.Valid() {
		position = slices.IndexFunc(x.Bearers, func(asked gtpv2.Bearer) bool {
			offered := asked.FTEIDs.On(t.leg.uplink)
			return offered.TEID == echoed.TEID && (offered.V4 == echoed.V4 && echoed.V4.IsValid() || offered.V6 == echoed.V6 && echoed.V6.IsValid())
		})
	}
	if position < 0 || position >= len(x.Bearers) {
		return nil
	}
	return &x.Bearers[position]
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
			t.giveToStranger(downlink, holder(t.uplinks, uplink))
			continue
		}
		t.refresh(b)
		t.setAMBR(b, x.AMBR)
		// A bearer that comes from an SGSN gets its first tunnel, and Modify Access Bearers may change one.
		if uplink.Valid() && holder(t.uplinks, uplink) != b {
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
	b := holder(t.uplinks, uplink)
	if b == nil {
		if b = holder(t.downlinks, downlink); b == nil || !t.seenWithin(b, requestLifetime) || uplink.Valid() {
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
