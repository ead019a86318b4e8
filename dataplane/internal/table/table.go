// Package table keeps the arrays that the packet programs read: the slots, and the buckets that they draw from.
// It works on plain memory. Its types have one writer, and the kernel reads and counts beside it.
package table

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Flags of a slot; bpf/types.h explains them.
const (
	Live       = uint8(kernel.BPFSlotFlagSLOT_LIVE)
	Parked     = uint8(kernel.BPFSlotFlagSLOT_PARKED)
	Egress     = uint8(kernel.BPFSlotFlagSLOT_EGRESS)
	Limited    = uint8(kernel.BPFSlotFlagSLOT_LIMITED)
	GBR        = uint8(kernel.BPFSlotFlagSLOT_GBR)
	Reserved   = uint8(kernel.BPFSlotFlagSLOT_RESERVED)
	Forwarding = uint8(kernel.BPFSlotFlagSLOT_FORWARDING)
	Closing    = uint8(kernel.BPFSlotFlagSLOT_CLOSING)

	occupied  = Live | Parked
	maxProbes = uint32(kernel.BPFLimitMAX_PROBES)
)

// Key finds a slot.
type Key struct {
	Address kernel.BPFAddress
	TEID    uint32 // network order
	Parked  bool
}

// Address returns an address as the programs hold it.
func Address(address netip.Addr) kernel.BPFAddress {
	bytes := address.As16()
	return kernel.BPFAddress{High: binary.LittleEndian.Uint64(bytes[:]), Low: binary.LittleEndian.Uint64(bytes[8:])}
}

// KeyOf returns the key of a tunnel.
func KeyOf(tunnel qos.Tunnel) Key {
	return Key{Address: Address(tunnel.Address), TEID: bits.ReverseBytes32(tunnel.TEID)}
}

// Content is what the agent decides about a slot.
type Content struct {
	Treatment kernel.BPFTreatment
	Site      uint16
	Buckets   [2]uint32
	FlowSet   uint32
	BudgetMS  uint16
}

// Counters are what the kernel counts on a slot.
type Counters struct{ Packets, Bytes, Dropped uint64 }

// Table is the open-addressed array of slots that bpf/lookup.h describes.
type Table struct {
	slots []kernel.BPFSlot
	cells []kernel.BPFCell
}

// New returns a table over existing memory, whose contents it keeps.
func New(slots []kernel.BPFSlot, cells []kernel.BPFCell) *Table { return &Table{slots, cells} }

// Len returns the length of the array.
func (t *Table) Len() int { return len(t.slots) }

// home is hash_tunnel in bpf/lookup.h.
func (t *Table) home(key Key) uint32 {
	const goldenRatio = 0x9e3779b97f4a7c15
	if key.Parked {
		key.TEID = ^key.TEID // away from the uplink's slot, whose key it borrows
	}
	hash := (key.Address.High*goldenRatio ^ key.Address.Low ^ uint64(key.TEID)) * goldenRatio
	hash = (hash ^ hash>>32) * goldenRatio >> 32
	return uint32(hash * uint64(uint32(len(t.slots))-maxProbes) >> 32)
}

// Key returns the key of an occupied slot.
func (t *Table) Key(index uint32) Key {
	slot := &t.slots[index]
	return Key{slot.Address, slot.Teid, slot.Treatment.Flags&Parked != 0}
}

func (t *Table) isOccupied(index uint32) bool { return t.slots[index].Treatment.Flags&occupied != 0 }

// Prefetch brings a bearer's two slots into the cache. Neither load waits for the other, so their misses overlap.
func (t *Table) Prefetch(keys [2]Key) {
	first, second := t.home(keys[0]), t.home(keys[1])
	atomic.LoadUint32(&t.slots[first].Teid)
	atomic.LoadUint32(&t.slots[second].Teid)
}

// Find returns the slot that holds a key.
func (t *Table) Find(key Key) (uint32, bool) {
	home := t.home(key)
	for index := home; index < home+maxProbes; index++ {
		if t.isOccupied(index) && t.Key(index) == key {
			return index, true
		}
		if t.slots[index].Displaced == 0 {
			break
		}
	}
	return 0, false
}

func (t *Table) vacancy(key Key, probes uint32) (uint32, bool) {
	home := t.home(key)
	for index := home; index < home+probes; index++ {
		if !t.isOccupied(index) {
			return index, true
		}
	}
	return 0, false
}

// HasRoom reports whether a key can be inserted, with a margin for the keys that are inserted with it.
func (t *Table) HasRoom(key Key) bool {
	_, ok := t.vacancy(key, maxProbes-16)
	return ok
}

// Insert adds a key that is absent. Packets find it only once it is complete.
func (t *Table) Insert(key Key, content Content, counters Counters) (uint32, bool) {
	index, ok := t.vacancy(key, maxProbes)
	if !ok {
		return 0, false
	}
	for passed := t.home(key); passed < index; passed++ {
		t.slots[passed].Displaced++
	}
	t.slots[index].Address, t.slots[index].Teid = key.Address, key.TEID
	t.cells[index] = kernel.BPFCell{}
	t.SetCounters(index, counters)
	t.Write(index, content)
	return index, true
}

// Remove empties an occupied slot.
func (t *Table) Remove(index uint32) {
	home := t.home(t.Key(index))
	atomic.StoreUint32(treatmentWord(&t.slots[index].Treatment), 0)
	for passed := home; passed < index; passed++ {
		t.slots[passed].Displaced--
	}
}

func treatmentWord(treatment *kernel.BPFTreatment) *uint32 {
	return (*uint32)(unsafe.Pointer(treatment))
}

// Content returns what was written to a slot.
func (t *Table) Content(index uint32) Content {
	slot := &t.slots[index]
	return Content{slot.Treatment, slot.Site, slot.Buckets, slot.FlowSet, slot.BudgetMs}
}

// Write changes a slot in place. Its flags must hold [Live] or [Parked], as its key says.
func (t *Table) Write(index uint32, content Content) {
	slot := &t.slots[index]
	if slot.Buckets != content.Buckets {
		slot.Buckets = content.Buckets
		t.Revoke(index)
	}
	slot.Site, slot.FlowSet, slot.BudgetMs = content.Site, content.FlowSet, content.BudgetMS
	treatment := content.Treatment
	word := binary.NativeEndian.Uint32([]byte{treatment.Flags, treatment.Lane, treatment.Dscp, treatment.Cost})
	atomic.StoreUint32(treatmentWord(&slot.Treatment), word)
}

// Revoke takes back what a slot drew ahead, so that its next packet meets its buckets as they are now.
func (t *Table) Revoke(index uint32) {
	slot := &t.slots[index]
	atomic.StoreUint32(&slot.Allowed, uint32(atomic.LoadUint64(&slot.Bytes)))
}

// Counters returns a slot's counters.
func (t *Table) Counters(index uint32) Counters {
	slot := &t.slots[index]
	return Counters{atomic.LoadUint64(&slot.Packets), atomic.LoadUint64(&slot.Bytes), atomic.LoadUint64(&t.cells[index].Dropped)}
}

// SetCounters replaces a slot's counters.
func (t *Table) SetCounters(index uint32, counters Counters) {
	slot := &t.slots[index]
	slot.Packets, slot.Bytes, t.cells[index].Dropped = counters.Packets, counters.Bytes, counters.Dropped
	t.Revoke(index)
}

// AddCounters adds to a slot's counters while packets may be counted on it.
func (t *Table) AddCounters(index uint32, counters Counters) {
	slot := &t.slots[index]
	atomic.AddUint64(&slot.Packets, counters.Packets)
	atomic.AddUint64(&t.cells[index].Dropped, counters.Dropped)
	atomic.AddUint64(&slot.Bytes, counters.Bytes)
	t.Revoke(index)
}

// Occupied yields the slots that hold a key. The loop may remove them.
func (t *Table) Occupied() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for index := range uint32(len(t.slots)) {
			if t.isOccupied(index) && !yield(index) {
				return
			}
		}
	}
}
