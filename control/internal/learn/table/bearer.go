package table

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	// maxUEBearers leaves room for each of 15 bearers on two S-GWs.
	maxUEBearers = 32
	// maxForwarding is a tunnel each way at the target eNodeB, and at each of two S-GWs.
	maxForwarding = 6
)

// Bearer is one bearer. Callers only read it.
type Bearer struct {
	EBI uint8
	APN string
	// AMBR is the APN-AMBR.
	AMBR eps.Rates
	eps.QoS
	// Uplink is not valid for a bearer that is outside LTE and has never had a tunnel here.
	Uplink, Downlink qos.Tunnel
	// OtherUplink is a dual-stack gateway's address in the family that is not in use.
	OtherUplink netip.Addr
	// Forwarding lists the tunnels that carry the bearer's packets during a handover.
	Forwarding []qos.Tunnel

	ue *UE
	// linkedEBI is the default bearer of the same PDN connection, or 0 if that is unknown.
	linkedEBI uint8
	control   control
	// anchor is the P-GW behind an S-GW. isr says that an MME and an SGSN both hold the bearer.
	anchor netip.Addr
	isr    bool
	// coreQoS is what GTPv2-C said last. radioStep is when S1AP last gave the QoS, or 0.
	coreQoS   eps.QoS
	radioStep uint64
	// movedByCore says that the downlink is at an eNodeB whose S1AP was not seen.
	movedByCore bool
	// seen and forwardedAt are in Unix seconds.
	seen, forwardedAt int64
	packets           uint64
}

// inCore reports whether GTPv2-C has shown the bearer, and so will show its end.
func (b *Bearer) inCore() bool { return b.control[gatewaySide].Valid() }

func (b *Bearer) in(linkedEBI uint8) bool {
	return linkedEBI != 0 && (b.EBI == linkedEBI || b.linkedEBI == linkedEBI)
}

func (t *Table) seenWithin(b *Bearer, age time.Duration) bool {
	return t.now.Unix()-b.seen <= int64(age/time.Second)
}

func (t *Table) refresh(b *Bearer) {
	b.seen = t.now.Unix()
	t.touch(b.ue)
}

func holder(index *lookup[qos.Tunnel, *Bearer], endpoint eps.Endpoint) *Bearer {
	for _, address := range [...]netip.Addr{endpoint.V4, endpoint.V6} {
		if !address.IsValid() {
			continue
		}
		if b := index.get(qos.Tunnel{Address: address, TEID: endpoint.TEID}); b != nil {
			return b
		}
	}
	return nil
}

// place returns the UE's bearer with an EBI and an uplink, and makes it if need be. It returns nil if the table is full.
func (t *Table) place(ue *UE, ebi uint8, uplink eps.Endpoint) *Bearer {
	b := holder(&t.uplinks, uplink)
	if b == nil || b.ue != ue || b.EBI != ebi {
		t.vacate(uplink, ue)
		if len(ue.Bearers) >= maxUEBearers {
			t.remove(ue.Bearers[0])
		}
		if t.full() && !t.makeRoom() {
			t.Counters.Refused++
			return nil
		}
		b = &Bearer{ue: ue, EBI: ebi}
		ue.Bearers = append(ue.Bearers, b)
		t.bearers++
		t.setUplink(b, uplink)
	}
	t.refresh(b)
	return b
}

// vacate removes whatever holds a tunnel that a gateway has given out anew. Its deletion was missed.
func (t *Table) vacate(uplink eps.Endpoint, taker *UE) {
	for old := holder(&t.uplinks, uplink); old != nil; old = holder(&t.uplinks, uplink) {
		if old.ue != taker {
			old.ue.yielded = true
			t.removeWhere(old.ue, func(b *Bearer) bool { return b.linkedEBI == old.EBI && b != old && b.control == old.control })
		}
		t.remove(old)
	}
}

func (b *Bearer) uplinks() [2]qos.Tunnel {
	return [...]qos.Tunnel{b.Uplink, {Address: b.OtherUplink, TEID: b.Uplink.TEID}}
}

// setUplink takes an endpoint that no other bearer holds.
func (t *Table) setUplink(b *Bearer, uplink eps.Endpoint) {
	for _, tunnel := range b.uplinks() {
		t.uplinks.forget(tunnel, b)
	}
	b.Uplink, b.OtherUplink = uplink.Tunnel(netip.Addr{}), netip.Addr{}
	if uplink.V4.IsValid() {
		b.OtherUplink = uplink.V6
	}
	for _, tunnel := range b.uplinks() {
		if tunnel.Valid() {
			t.release(tunnel, b.ue)
			t.uplinks.put(tunnel, b)
		}
	}
}

// release takes a tunnel from the bearer that has it as its downlink, or for forwarding.
func (t *Table) release(tunnel qos.Tunnel, taker *UE) {
	old := t.downlinks.get(tunnel)
	if old == nil {
		return
	}
	t.downlinks.forget(tunnel, old)
	if old.Downlink == tunnel {
		old.Downlink = qos.Tunnel{}
	}
	old.Forwarding = slices.DeleteFunc(old.Forwarding, func(held qos.Tunnel) bool { return held == tunnel })
	old.ue.yielded = old.ue.yielded || old.ue != taker
	t.touch(old.ue)
}

// giveToStranger takes a downlink tunnel that an eNodeB has given to a bearer that is not in the table.
// Its holder's release was missed, and the stranger's packets must not get its treatment.
func (t *Table) giveToStranger(downlink eps.Endpoint) {
	if old := holder(&t.downlinks, downlink); old != nil {
		t.release(downlink.Tunnel(old.Downlink.Address), nil)
	}
}

// family returns an address in the family that a bearer's packets use. Signalling does not say which
// dual-stack nodes pick, so the operator does, by listing only one of the addresses under a site.
func (t *Table) family(b *Bearer, downlink eps.Endpoint) netip.Addr {
	inSite := t.options.InSite
	switch {
	case inSite == nil || !b.OtherUplink.IsValid() || !downlink.V4.IsValid() || !downlink.V6.IsValid():
	case inSite(downlink.V4):
		return downlink.V4
	case inSite(downlink.V6):
		return downlink.V6
	}
	return b.Uplink.Address
}

// setDownlink reports whether the tunnel is another than before. Both directions use one address family.
func (t *Table) setDownlink(b *Bearer, downlink eps.Endpoint) bool {
	tunnel := downlink.Tunnel(t.family(b, downlink))
	if !tunnel.Valid() || tunnel == b.Downlink {
		return false
	}
	t.idle(b)
	if t.uplinks.get(tunnel) != nil { // no node is both ends of the same tunnel
		return true
	}
	t.release(tunnel, b.ue)
	b.Downlink = tunnel
	t.downlinks.put(tunnel, b)
	if b.OtherUplink.IsValid() && b.Uplink.Address.Is4() != tunnel.Address.Is4() {
		b.Uplink.Address, b.OtherUplink = b.OtherUplink, b.Uplink.Address
	}
	return true
}

func (t *Table) idle(b *Bearer) {
	t.downlinks.forget(b.Downlink, b)
	b.Downlink, b.movedByCore = qos.Tunnel{}, false
	t.touch(b.ue)
}

func (t *Table) forward(b *Bearer, endpoint eps.Endpoint) {
	tunnel := endpoint.Tunnel(b.Uplink.Address)
	old := t.downlinks.get(tunnel)
	if !tunnel.Valid() || t.uplinks.get(tunnel) != nil || old == b || (old != nil && old.Downlink == tunnel) {
		return
	}
	if len(b.Forwarding) == maxForwarding {
		t.release(b.Forwarding[0], b.ue)
	}
	t.release(tunnel, b.ue)
	b.Forwarding, b.forwardedAt = append(b.Forwarding, tunnel), t.now.Unix()
	t.downlinks.put(tunnel, b)
	t.touch(b.ue)
}

func (t *Table) endForwarding(b *Bearer) {
	for len(b.Forwarding) > 0 {
		t.release(b.Forwarding[0], b.ue)
	}
	b.Forwarding = nil
}

func (t *Table) remove(b *Bearer) {
	t.idle(b)
	t.endForwarding(b)
	t.setUplink(b, eps.Endpoint{})
	t.setControl(b, control{})
	t.setAnchor(b, netip.Addr{})
	b.ue.Bearers = slices.DeleteFunc(b.ue.Bearers, func(held *Bearer) bool { return held == b })
	t.bearers--
}

func (t *Table) removeWhere(ue *UE, match func(*Bearer) bool) {
	for b := ue.find(match); b != nil; b = ue.find(match) {
		t.remove(b)
	}
}

// setAMBR changes the APN-AMBR of every bearer that shares it with b.
func (t *Table) setAMBR(b *Bearer, ambr *eps.Rates) {
	if ambr == nil {
		return
	}
	for _, sibling := range b.ue.Bearers {
		if sibling == b || sibling.in(b.linkedEBI) || (b.APN != "" && strings.EqualFold(b.APN, sibling.APN)) {
			sibling.AMBR = *ambr
		}
	}
	t.touch(b.ue)
}

// link puts a bearer into the PDN connection of a default bearer.
func (b *Bearer) link(linkedEBI uint8) {
	b.linkedEBI = linkedEBI
	if sibling := b.ue.find(func(s *Bearer) bool { return s != b && s.in(linkedEBI) }); sibling != nil {
		b.APN, b.AMBR = sibling.APN, sibling.AMBR
	}
}

// setCoreQoS takes the QoS of a GTPv2-C request that was made at a step.
// If S1AP has given the QoS since, it was passing on this request, and is what the eNodeB uses.
func (t *Table) setCoreQoS(b *Bearer, given eps.QoS, requested uint64) {
	switch {
	case b.radioStep > requested:
		t.compare(b, given, b.QoS)
	case b.radioStep == 0 || given != b.coreQoS:
		b.QoS = given
	}
	b.coreQoS = given
}

func (t *Table) setRadioQoS(b *Bearer, given eps.QoS) {
	if b.coreQoS != (eps.QoS{}) && b.QoS == b.coreQoS {
		t.compare(b, b.coreQoS, given)
	}
	b.QoS, b.radioStep = given, t.step
}

func (t *Table) compare(b *Bearer, core, radio eps.QoS) {
	if radio.GBR == (eps.Rates{}) && radio.MBR == (eps.Rates{}) { // S1AP has no room for a non-GBR bearer's MBR
		core.MBR = radio.MBR
	}
	if core == radio {
		return
	}
	t.Counters.Disagreements++
	if t.options.Warn != nil {
		t.options.Warn(fmt.Sprintf("GTPv2-C and S1AP disagree on the bearer at %s: %s against %s; S1AP's is kept, since the eNodeB uses it",
			b.Uplink, describe(core), describe(radio)))
	}
}

func describe(q eps.QoS) string {
	return fmt.Sprintf("QCI %d, ARP %d (may pre-empt %t, pre-emptable %t), GBR %s/%s and MBR %s/%s up/down", q.QCI, q.ARP.Level,
		q.ARP.MayPreempt, q.ARP.Preemptable, q.GBR[qos.Uplink], q.GBR[qos.Downlink], q.MBR[qos.Uplink], q.MBR[qos.Downlink])
}

func endpointOf(tunnel qos.Tunnel) eps.Endpoint {
	return eps.NewEndpoint(tunnel.Address.AsSlice(), nil, tunnel.TEID)
}
