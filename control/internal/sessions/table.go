package sessions

import (
	"cmp"
	"hash/maphash"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Table holds every UE in a numbered slot, and finds it by its ID, its IMSI or any of its tunnels.
// Callers hold its lock. An [Editor] takes the lock by itself.
type Table struct {
	sync.Mutex
	// MaxFlows is how many flows may be held, and Reserved the room that a load in progress has yet to take.
	MaxFlows, Reserved int

	slots   slots
	index   hashindex.Index
	flows   int
	flowsAt map[dataplane.SiteID]int
	scratch encoder
}

// NewTable returns an empty table.
func NewTable(maxFlows int) *Table {
	return &Table{MaxFlows: maxFlows, flowsAt: map[dataplane.SiteID]int{}}
}

// Entry is a copy of the UE in a slot. It is out of date once anything is put there.
type Entry struct {
	Slot uint32
	*UE
}

// InBatches calls next under the lock until it returns false, and lets others have the lock every so many calls.
// The caller does not hold the lock.
func (t *Table) InBatches(next func() bool) {
	const batch = 64
	for more := true; more; runtime.Gosched() {
		t.Lock()
		for calls := 0; more && calls < batch; calls++ {
			more = next()
		}
		t.Unlock()
	}
}

// EachSlot visits every slot, in batches. The caller does not hold the lock.
func (t *Table) EachSlot(visit func(slot uint32)) {
	slot := uint32(0)
	t.InBatches(func() bool {
		if slot >= t.slots.used {
			return false
		}
		visit(slot)
		slot++
		return true
	})
}

// Flows counts the flows.
func (t *Table) Flows() int { return t.flows }

// FlowsAt counts the flows whose downlink is at a site.
func (t *Table) FlowsAt(site dataplane.SiteID) int { return t.flowsAt[site] }

// Room returns how many more flows fit.
func (t *Table) Room() int { return t.MaxFlows - t.flows - t.Reserved }

// Slots is 1 more than the highest slot that was ever used.
func (t *Table) Slots() uint32 { return t.slots.used }

// Snapshot returns the table as it stands, at the cost of one pointer for 512 UEs.
func (t *Table) Snapshot() Snapshot { return t.slots.snapshot() }

// Get returns a slot's UE, which is empty if the slot is free.
func (t *Table) Get(slot uint32) Entry { return t.GetInto(slot, &UE{}) }

// GetInto is like Get, but uses the memory of another UE.
func (t *Table) GetInto(slot uint32, u *UE) Entry { return Entry{slot, t.slots.at(slot).decode(u)} }

// allocate takes a free slot, in which the caller must then put a UE.
func (t *Table) allocate() Entry { return Entry{t.slots.allocate(), &UE{}} }

// Put replaces a UE, or frees its slot if after is empty. It reports whether more than the context changed.
// No other UE may have any of its tunnels, which a [Writer] sees to.
func (t *Table) Put(before Entry, after *UE) bool {
	if t.scratch = t.scratch[:0]; !after.empty() {
		t.scratch.ue(after, "")
	}
	next := t.slots.at(before.Slot)
	changed, newContext := string(t.scratch) != next.enforced, after.Context != next.context
	if changed {
		next.enforced = string(t.scratch)
	}
	if newContext {
		next.context = strings.Clone(after.Context) // it may be part of a larger text
	}
	if changed || newContext {
		t.slots.set(before.Slot, next)
	}
	if !changed {
		return false
	}
	if after.empty() {
		t.slots.free = append(t.slots.free, before.Slot)
	}

	var oldSpace, newSpace [8]hashindex.Key
	if oldKeys, newKeys := before.keys(oldSpace[:0]), after.keys(newSpace[:0]); !slices.Equal(oldKeys, newKeys) {
		t.index.RemoveAll(oldKeys, before.Slot)
		t.index.AddAll(newKeys, before.Slot)
	}
	t.count(before.UE, -1)
	t.count(after, +1)
	return true
}

// putUnrelated is the quick way in for a UE that has no key in common with any other. It does nothing for one that may have.
func (t *Table) putUnrelated(u *UE) bool {
	var space [8]hashindex.Key
	return !t.index.HasAny(u.keys(space[:0])) && t.Put(t.allocate(), u)
}

// Amend decodes a UE into u, and keeps what change makes of it. Its keys and its context must stay as they are.
func (t *Table) Amend(slot uint32, u *UE, change func(*UE)) {
	held := t.slots.at(slot)
	if held.decode(u).empty() {
		return
	}
	t.count(u, -1)
	change(u)
	t.count(u, +1)
	t.scratch = t.scratch[:0]
	if t.scratch.ue(u, ""); string(t.scratch) != held.enforced {
		t.slots.set(slot, record{string(t.scratch), held.context})
	}
}

// PutContext replaces a UE's context and returns its slot. A UE that the table lacks is added with no flows.
func (t *Table) PutContext(id uint64, context []byte) uint32 {
	for slot := range t.index.Places(idKey(id)) {
		if t.putContextAt(slot, id, context) {
			return slot
		}
	}
	added := t.allocate()
	t.Put(added, &UE{ID: id, Context: string(context)})
	return added.Slot
}

// putContextAt reports whether the UE is in the slot.
func (t *Table) putContextAt(slot uint32, id uint64, context []byte) bool {
	if slot >= t.slots.used || t.slots.at(slot).id() != id {
		return false
	}
	if held := t.slots.at(slot); held.context != string(context) {
		t.slots.set(slot, record{held.enforced, string(context)})
	}
	return true
}

func (t *Table) count(u *UE, sign int) {
	t.flows += sign * len(u.Flows)
	for index := range u.Flows {
		t.flowsAt[u.Flows[index].Site] += sign
	}
}

func (t *Table) find(key hashindex.Key, matches func(*UE) bool) (Entry, bool) {
	for slot := range t.index.Places(key) {
		if found := t.Get(slot); matches(found.UE) {
			return found, true
		}
	}
	return Entry{}, false
}

// ByTunnel finds the UE that has a tunnel in any use.
func (t *Table) ByTunnel(tunnel qos.Tunnel) (Entry, bool) {
	return t.find(TunnelKey(tunnel), func(u *UE) bool { return u.ByTunnel(tunnel) != nil })
}

// ByFlow finds the UE that has a flow.
func (t *Table) ByFlow(id FlowID) (Entry, bool) {
	return t.find(TunnelKey(id.Uplink), func(u *UE) bool { return u.Flow(id) != nil })
}

// ByID finds a learned UE.
func (t *Table) ByID(id uint64) (Entry, bool) {
	return t.find(idKey(id), func(u *UE) bool { return u.ID == id })
}

// ByIMSI returns more than one UE where signalling has shown an IMSI twice. The order is that of their IDs.
func (t *Table) ByIMSI(imsi string) []Entry {
	var found []Entry
	for slot := range t.index.Places(imsiKey(imsi)) {
		seen := slices.ContainsFunc(found, func(e Entry) bool { return e.Slot == slot })
		if candidate := t.Get(slot); candidate.IMSI == imsi && imsi != "" && !seen {
			found = append(found, candidate)
		}
	}
	slices.SortFunc(found, func(a, b Entry) int { return cmp.Compare(a.ID, b.ID) })
	return found
}

var seed = maphash.MakeSeed()

func idKey(id uint64) hashindex.Key { return hashindex.Key(maphash.Comparable(seed, id)) }

func imsiKey(imsi string) hashindex.Key { return hashindex.Key(maphash.String(seed, imsi)) }

// TunnelKey returns a tunnel's hash, for a [hashindex.Index].
func TunnelKey(tunnel qos.Tunnel) hashindex.Key {
	type flat struct {
		address [16]byte
		teid    uint32
	}
	return hashindex.Key(maphash.Comparable(seed, flat{tunnel.Address.As16(), tunnel.TEID}))
}

func (u *UE) keys(keys []hashindex.Key) []hashindex.Key {
	if u.ID != 0 {
		keys = append(keys, idKey(u.ID))
	}
	if u.IMSI != "" && !u.empty() {
		keys = append(keys, imsiKey(u.IMSI))
	}
	for index := range u.Flows {
		for tunnel := range u.Flows[index].Tunnels {
			keys = append(keys, TunnelKey(tunnel))
		}
	}
	return keys
}
