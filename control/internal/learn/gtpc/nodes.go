package gtpc

import (
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const maxNodes = 1 << 13

// recoveries notices from their restart counters when nodes restart.
//
// Counters are kept for each pair of a node and the one that it tells, because Open5GS answers an echo with the
// counter of whoever asked: with two MMEs, it would seem to restart all the time.
type recoveries struct {
	// byPair is never told the time, so only its limit drops entries.
	byPair aging.Map[[2]netip.Addr, recovery]
}

type recovery struct {
	counter  uint8
	shownAt  time.Time
	restarts uint32
}

func newRecoveries() *recoveries {
	return &recoveries{aging.Map[[2]netip.Addr, recovery]{Limit: maxNodes}}
}

// note takes a node's counter, and reports whether it shows a restart.
func (r *recoveries) note(node, observer netip.Addr, counter uint8, now time.Time) (restarted bool) {
	pair := [...]netip.Addr{node, observer}
	before, known := r.byPair.Get(pair)
	ahead := int8(counter - before.counter)
	if known && ahead < 0 && now.Sub(before.shownAt) < requestLifetime {
		return false // an older message that was overtaken
	}
	next := recovery{counter, now, before.restarts}
	if restarted = known && ahead > 0; restarted {
		next.restarts++
	}
	r.byPair.Put(pair, next)
	return restarted
}

// restarts counts those of two nodes, as each has shown them to the other.
func (r *recoveries) restarts(a, b netip.Addr) uint32 {
	first, _ := r.byPair.Get([...]netip.Addr{a, b})
	second, _ := r.byPair.Get([...]netip.Addr{b, a})
	return first.restarts + second.restarts
}

// transits finds the nodes of the GTP-U leg that a role does not enforce: for an S-GW the P-GWs, and for a P-GW the eNodeBs.
type transits struct {
	role   qos.Role
	report func(netip.Addr)
	known  map[netip.Addr]struct{}
	last   netip.Addr
}

func newTransits(role qos.Role, report func(netip.Addr)) *transits {
	return &transits{role: role, report: report, known: map[netip.Addr]struct{}{}}
}

// note reports each new node in an accepted message.
func (t *transits) note(message *gtpv2.Message) {
	other := gtpv2.S5UPGW
	switch t.role {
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
			t.last = address
			if _, known := t.known[address]; !known && len(t.known) < maxNodes {
				t.known[address] = struct{}{}
				t.report(address)
			}
		}
	}
}
