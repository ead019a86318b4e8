package table

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
)

const shelfPage = 512

// shelf holds UEs in their stored form, which takes a fifth of the memory. A UE is either here or in the lookups.
type shelf struct {
	pages []*[shelfPage]shelved
	// places counts those that were ever used, and free lists the empty ones among them.
	places uint32
	free   []uint32
	ues    int
	index  hashindex.Index
	// sweep and crowd are the last place that was looked at, and the last UE that was tried for the shelf.
	sweep uint32
	crowd int

	keys    []hashindex.Key
	encoded []byte
	glimpse unpacked
}

// shelved is one place. An empty one has no ID.
type shelved struct {
	id    uint64
	state string
	// link is that of the UE's connection, if it has one.
	link *link
}

func (s *shelf) at(place uint32) *shelved { return &s.pages[place/shelfPage][place%shelfPage] }

func (s *shelf) next() uint32 {
	s.sweep = (s.sweep + 1) % s.places
	return s.sweep
}

func (s *shelf) add(ue *UE, state string, keys []hashindex.Key) {
	place := s.places
	if last := len(s.free) - 1; last >= 0 {
		place, s.free = s.free[last], s.free[:last]
	} else if s.places++; place%shelfPage == 0 {
		s.pages = append(s.pages, new([shelfPage]shelved))
	}
	*s.at(place) = shelved{id: ue.ID, state: state}
	if ue.serving != nil {
		s.at(place).link = ue.serving.link
		ue.serving.link.shelved++
	}
	for _, key := range keys {
		s.index.Add(key, place)
	}
	s.ues++
}

func (s *shelf) full() bool { return s.ues >= hashindex.MaxPlaces }

// peek returns a copy of a shelved UE that lasts until the next call, or nil for an empty place.
func (s *shelf) peek(place uint32) *UE { return s.unpack(place, &s.glimpse) }

func (s *shelf) unpack(place uint32, into *unpacked) *UE {
	held := s.at(place)
	if held.id == 0 {
		return nil
	}
	_ = into.decode(held.id, held.state) // it was read or written before
	into.connect(held.link)
	return &into.UE
}

// settled reports whether a UE's stored form says all that there is to it: no procedure is under way.
func (ue *UE) settled() bool {
	if ue.changed || len(ue.Bearers) > maxStoredBearers || slices.ContainsFunc(ue.Bearers, func(b *Bearer) bool { return len(b.Forwarding) > 0 }) {
		return false
	}
	c := ue.serving
	if c == nil {
		return len(ue.connections) == 0
	}
	busy := len(c.offers) > 0 || c.source != nil || c.isSource || c.provisional || c.attaching || c.askedIMSI || c.detaching
	return len(ue.connections) == 1 && !busy && c.ciphered == ue.ciphered &&
		cmp.Or(c.imsi, ue.IMSI) == ue.IMSI && cmp.Or(c.newTMSI, c.tmsi, ue.tmsi) == ue.tmsi
}

// shelve puts a UE away if it can. Nothing may still point to it.
func (t *Table) shelve(ue *UE) {
	if !ue.settled() || t.shelf.full() {
		return
	}
	if _, owned := t.file(ue, checkOwned); !owned {
		return
	}
	var state string
	if t.shelf.encoded = t.AppendState(t.shelf.encoded[:0], ue); t.options.Share != nil {
		state = t.options.Share(ue.ID, t.shelf.encoded)
	} else {
		state = string(t.shelf.encoded)
	}
	keys, _ := t.file(ue, leave)
	t.shelf.add(ue, state, keys)
	if c := ue.serving; c != nil {
		delete(c.link.connections, c)
	}
	t.unlist(ue)
}

// thinOut shelves some UEs while too many are at hand. Those that were fetched last have the longest wait.
func (t *Table) thinOut(limit int) {
	const tries = 16
	for range tries {
		if limit == 0 || len(t.ues) < limit {
			return
		}
		t.shelf.crowd = (t.shelf.crowd + 1) % len(t.ues)
		t.shelve(t.ues[t.shelf.crowd])
	}
}

func (t *Table) fetch(place uint32) *UE {
	s := &t.shelf
	ue := s.unpack(place, new(unpacked))
	keys, _ := t.file(ue, enter)
	for _, key := range keys {
		s.index.Remove(key, place)
	}
	if c := ue.serving; c != nil {
		c.link.connections[c] = struct{}{}
		c.link.shelved--
	}
	*s.at(place), s.free = shelved{}, append(s.free, place)
	s.ues--
	t.list(ue)
	return ue
}

// fetchAll reports whether any UE had the hash. Fetching one that only shares it does no harm.
func (t *Table) fetchAll(key hashindex.Key) (fetched bool) {
	for place, found := t.shelf.index.First(key); found; place, found = t.shelf.index.First(key) {
		t.fetch(place)
		fetched = true
	}
	return fetched
}

// revisit lets visit take tunnels or bearers from a shelved UE, reports that at once, and shelves the UE again.
// So news that concerns every UE never has them all at hand.
func (t *Table) revisit(place uint32, visit func(*UE)) {
	ue, earlier, bearers := t.fetch(place), len(t.changed), t.bearers
	visit(ue)
	if at := slices.Index(t.changed[earlier:], ue); at >= 0 {
		t.changed = slices.Delete(t.changed, earlier+at, earlier+at+1)
		t.reported += t.bearers - bearers
		t.reportOne(ue)
	}
	if len(ue.Bearers) > 0 {
		t.shelve(ue)
	}
}
