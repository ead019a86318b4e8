// Package hashindex maps hashes to numbered places, in about 8 bytes each and with nothing for the garbage collector to follow.
package hashindex

import (
	"iter"
	"slices"
)

// MaxPlaces is 1 more than the highest place.
const MaxPlaces = 1<<24 - 1

// Key is the hash of whatever is looked for.
type Key uint32

// Index holds hashes alone, so the caller checks each place that it gets. A lookup costs one cache miss
// where a Go map's costs three, and it grows a shard at a time. The zero Index is empty.
type Index [256]shard

// shard is a linearly probed table of the keys that share their first byte.
type shard struct {
	cells []cell
	used  int
}

// cell is the other 24 bits of a key, and then 1 more than the place, so that zeros mark an empty cell.
type cell [3]uint16

func cellOf(k Key, place uint32) cell {
	next := place + 1
	return cell{uint16(k >> 8), uint16(k)<<8 | uint16(next>>16), uint16(next)}
}

func (c cell) hash() uint32  { return uint32(c[0])<<8 | uint32(c[1]>>8) }
func (c cell) place() uint32 { return uint32(c[1]&0xff)<<16 | uint32(c[2]) - 1 }
func (c cell) empty() bool   { return c[1]|c[2] == 0 }

func (x *Index) shard(k Key) *shard { return &x[k>>24] }

func (s *shard) home(c cell) int { return int(uint64(c.hash()) * uint64(len(s.cells)) >> 24) }

func (s *shard) after(at int) int {
	if at++; at == len(s.cells) {
		return 0
	}
	return at
}

func (s *shard) distance(from, to int) int {
	if to < from {
		to += len(s.cells)
	}
	return to - from
}

// Add files a place under a key, also if it is there already.
func (x *Index) Add(k Key, place uint32) {
	s := x.shard(k)
	if 5*(s.used+1) > 4*len(s.cells) {
		s.resize(8 + len(s.cells)*4/3)
	}
	s.insert(cellOf(k, place))
	s.used++
}

// Reserve makes room for about so many entries in all.
func (x *Index) Reserve(entries int) {
	for i := range x {
		if size := entries / len(x) * 4 / 3; size > len(x[i].cells) {
			x[i].resize(size)
		}
	}
}

func (s *shard) resize(size int) {
	old := s.cells
	s.cells = make([]cell, size)
	for _, each := range old {
		if !each.empty() {
			s.insert(each)
		}
	}
}

func (s *shard) insert(c cell) {
	at := s.home(c)
	for !s.cells[at].empty() {
		at = s.after(at)
	}
	s.cells[at] = c
}

// Remove undoes one Add, and moves later cells back so that no probe meets a gap.
func (x *Index) Remove(k Key, place uint32) {
	s, unwanted := x.shard(k), cellOf(k, place)
	if s.used == 0 {
		return
	}
	gap := s.home(unwanted)
	for ; s.cells[gap] != unwanted; gap = s.after(gap) {
		if s.cells[gap].empty() {
			return
		}
	}
	for at := s.after(gap); !s.cells[at].empty(); at = s.after(at) {
		if s.distance(s.home(s.cells[at]), at) >= s.distance(gap, at) {
			s.cells[gap], gap = s.cells[at], at
		}
	}
	s.cells[gap] = cell{}
	s.used--
}

// Places yields what is filed under a key. The index must not change meanwhile.
func (x *Index) Places(k Key) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		s, wanted := x.shard(k), cellOf(k, 0)
		for at := s.home(wanted); s.used > 0 && !s.cells[at].empty(); at = s.after(at) {
			if s.cells[at].hash() == wanted.hash() && !yield(s.cells[at].place()) {
				return
			}
		}
	}
}

// First returns one of the places under a key.
func (x *Index) First(k Key) (uint32, bool) {
	for place := range x.Places(k) {
		return place, true
	}
	return 0, false
}

// HasAny reports whether anything is filed under any of the keys.
func (x *Index) HasAny(keys []Key) bool {
	return x.prefetch(keys) && slices.ContainsFunc(keys, func(k Key) bool {
		_, found := x.First(k)
		return found
	})
}

// AddAll is Add for several keys, and is quicker than one by one.
func (x *Index) AddAll(keys []Key, place uint32) {
	x.prefetch(keys)
	for _, k := range keys {
		x.Add(k, place)
	}
}

// RemoveAll undoes one AddAll.
func (x *Index) RemoveAll(keys []Key, place uint32) {
	x.prefetch(keys)
	for _, k := range keys {
		x.Remove(k, place)
	}
}

// prefetch reads the first cell of each key, and reports whether any is in use. No load waits for another,
// so their cache misses overlap. Inlined, they would be optimised away where the result is not used.
//
//go:noinline
func (x *Index) prefetch(keys []Key) bool {
	var occupied uint16
	for _, k := range keys {
		if s := x.shard(k); s.used > 0 {
			home := &s.cells[s.home(cellOf(k, 0))]
			occupied |= home[1] | home[2]
		}
	}
	return occupied != 0
}

// Len counts the entries.
func (x *Index) Len() (entries int) {
	for i := range x {
		entries += x[i].used
	}
	return entries
}
