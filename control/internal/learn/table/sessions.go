package table

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// overtaking is how far apart S1AP and GTPv2-C may show one step of a procedure.
const overtaking = 2 * time.Second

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
	} else if endpoint.V4.IsValid() && endpoint.V6.IsValid() { // later messages may use the other family
		if e.via = endpoint.V6; e.via == e.Address {
			e.via = endpoint.V4
		}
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
	if old := t.controls[gatewaySide].get(gateway); old != nil && (!old.mayBe(x.IMSI) || x.TEID == 0 && old.IMSI == "") {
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
	early := holder(&t.uplinks, uplink)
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
