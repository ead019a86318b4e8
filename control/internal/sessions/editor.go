package sessions

import (
	"iter"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Host is whoever enforces or reports what is learned. It is called without the table's lock, and must not call the editor's parts.
type Host interface {
	// Apply is given each UE that has changed. A UE with no flows has gone, and must be removed from the table.
	Apply(*UEContext)
	// Packets returns a count that changes when a flow carries traffic.
	Packets(*Flow) uint64
	// InSite reports whether a site holds an address. That settles the family where both ends of a tunnel offer both.
	InSite(netip.Addr) bool
	// NoteTransit is told, once, of each node on the GTP-U leg that the role does not enforce.
	NoteTransit(netip.Addr)
	// Warn is given sentences for the operator.
	Warn(string)
}

// PassiveHost is a [Host] that has no sites, sees no traffic and ignores what it is told. Embed it for the methods that are of no concern.
type PassiveHost struct{}

// Apply implements [Host].
func (PassiveHost) Apply(*UEContext) {}

// Packets implements [Host].
func (PassiveHost) Packets(*Flow) uint64 { return 0 }

// InSite implements [Host].
func (PassiveHost) InSite(netip.Addr) bool { return false }

// NoteTransit implements [Host].
func (PassiveHost) NoteTransit(netip.Addr) {}

// Warn implements [Host].
func (PassiveHost) Warn(string) {}

// EditorOptions say how an [Editor] keeps UEs.
type EditorOptions struct {
	// Role picks the tunnels: those of S5/S8-U for a P-GW, and else those of S1-U.
	Role qos.Role
	// Expiry is how long a flow outlives the last sign of it. With 0, it stays.
	Expiry time.Duration
	// CacheSize is how many UEs make the editor evict some. With 0 it evicts none, and a context stays the same object throughout.
	CacheSize int
}

// Editor is how the state machines of signalling change the UEs of a [Table]. They edit contexts through its parts,
// and [Editor.Flush] hands the changed UEs to the host. An edit costs the same whatever the table's size, unless it
// concerns every UE. An editor is not safe for concurrent use.
type Editor struct {
	Host        Host
	Clock       *Clock
	Changes     *Changes
	UEs         *UEs
	Flows       *Flows
	Tunnels     *Tunnels
	Controls    *Controls
	Connections *Connections
	Expiry      *Expiry

	options EditorOptions
	table   *Table
	cache   *cache
	// applied is how many flows there were when the host was last up to date.
	applied int
	// exported and encoded are the memory that Export uses again.
	exported UE
	encoded  []byte
}

// NewEditor returns an editor that knows none of the table's UEs until [Editor.Restore].
func NewEditor(table *Table, host Host, options EditorOptions) *Editor {
	e := &Editor{Host: host, Clock: &Clock{seq: 1}, Changes: &Changes{}, options: options, table: table}
	e.cache = &cache{editor: e, table: table}
	e.Tunnels = newTunnels(e.cache, e.Clock, e.Changes, host.InSite)
	e.Controls = newControls(e.cache)
	e.Flows = &Flows{clock: e.Clock, changes: e.Changes, tunnels: e.Tunnels, controls: e.Controls, makeRoom: e.makeRoom, warn: host.Warn}
	e.Connections = newConnections(e.cache, e.Changes, e.Tunnels, e.Flows)
	e.UEs = newUEs(e.cache, e.Changes, e.Controls, e.Connections)
	e.Expiry = &Expiry{after: options.Expiry, packets: host.Packets, clock: e.Clock, ues: e.UEs, flows: e.Flows, cache: e.cache}
	return e
}

// Role returns the role whose tunnels are learned.
func (e *Editor) Role() qos.Role { return e.options.Role }

// Advance tells the editor the time, which ages what is waiting. It reports whether that is later than before.
func (e *Editor) Advance(now time.Time) bool {
	if !now.After(e.Clock.now) {
		return false
	}
	e.Clock.now = now
	e.UEs.detached.Advance(now)
	e.Connections.unbound.Advance(now)
	return true
}

// Flush gives the host each UE that has changed since the last call. One that lost a tunnel comes before the one that took it.
func (e *Editor) Flush() {
	e.Changes.drain(e.apply)
	e.applied = e.Flows.count
	e.cache.trim(e.options.CacheSize)
}

func (e *Editor) apply(ue *UEContext) {
	if len(ue.Flows) == 0 {
		e.UEs.discard(ue)
	}
	e.Host.Apply(ue)
}

// Export returns a UE as the table is to hold it: the flows that have an uplink, and the encoded context.
// It lasts until the next call.
func (e *Editor) Export(ue *UEContext) *UE {
	e.encoded = appendContext(e.encoded[:0], ue, e.options.Role)
	u := &e.exported
	*u = UE{ID: ue.ID, IMSI: ue.IMSI, Cell: ue.Cell.String(), Flows: u.Flows[:0], Transit: u.Transit[:0], Context: string(e.encoded)}
	if ue.Transit.IsValid() {
		u.Transit = append(u.Transit, ue.Transit)
	}
	for _, f := range ue.Flows {
		if f.Uplink.Valid() {
			u.Flows = append(u.Flows, Flow{Bearer: ue.Row(f), QFI: f.QFI, Forwarding: f.Forwarding})
		}
	}
	return u
}

// Forget removes a UE's flows.
func (e *Editor) Forget(id uint64) { e.Flows.RemoveWhere(e.UEs.byID.get(id), anyFlow) }

// ForgetRemoved catches up with the UEs that a [Writer] has removed for an operator, or for a fresher holder of their tunnels.
func (e *Editor) ForgetRemoved() {
	e.table.slots.drainRemoved(e.Forget)
	e.Flush()
}

// RemoveEverywhere ends every flow that matches, and returns how many there were.
func (e *Editor) RemoveEverywhere(matches func(*FlowContext) bool) int {
	before := e.Flows.count
	remove := func(ue *UEContext) { e.Flows.RemoveWhere(ue, matches) }
	for _, ue := range e.UEs.cached {
		remove(ue)
	}
	for slot := range e.cache.evicted.slots {
		if e.cache.peek(slot).Find(matches) != nil {
			e.cache.edit(slot, remove)
		}
	}
	return before - e.Flows.count
}

// CloseAssociation ends every connection on an association.
func (e *Editor) CloseAssociation(a *Association) {
	for c := range a.connections {
		e.Connections.Close(c)
	}
	for slot := uint32(0); a.evicted > 0 && slot < e.cache.evicted.slots; slot++ {
		if e.cache.evicted.at(slot).association == a {
			e.cache.edit(slot, func(ue *UEContext) { e.Connections.Close(ue.serving) })
		}
	}
}

func (e *Editor) makeRoom() bool { return !e.full() || e.Expiry.expireLongestIdle() && !e.full() }

// full counts the flows that the table has, and those that the host is yet to put there.
func (e *Editor) full() bool {
	e.table.Lock()
	defer e.table.Unlock()
	return e.Flows.count >= e.table.MaxFlows || e.Flows.count-e.applied >= e.table.Room()
}

// Contexts yields every UE, in no order. Each lasts only until the next.
func (e *Editor) Contexts() iter.Seq[*UEContext] {
	return func(yield func(*UEContext) bool) {
		for _, ue := range e.UEs.cached {
			if !yield(ue) {
				return
			}
		}
		for slot := range e.cache.evicted.slots {
			if ue := e.cache.peek(slot); ue != nil && !yield(ue) {
				return
			}
		}
	}
}

// Counters are an editor's totals.
type Counters struct {
	// Disagreements counts the times that the core and the radio gave a flow different QoS.
	Disagreements uint64
	// Expired counts flows whose deletion was missed, and Refused those for which there was no room.
	Expired, Refused uint64
}

// Counters returns the totals so far.
func (e *Editor) Counters() Counters {
	return Counters{e.Flows.disagreements, e.Expiry.expired, e.Flows.refused}
}

// Size is how much an editor holds.
type Size struct {
	// Evicted counts the UEs whose context is only in the table.
	UEs, Evicted, Flows int
	// Entries counts those of the indexes, and Waiting those that expire by themselves in a minute or two.
	Entries, Waiting int
}

// Size counts what the editor holds.
func (e *Editor) Size() Size {
	ues, connections, evicted := e.UEs, e.Connections, &e.cache.evicted
	return Size{
		UEs: len(ues.cached) + evicted.count, Evicted: evicted.count, Flows: e.Flows.count,
		Entries: len(ues.byID.held) + len(ues.byIMSI.held) + len(ues.byTMSI.held) + len(e.Tunnels.uplinks.held) + len(e.Tunnels.downlinks.held) +
			len(e.Controls.bySide[GatewaySide].held) + len(e.Controls.bySide[PeerSide].held) + len(e.Controls.nodes) + len(connections.associations) +
			len(connections.byRANID.held) + len(connections.byCoreID.held) + len(connections.serving.held) + evicted.byKey.Len(),
		Waiting: connections.unbound.Len(),
	}
}
