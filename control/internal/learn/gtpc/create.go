package gtpc

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

func (x *exchange) createSession(transit netip.Addr) {
	peer := x.FTEIDs.On(x.leg.peers...)
	if !peer.Valid() {
		x.ue = nil
		return
	}
	control := sessions.Control{
		announced(x.response.FTEIDs.On(x.leg.gateway), x.ends[sessions.GatewaySide]), announced(peer, x.ends[sessions.PeerSide]),
	}
	gateway := control[sessions.GatewaySide].Tunnel
	if old := x.edit.Controls.Owner(sessions.GatewaySide, gateway); old != nil && (!old.MayBe(x.IMSI) || x.TEID == 0 && old.IMSI == "") {
		// The gateway has given the TEID out anew.
		x.edit.Flows.RemoveStale(old, func(f *sessions.FlowContext) bool { return f.Control[sessions.GatewaySide].Is(gateway) })
	}
	if !x.ue.MayBe(x.IMSI) {
		x.ue = nil
	}
	x.ue = x.edit.UEs.Identify(x.ue, x.IMSI)
	linkedEBI := cmp.Or(x.LinkedEBI, x.response.LinkedEBI)
	if len(x.Bearers) > 0 {
		linkedEBI = cmp.Or(linkedEBI, x.Bearers[0].EBI)
	}
	x.replaceSession(linkedEBI, gateway.Address)

	var anchor netip.Addr
	if !x.atPGW() {
		anchor = cmp.Or(x.response.FTEIDs.On(gtpv2.S5CPGW), x.FTEIDs.On(gtpv2.S5CPGW)).Tunnel(gateway.Address).Address
		x.ue.Transit = transit
	}
	for _, asked := range x.Bearers {
		answer := x.response.Bearer(asked.EBI)
		if asked.ToRemove || answer == nil || answer.ToRemove || !granted(answer) || cmp.Or(answer.QoS, asked.QoS) == nil {
			continue
		}
		if f := x.create(asked.EBI, answer.FTEIDs.On(x.leg.uplink), control); f != nil {
			f.SessionID, f.APN = linkedEBI, x.APN
			x.edit.Controls.SetAnchor(f, anchor)
			x.edit.Flows.SetSessionAMBR(f, cmp.Or(x.response.AMBR, x.AMBR))
			x.edit.Flows.SetCoreQoS(f, *cmp.Or(answer.QoS, asked.QoS), x.seq)
			x.edit.Tunnels.SetDownlink(f, asked.FTEIDs.On(x.leg.downlink))
		}
	}
}

// replaceSession removes what a new session replaces with no delete (TS 29.274, clause 7.2.1).
func (x *exchange) replaceSession(linkedEBI uint8, gateway netip.Addr) {
	// A session that moves to another S-GW names its P-GW's tunnel. The old S-GW serves it until told otherwise.
	moving := !x.atPGW() && x.FTEIDs.On(gtpv2.S5CPGW).TEID != 0
	outdated := func(f *sessions.FlowContext) bool {
		if f.InCore() {
			return !moving || f.Control[sessions.GatewaySide].At(gateway)
		}
		return !moving && f.RadioSeq < x.seq
	}
	collided := x.ue.Find(func(f *sessions.FlowContext) bool { return f.EBI == linkedEBI && outdated(f) })
	if collided == nil {
		return
	}
	// An MME that starts a new control tunnel has forgotten all of the UE's sessions. On S5, each has its own.
	reattached := x.TEID == 0 && !x.atPGW()
	session := collided.EBI
	if x.TEID == 0 {
		session = cmp.Or(collided.SessionID, session)
	}
	x.edit.Flows.RemoveWhere(x.ue, func(f *sessions.FlowContext) bool { return outdated(f) && (reattached || f.InSession(session)) })
}

// create makes a bearer that GTPv2-C has set up. The radio may have shown it a moment earlier, under a UE of its own.
func (x *exchange) create(ebi uint8, uplink eps.Endpoint, control sessions.Control) *sessions.FlowContext {
	flows := x.edit.Flows
	early := x.edit.Tunnels.ByUplink(uplink)
	if early != nil && early.EBI == ebi && !early.InCore() && (early.RadioSeq > x.seq || flows.SeenWithin(early, radioSkew)) &&
		(x.ue == nil || early.UE.MayBe(x.ue.IMSI)) {
		x.ue = x.edit.UEs.Merge(x.ue, early.UE)
	} else {
		early = nil
		flows.Vacate(uplink, x.ue)
	}
	x.ue = x.edit.UEs.Identify(x.ue, "")
	flows.RemoveWhere(x.ue, func(f *sessions.FlowContext) bool {
		sameTunnel := f.Control[sessions.GatewaySide] == control[sessions.GatewaySide]
		return f != early && f.EBI == ebi && (sameTunnel || !f.InCore() && x.Type == gtpv2.CreateBearer)
	})
	f := flows.Ensure(x.ue, ebi, uplink)
	if f != nil {
		x.edit.Controls.Set(f, control)
	}
	return f
}

func (x *exchange) createBearers() {
	for position, answer := range x.response.Bearers {
		asked := x.askedFor(position)
		if asked == nil || asked.QoS == nil || !granted(&answer) || answer.EBI == 0 {
			continue
		}
		uplink := asked.FTEIDs.On(x.leg.uplink)
		// S11 passes the P-GW's tunnel on too.
		onS11 := asked.FTEIDs.On(gtpv2.S1USGW).Valid()
		if x.ue == nil && !uplink.Valid() || x.atPGW() && onS11 {
			continue
		}
		if f := x.create(answer.EBI, uplink, x.control()); f != nil {
			f.Join(x.LinkedEBI)
			if linked := x.bearer(x.LinkedEBI); linked != nil {
				x.edit.Controls.SetAnchor(f, linked.Anchor)
				f.ISR = linked.ISR
			}
			x.edit.Flows.SetCoreQoS(f, *asked.QoS, x.seq)
			x.edit.Tunnels.SetDownlink(f, answer.FTEIDs.On(x.leg.downlink))
		}
	}
}

// askedFor pairs a bearer in a Create Bearer Response with its request, which had no EBI, by the gateway's tunnel.
func (x *exchange) askedFor(position int) *gtpv2.Bearer {
	if echoed := x.response.Bearers[position].FTEIDs.On(x.leg.uplink); echoed.Valid() {
		position = slices.IndexFunc(x.Bearers, func(asked gtpv2.Bearer) bool {
			offered := asked.FTEIDs.On(x.leg.uplink)
			return offered.TEID == echoed.TEID && (offered.V4 == echoed.V4 && echoed.V4.IsValid() || offered.V6 == echoed.V6 && echoed.V6.IsValid())
		})
	}
	if position < 0 || position >= len(x.Bearers) {
		return nil
	}
	return &x.Bearers[position]
}

func (x *exchange) createForwarding() {
	for _, context := range slices.Concat(x.Bearers, x.response.Bearers) {
		f := x.bearer(context.EBI)
		if f == nil || !x.accepts(context.EBI) || x.atPGW() {
			continue
		}
		for _, fteid := range context.FTEIDs {
			switch fteid.Interface {
			case gtpv2.ENodeBDownlinkForwarding, gtpv2.ENodeBUplinkForwarding, gtpv2.SGWDownlinkForwarding, gtpv2.SGWUplinkForwarding:
				x.edit.Tunnels.AddForwarding(f, fteid.Endpoint)
			}
		}
	}
}
