package agent

import (
	"cmp"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const pageSize = 512

// packed is a UE in a slot. A free slot has the zero one.
type packed struct {
	// encoded leaves out the learner's state, so that the learner can hold the very same bytes.
	encoded, state string
}

type page [pageSize]packed

// table holds every UE in a numbered slot.
type table struct {
	pages []*page
	// shared marks the pages that a snapshot may be reading, which are copied before a write.
	shared []bool
	slots  uint32
	free   []uint32
	index  hashindex.Index

	bearers   int
	bearersAt map[dataplane.SiteID]int
	scratch   encoder
}

func newTable() *table { return &table{bearersAt: map[dataplane.SiteID]int{}} }

// entry is a UE as read from its slot. It is out of date once anything is put there.
type entry struct {
	slot uint32
	*ue
}

func (t *table) at(slot uint32) packed { return t.pages[slot/pageSize][slot%pageSize] }

func (t *table) set(slot uint32, to packed) {
	number := slot / pageSize
	if t.shared[number] {
		t.pages[number], t.shared[number] = new(*t.pages[number]), false
	}
	t.pages[number][slot%pageSize] = to
}

func (t *table) get(slot uint32) entry { return entry{slot, t.at(slot).unpack()} }

// vacancy takes a free slot, in which the caller must then put a UE.
func (t *table) vacancy() entry { return entry{t.takeSlot(), &ue{}} }

func (t *table) takeSlot() uint32 {
	if last := len(t.free) - 1; last >= 0 {
		slot := t.free[last]
		t.free = t.free[:last]
		return slot
	}
	if t.slots%pageSize == 0 {
		t.pages, t.shared = append(t.pages, new(page)), append(t.shared, false)
	}
	t.slots++
	return t.slots - 1
}

// put replaces a UE, or frees its slot if after is empty. It reports whether more than the learner's state changed.
func (t *table) put(before entry, after *ue) bool {
	t.scratch = t.scratch[:0]
	if !after.empty() {
		t.scratch.ueWith(after, "")
	}
	held := t.at(before.slot)
	if held.state != after.state {
		held.state = strings.Clone(after.state) // it may be part of a record
		t.set(before.slot, held)
	}
	if string(t.scratch) == held.encoded {
		return false
	}
	t.set(before.slot, packed{string(t.scratch), held.state})
	if after.empty() {
		t.free = append(t.free, before.slot)
	}

	var oldSpace, newSpace [8]key
	if oldKeys, newKeys := before.keys(oldSpace[:0]), after.keys(newSpace[:0]); !slices.Equal(oldKeys, newKeys) {
		for _, k := range oldKeys {
			t.index.Remove(k, before.slot)
		}
		for _, k := range newKeys {
			t.index.Add(k, before.slot)
		}
	}
	t.count(before.ue, -1)
	t.count(after, +1)
	return true
}

// putStranger is the quick way in for a UE that has no key in common with any other. It does nothing for one that may have.
func (t *table) putStranger(u *ue) bool {
	var space [8]key
	if t.index.HasAny(u.keys(space[:0])) {
		return false
	}
	return t.put(t.vacancy(), u)
}

// amend unpacks a UE into u, and stores what change makes of it. Its keys and its state must stay as they are.
func (t *table) amend(slot uint32, u *ue, change func(*ue)) {
	held := t.at(slot)
	if held.unpackInto(u).empty() {
		return
	}
	t.count(u, -1)
	change(u)
	t.count(u, +1)
	t.scratch = t.scratch[:0]
	if t.scratch.ueWith(u, ""); string(t.scratch) != held.encoded {
		t.set(slot, packed{string(t.scratch), held.state})
	}
}

func (t *table) count(u *ue, sign int) {
	t.bearers += sign * len(u.bearers)
	for index := range u.bearers {
		t.bearersAt[u.bearers[index].site] += sign
	}
}

func (u *ue) keys(keys []key) []key {
	if u.learnedID != 0 {
		keys = append(keys, learnedKey(u.learnedID))
	}
	if u.imsi != "" && !u.empty() {
		keys = append(keys, imsiKey(u.imsi))
	}
	for index := range u.bearers {
		for tunnel := range u.bearers[index].tunnels {
			keys = append(keys, tunnelKey(tunnel))
		}
	}
	return keys
}

func (t *table) find(k key, matches func(*ue) bool) (entry, bool) {
	for slot := range t.index.Places(k) {
		if found := t.get(slot); matches(found.ue) {
			return found, true
		}
	}
	return entry{}, false
}

func (t *table) byTunnel(tunnel qos.Tunnel) (entry, bool) {
	return t.find(tunnelKey(tunnel), func(u *ue) bool { return u.holder(tunnel) != nil })
}

// byUplink finds the UE that has a bearer with this tunnel as its uplink.
func (t *table) byUplink(uplink qos.Tunnel) (entry, bool) {
	holder, held := t.byTunnel(uplink)
	return holder, held && holder.byUplink(uplink) != nil
}

func (t *table) byLearnedID(id uint64) (entry, bool) {
	return t.find(learnedKey(id), func(u *ue) bool { return u.learnedID == id })
}

// shareState replaces a learned UE's state, and returns the table's own copy of it.
func (t *table) shareState(id uint64, state []byte) string {
	for slot := range t.index.Places(learnedKey(id)) {
		if held := t.at(slot); held.learnedID() == id {
			if held.state != string(state) {
				held.state = string(state)
				t.set(slot, held)
			}
			return held.state
		}
	}
	return string(state)
}

// byIMSI returns more than one UE where signalling has shown an IMSI twice. The order is that of their IDs.
func (t *table) byIMSI(imsi string) []entry {
	var found []entry
	for slot := range t.index.Places(imsiKey(imsi)) {
		seen := slices.ContainsFunc(found, func(e entry) bool { return e.slot == slot })
		if candidate := t.get(slot); candidate.imsi == imsi && imsi != "" && !seen {
			found = append(found, candidate)
		}
	}
	slices.SortFunc(found, func(a, b entry) int { return cmp.Compare(a.learnedID, b.learnedID) })
	return found
}

// snapshot is the table at one moment. It can be read without the agent's lock.
type snapshot []*page

func (t *table) snapshot() snapshot {
	for number := range t.shared {
		t.shared[number] = true
	}
	return slices.Clone(t.pages)
}

func (s snapshot) all(yield func(packed) bool) {
	for _, page := range s {
		for _, each := range page {
			if each.encoded != "" && !yield(each) {
				return
			}
		}
	}
}
