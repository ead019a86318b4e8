package table

import (
	"hash/maphash"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
)

// lookup finds what a key leads to, and first fetches from the shelf whichever UE may have that key.
// So the rest of the table never meets a shelved UE.
type lookup[K, V comparable] struct {
	table *Table
	hash  func(K) hashindex.Key
	held  map[K]V
}

func newLookup[K, V comparable](t *Table, hash func(K) hashindex.Key) lookup[K, V] {
	return lookup[K, V]{t, hash, map[K]V{}}
}

func newHash[K comparable]() func(K) hashindex.Key {
	seed := maphash.MakeSeed()
	return func(key K) hashindex.Key { return hashindex.Key(maphash.Comparable(seed, key)) }
}

func (l *lookup[K, V]) get(key K) V {
	value, found := l.held[key]
	if !found && l.table.shelf.ues > 0 && l.table.fetchAll(l.hash(key)) {
		return l.held[key]
	}
	return value
}

// put fetches the key's last owner, which would otherwise take it back when it left the shelf.
func (l *lookup[K, V]) put(key K, value V) {
	l.get(key)
	l.held[key] = value
}

// forget deletes a key only if it still leads to the value: a newer owner may have taken it.
func (l *lookup[K, V]) forget(key K, value V) {
	if l.held[key] == value {
		delete(l.held, key)
	}
}

// action is what [Table.file] does with each of a UE's entries in the lookups.
type action uint8

const (
	checkOwned action = iota
	checkVacant
	enter
	leave
)

// filing is one pass over a UE's entries.
type filing struct {
	action action
	failed bool
	keys   []hashindex.Key
}

func (l *lookup[K, V]) file(f *filing, key K, value V) {
	switch f.action {
	case checkOwned:
		f.failed = f.failed || l.held[key] != value
		return
	case checkVacant:
		_, taken := l.held[key]
		f.failed = f.failed || taken
	case enter:
		l.held[key] = value
	case leave:
		delete(l.held, key)
	}
	hash := l.hash(key)
	for _, earlier := range f.keys {
		if earlier == hash {
			return
		}
	}
	f.keys = append(f.keys, hash)
}

// file visits every entry of a settled UE. It returns their distinct hashes, which last until the next call,
// and whether a check held.
func (t *Table) file(ue *UE, does action) (keys []hashindex.Key, ok bool) {
	f := &filing{action: does, keys: t.shelf.keys[:0]}
	t.byID.file(f, ue.ID, ue)
	if ue.IMSI != "" {
		t.byIMSI.file(f, ue.IMSI, ue)
	}
	if ue.tmsi != 0 {
		t.byTMSI.file(f, ue.tmsi, ue)
	}
	for _, b := range ue.Bearers {
		for _, tunnel := range b.uplinks() {
			if tunnel.Valid() {
				t.uplinks.file(f, tunnel, b)
			}
		}
		if b.Downlink.Valid() {
			t.downlinks.file(f, b.Downlink, b)
		}
		for side := range t.controls {
			for _, key := range b.control[side].keys() {
				if key.Valid() {
					t.controls[side].file(f, key, ue)
				}
			}
		}
	}
	if c := ue.serving; c != nil {
		if c.ids.HasENodeB {
			t.byENodeBID.file(f, linkKey{c.link, c.ids.ENodeB}, c)
		}
		if c.ids.HasMME {
			t.byMMEID.file(f, linkKey{c.link, c.ids.MME}, c)
			t.serving.file(f, c.key(), c)
		}
	}
	t.shelf.keys = f.keys
	return f.keys, !f.failed
}
