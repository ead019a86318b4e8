package table

import (
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// leg names the interfaces of the one stretch of a bearer that a role enforces.
type leg struct {
	peers                     []gtpv2.Interface
	gateway, uplink, downlink gtpv2.Interface
}

var (
	// An SGSN shares the S-GW's control tunnel with the MME, and can hand its bearers over.
	accessLeg = leg{[]gtpv2.Interface{gtpv2.S11MME, gtpv2.S4CSGSN}, gtpv2.S11SGW, gtpv2.S1USGW, gtpv2.S1UENodeB}
	coreLeg   = leg{[]gtpv2.Interface{gtpv2.S5CSGW}, gtpv2.S5CPGW, gtpv2.S5UPGW, gtpv2.S5USGW}
)

// The ends of a control tunnel. They are indexed apart, since an S-GW is the gateway
// on S11 and the peer on S5, and Open5GS gives the two the same TEIDs.
const (
	gatewaySide = iota
	peerSide
)

// end is one end of a control tunnel.
type end struct {
	qos.Tunnel
	// via is the address in the packets, where the node announces another, or else a dual-stack node's second.
	via netip.Addr
}

// control is a bearer's control tunnel, by side.
type control [2]end

func (e end) keys() [2]qos.Tunnel {
	return [...]qos.Tunnel{e.Tunnel, {Address: e.via, TEID: e.TEID}}
}

func (e end) is(key qos.Tunnel) bool { return key.TEID == e.TEID && e.at(key.Address) }

func (e end) at(address netip.Addr) bool {
	return address.IsValid() && (address == e.Address || address == e.via)
}

func (t *Table) setControl(b *Bearer, next control) {
	before := b.control
	if before == next {
		return
	}
	b.control = next
	for side := range t.controls {
		index := &t.controls[side]
		for _, key := range before[side].keys() {
			if t.depend(key.Address, -1) && b.ue.find(func(s *Bearer) bool { return s.control[side].is(key) }) == nil {
				index.forget(key, b.ue)
			}
		}
		for _, key := range next[side].keys() {
			if t.depend(key.Address, 1) {
				index.put(key, b.ue)
			}
		}
	}
}

func (t *Table) setAnchor(b *Bearer, anchor netip.Addr) {
	t.depend(b.anchor, -1)
	t.depend(anchor, 1)
	b.anchor = anchor
}

// depend counts the bearers that a node's restart would end, and reports whether there is such a node.
func (t *Table) depend(node netip.Addr, change int) bool {
	if !node.IsValid() {
		return false
	}
	if t.nodes[node] += change; t.nodes[node] == 0 {
		delete(t.nodes, node)
	}
	return true
}

// recovery is a node's restart counter, and when it was last shown.
type recovery struct {
	counter  uint8
	at       time.Time
	restarts uint32
}

// incarnation changes when either node restarts. A node then counts its sequence numbers and TEIDs
// from the start again, so a new request may be the very bytes of an old one.
func (t *Table) incarnation(a, b netip.Addr) uint64 {
	first, _ := t.recoveries.Get([...]netip.Addr{a, b})
	second, _ := t.recoveries.Get([...]netip.Addr{b, a})
	return maphash.Comparable(t.seed, first.restarts+second.restarts)
}

// noteRecovery ends the bearers between two nodes when the first shows that it has restarted (TS 23.007, clause 18).
//
// Counters are kept for each pair, because Open5GS answers an echo with the counter of whoever asked:
// with two MMEs, it would seem to restart all the time.
func (t *Table) noteRecovery(node, observer netip.Addr, counter uint8) {
	pair := [...]netip.Addr{node, observer}
	before, known := t.recoveries.Get(pair)
	ahead := int8(counter - before.counter)
	if known && ahead < 0 && t.now.Sub(before.at) < requestLifetime {
		return // an older message that was overtaken
	}
	if !known || ahead <= 0 {
		t.recoveries.Put(pair, recovery{counter, t.now, before.restarts})
		return
	}
	t.recoveries.Put(pair, recovery{counter, t.now, before.restarts + 1})
	t.restarted(node, func(b *Bearer) bool {
		gateway, peer := b.control[gatewaySide], b.control[peerSide]
		return gateway.at(node) && peer.at(observer) || peer.at(node) && gateway.at(observer) || b.anchor == node && !gateway.at(node)
	})
}

func (t *Table) restarted(node netip.Addr, lost func(*Bearer) bool) {
	t.Counters.Restarts++
	if t.nodes[node] == 0 {
		return
	}
	before := t.bearers
	for _, ue := range t.ues {
		t.removeWhere(ue, lost)
	}
	for place := range t.shelf.places {
		if t.shelf.peek(place).find(lost) != nil {
			t.revisit(place, func(ue *UE) { t.removeWhere(ue, lost) })
		}
	}
	if t.options.Warn != nil && t.bearers < before {
		t.options.Warn(fmt.Sprintf("%s has restarted, which ended %d bearers", node, before-t.bearers))
	}
}

// noteTransit finds the nodes of the other leg in an accepted message: for an S-GW the P-GWs, and for a P-GW the eNodeBs.
func (t *Table) noteTransit(message *gtpv2.Message) {
	other := gtpv2.S5UPGW
	switch t.options.Role {
	case qos.RolePGW:
		other = gtpv2.S1UENodeB
	case qos.RoleENodeB:
		return
	}
	for _, context := range message.Bearers {
		node, own := context.FTEIDs.On(other), context.FTEIDs.On(gtpv2.S1USGW)
		addresses := []netip.Addr{node.V6, node.V4}
		// A combined gateway has no other leg, and names itself.
		if !node.Valid() || own.Valid() && slices.Contains(addresses, own.Tunnel(netip.Addr{}).Address) {
			continue
		}
		for _, address := range addresses {
			if !address.IsValid() {
				continue
			}
			t.lastTransit = address
			if _, noted := t.transits[address]; !noted && len(t.transits) < maxNodes && t.options.Transit != nil {
				t.transits[address] = struct{}{}
				t.options.Transit(address)
			}
		}
	}
}
