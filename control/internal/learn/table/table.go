// Package table keeps the bearers that GTPv2-C and S1AP describe, merged by their tunnels.
// It has no clock, network or lock of its own. Each message costs the same whatever the table's size,
// except the news of a node's restart.
package table

import (
	"hash/maphash"
	"iter"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The bounds on what waits. An aging map keeps an entry for one to two lifetimes, and twice its limit of them.
const (
	requestLifetime  = time.Minute
	maxRequests      = 1 << 16 // a request takes up to two entries
	answeredLifetime = 30 * time.Second
	maxAnswered      = 1 << 18
	maxUnbound       = 1 << 16
	departedLifetime = 24 * time.Hour
	maxDeparted      = 1 << 13
	maxNodes         = 1 << 13
	forever          = 100 * 365 * 24 * time.Hour
)

// Options say what a [Table] learns. Any of the functions may be nil.
type Options struct {
	// Role picks the tunnels: those of S5/S8-U for a P-GW, and else those of S1-U.
	Role       qos.Role
	MaxBearers int
	// Expiry is how long a bearer outlives the last sign of it. With 0, it stays.
	Expiry time.Duration
	// Packets returns a count that changes when a bearer carries traffic.
	Packets func(*Bearer) uint64
	// Room returns how many more bearers can be taken by whoever is given the changes.
	Room func() int
	// InSite reports whether a site holds an address. That settles the family where both ends of a tunnel offer both.
	InSite func(netip.Addr) bool
	// Transit is told, once, of each node on the GTP-U leg that the role does not enforce.
	Transit func(netip.Addr)
	// Warn is given sentences for the operator.
	Warn func(string)
	// ShelveAt is how many UEs make the table keep some in their stored form. With 0 it keeps none so,
	// and a [UE] or [Bearer] stays the same object throughout.
	ShelveAt int
	// Share is given the stored form of a UE that is being shelved, and returns it as a string.
	// Whoever stores the UEs can thus hold the same bytes.
	Share func(id uint64, state []byte) string
}

// Counters are a table's totals.
type Counters struct {
	// Repeated counts retransmissions, Unmatched the responses to requests that were not seen,
	// and Rejected the requests that were refused.
	Repeated, Unmatched, Rejected uint64
	// Restarts counts the restarts of GTP-C nodes and the resets of S1 links.
	Restarts uint64
	// Disagreements counts the times that S1AP and GTPv2-C gave a bearer different QoS.
	Disagreements uint64
	// Expired counts bearers whose deletion was missed, and Refused those for which there was no room.
	Expired, Refused uint64
}

// Table is the bearers of one role. After each call that gives it news, call [Table.Flush].
type Table struct {
	Counters Counters

	options Options
	report  func(*UE)
	now     time.Time
	// step counts messages, to tell which of two came first.
	step   uint64
	lastID uint64

	// ues are those at hand, and the rest are on the shelf.
	ues    []*UE
	shelf  shelf
	byID   lookup[uint64, *UE]
	byIMSI lookup[string, *UE]
	byTMSI lookup[eps.TMSI, *UE]
	// reported is how many bearers there were at the last call of Flush.
	bearers, reported int
	changed           []*UE
	// downlinks holds the forwarding tunnels too.
	uplinks, downlinks lookup[qos.Tunnel, *Bearer]
	cursor             int
	sweptAt            time.Time

	leg         leg
	controls    [2]lookup[qos.Tunnel, *UE] // by side
	nodes       map[netip.Addr]int         // how many bearers depend on each
	seed        maphash.Seed
	requests    aging.Map[requestKey, *request]
	answered    aging.Map[uint64, struct{}]
	recoveries  aging.Map[[2]netip.Addr, recovery]
	transits    map[netip.Addr]struct{}
	lastTransit netip.Addr

	links               map[sctp.Path]*link
	byENodeBID, byMMEID lookup[linkKey, *connection]
	serving             lookup[mmeKey, *connection]
	unbound             aging.Map[*connection, *connection]
	setups              aging.Map[sctp.Path, setup]
	handovers           aging.Map[uint64, *connection]
	departed            aging.Map[eps.TMSI, string]
}

// New returns an empty table, which gives report each UE that changes. A UE with no bearers has gone.
// One that lost a tunnel comes before the one that took it.
func New(options Options, report func(*UE)) *Table {
	t := &Table{
		options: options, report: report, step: 1, leg: accessLeg, seed: maphash.MakeSeed(),
		nodes: map[netip.Addr]int{}, transits: map[netip.Addr]struct{}{}, links: map[sctp.Path]*link{},
	}
	t.byID = newLookup[uint64, *UE](t, newHash[uint64]())
	t.byIMSI = newLookup[string, *UE](t, newHash[string]())
	t.byTMSI = newLookup[eps.TMSI, *UE](t, newHash[eps.TMSI]())
	for side := range t.controls {
		t.controls[side] = newLookup[qos.Tunnel, *UE](t, newHash[qos.Tunnel]())
	}
	tunnelHash, mmeHash := newHash[qos.Tunnel](), newHash[mmeKey]()
	t.uplinks, t.downlinks = newLookup[qos.Tunnel, *Bearer](t, tunnelHash), newLookup[qos.Tunnel, *Bearer](t, tunnelHash)
	t.byENodeBID = newLookup[linkKey, *connection](t, newHash[linkKey]())
	// With one hash, these two take one entry on the shelf.
	t.serving = newLookup[mmeKey, *connection](t, mmeHash)
	t.byMMEID = newLookup[linkKey, *connection](t, func(key linkKey) hashindex.Key { return mmeHash(mmeKey{key.link.mme, key.id}) })
	if options.Role == qos.RolePGW {
		t.leg = coreLeg
	}
	t.requests.Lifetime, t.requests.Limit = requestLifetime, maxRequests
	t.answered.Lifetime, t.answered.Limit = answeredLifetime, maxAnswered
	t.recoveries.Lifetime, t.recoveries.Limit = forever, maxNodes
	t.setups.Lifetime, t.setups.Limit = forever, maxNodes
	t.handovers.Lifetime, t.handovers.Limit = answeredLifetime, maxNodes
	t.departed.Lifetime, t.departed.Limit = departedLifetime, maxDeparted
	t.unbound.Lifetime, t.unbound.Limit, t.unbound.Dropped = requestLifetime, maxUnbound, t.close
	return t
}

// Advance tells the table the time, which ages what is waiting. Time that runs backwards is ignored.
func (t *Table) Advance(now time.Time) {
	if !now.After(t.now) {
		return
	}
	t.now = now
	t.requests.Advance(now)
	t.answered.Advance(now)
	t.handovers.Advance(now)
	t.departed.Advance(now)
	t.unbound.Advance(now)
}

// Flush reports each UE that has changed since the last call.
func (t *Table) Flush() {
	for _, yielded := range [...]bool{true, false} {
		for _, ue := range t.changed {
			if ue.changed && (!yielded || ue.yielded) {
				t.reportOne(ue)
			}
		}
	}
	t.changed, t.reported = nil, t.bearers
	t.thinOut(t.options.ShelveAt)
}

func (t *Table) reportOne(ue *UE) {
	if len(ue.Bearers) == 0 {
		t.discard(ue)
	}
	t.report(ue)
	ue.changed, ue.yielded = false, false
}

// UEs yields every UE, in no order. Each lasts only until the next.
func (t *Table) UEs() iter.Seq[*UE] {
	return func(yield func(*UE) bool) {
		for _, ue := range t.ues {
			if !yield(ue) {
				return
			}
		}
		for place := range t.shelf.places {
			if ue := t.shelf.peek(place); ue != nil && !yield(ue) {
				return
			}
		}
	}
}

// Forget removes a UE that was removed elsewhere.
func (t *Table) Forget(id uint64) {
	if ue := t.byID.get(id); ue != nil {
		t.removeWhere(ue, func(*Bearer) bool { return true })
	}
}

// Size is how much a table holds.
type Size struct {
	// Shelved counts the UEs that are in their stored form.
	UEs, Shelved, Bearers int
	// Entries counts those of the indexes, and Waiting those that leave by themselves in a minute or two.
	Entries, Waiting int
}

// Size counts what the table holds.
func (t *Table) Size() Size {
	return Size{
		UEs: len(t.ues) + t.shelf.ues, Shelved: t.shelf.ues, Bearers: t.bearers,
		Entries: len(t.byID.held) + len(t.byIMSI.held) + len(t.byTMSI.held) + len(t.uplinks.held) + len(t.downlinks.held) +
			len(t.controls[gatewaySide].held) + len(t.controls[peerSide].held) + len(t.nodes) + len(t.links) +
			len(t.byENodeBID.held) + len(t.byMMEID.held) + len(t.serving.held) + t.shelf.index.Len(),
		Waiting: t.requests.Len() + t.answered.Len() + t.unbound.Len() + t.handovers.Len(),
	}
}
