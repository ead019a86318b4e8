package sessions

import (
	"iter"
	"slices"
	"sync"
)

const pageSize = 512

type page [pageSize]record

// slots is the memory of a [Table]: records in numbered slots, on pages that snapshots share.
// Its methods need the table's lock, except those that say otherwise.
type slots struct {
	// mu is held for each write, so that the editor can read a context without waiting for the table's lock.
	mu    sync.Mutex
	pages []*page
	used  uint32
	// removed has the context of each learned UE that was removed without the editor, until that has forgotten it.
	removed map[uint64]string

	// shared marks the pages that a snapshot may be reading, which are copied before a write.
	shared []bool
	free   []uint32
}

func (s *slots) at(slot uint32) record { return s.pages[slot/pageSize][slot%pageSize] }

func (s *slots) set(slot uint32, to record) {
	s.mu.Lock()
	number := slot / pageSize
	if s.shared[number] {
		s.pages[number], s.shared[number] = new(*s.pages[number]), false
	}
	s.pages[number][slot%pageSize] = to
	s.mu.Unlock()
}

func (s *slots) allocate() uint32 {
	if last := len(s.free) - 1; last >= 0 {
		slot := s.free[last]
		s.free = s.free[:last]
		return slot
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.used%pageSize == 0 {
		s.pages, s.shared = append(s.pages, new(page)), append(s.shared, false)
	}
	s.used++
	return s.used - 1
}

func (s *slots) noteRemoved(u *UE) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.removed == nil {
		s.removed = map[uint64]string{}
	}
	s.removed[u.ID] = u.Context
}

// read returns a slot's record, or false past the last slot. It does not need the table's lock.
func (s *slots) read(slot uint32) (record, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slot >= s.used {
		return record{}, false
	}
	return s.at(slot), true
}

// context returns that of the UE that the editor left in a slot, also if the UE has been removed since.
// It does not need the table's lock.
func (s *slots) context(slot uint32, id uint64) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if held := s.at(slot); len(s.removed) == 0 || held.id() == id { // the first test saves a cache miss
		return held.context
	}
	return s.removed[id]
}

// drainRemoved gives forget each removed UE, whose context can be read until then. It does not need the table's lock.
func (s *slots) drainRemoved(forget func(id uint64)) {
	var ids []uint64
	s.mu.Lock()
	for id := range s.removed {
		ids = append(ids, id)
	}
	s.mu.Unlock()
	slices.Sort(ids)
	for _, id := range ids {
		forget(id)
		s.mu.Lock()
		if delete(s.removed, id); len(s.removed) == 0 {
			s.removed = nil // a map keeps the memory of its largest size
		}
		s.mu.Unlock()
	}
}

// Snapshot is a table at one moment. It can be read without the table's lock.
type Snapshot struct{ pages []*page }

func (s *slots) snapshot() Snapshot {
	for number := range s.shared {
		s.shared[number] = true
	}
	return Snapshot{slices.Clone(s.pages)}
}

func (s Snapshot) records(yield func(record) bool) {
	for _, page := range s.pages {
		for _, each := range page {
			if each.enforced != "" && !yield(each) {
				return
			}
		}
	}
}

// UEs yields a copy of each UE, in the same order each time.
func (s Snapshot) UEs() iter.Seq[*UE] {
	return func(yield func(*UE) bool) {
		s.records(func(each record) bool { return yield(each.decode(&UE{})) })
	}
}
