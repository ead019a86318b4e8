package sessions

import "github.com/firelane-lte/firelane/control/internal/hashindex"

// evictedIndex finds the table slots of the UEs that are not cached, by any key that signalling knows them by.
type evictedIndex struct {
	// pages are by table slot. One that never had an evicted UE is nil.
	pages []*[pageSize]evictedUE
	// slots is 1 more than the highest slot that ever had one.
	slots  uint32
	count  int
	byKey  hashindex.Index
	cursor uint32
}

// evictedUE has no ID where the slot has no evicted UE.
type evictedUE struct {
	id uint64
	// association is that of the UE's connection, if it has one.
	association *Association
}

func (x *evictedIndex) at(slot uint32) evictedUE {
	if slot >= x.slots || x.pages[slot/pageSize] == nil {
		return evictedUE{}
	}
	return x.pages[slot/pageSize][slot%pageSize]
}

func (x *evictedIndex) add(ue *UEContext, keys []hashindex.Key) {
	number := int(ue.slot / pageSize)
	if number >= len(x.pages) {
		x.pages = append(x.pages, make([]*[pageSize]evictedUE, number+1-len(x.pages))...)
	}
	if x.pages[number] == nil {
		x.pages[number] = new([pageSize]evictedUE)
	}
	entry := evictedUE{id: ue.ID}
	if ue.serving != nil {
		entry.association = ue.serving.Association
		entry.association.evicted++
	}
	x.pages[number][ue.slot%pageSize], x.slots = entry, max(x.slots, ue.slot+1)
	x.byKey.AddAll(keys, ue.slot)
	x.count++
}

func (x *evictedIndex) remove(slot uint32, keys []hashindex.Key) {
	if a := x.at(slot).association; a != nil {
		a.evicted--
	}
	x.pages[slot/pageSize][slot%pageSize] = evictedUE{}
	x.byKey.RemoveAll(keys, slot)
	x.count--
}

// nextSlot goes round the slots, of which there is at least one.
func (x *evictedIndex) nextSlot() uint32 {
	x.cursor = (x.cursor + 1) % x.slots
	return x.cursor
}

// nextUE is nextSlot for the slots that have an evicted UE, of which there is at least one.
func (x *evictedIndex) nextUE() uint32 {
	for {
		if slot := x.nextSlot(); x.at(slot).id != 0 {
			return slot
		}
	}
}
