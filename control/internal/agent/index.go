package agent

import (
	"hash/maphash"
	"iter"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// key is the hash of a tunnel, an IMSI or a learner's ID.
type key uint32

var seed = maphash.MakeSeed()

func tunnelKey(tunnel qos.Tunnel) key {
	type flat struct {
		address [16]byte
		teid    uint32
	}
	return key(maphash.Comparable(seed, flat{tunnel.Address.As16(), tunnel.TEID}))
}

func imsiKey(imsi string) key { return key(maphash.String(seed, imsi)) }

func learnedKey(id uint64) key { return key(maphash.Comparable(seed, id)) }

// index maps keys to places. It holds hashes alone, so the caller checks each place that it gets.
// A lookup costs one cache miss where a Go map's costs three, and it grows a shard at a time.
type index [256]shard

// shard is a linearly probed table whose size is a power of two.
type shard struct {
	cells []cell
	used  int
}

type cell struct {
	key key
	// next is 1 more than the place, so that 0 marks an empty cell.
	next uint32
}

func (x *index) shard(k key) *shard { return &x[k>>24] }

func (s *shard) wrap(position int) int { return position & (len(s.cells) - 1) }

func (x *index) add(k key, place uint32) {
	s := x.shard(k)
	if 4*s.used >= 3*len(s.cells) {
		old := s.cells
		s.cells = make([]cell, max(8, 2*len(old)))
		for _, each := range old {
			if each.next != 0 {
				s.insert(each)
			}
		}
	}
	s.insert(cell{k, place + 1})
	s.used++
}

func (s *shard) insert(c cell) {
	at := s.wrap(int(c.key))
	for s.cells[at].next != 0 {
		at = s.wrap(at + 1)
	}
	s.cells[at] = c
}

// remove undoes one add, and moves later cells back so that no probe meets a gap.
func (x *index) remove(k key, place uint32) {
	s := x.shard(k)
	gap := s.wrap(int(k))
	for ; s.cells[gap] != (cell{k, place + 1}); gap = s.wrap(gap + 1) {
		if s.cells[gap].next == 0 {
			return
		}
	}
	for at := s.wrap(gap + 1); s.cells[at].next != 0; at = s.wrap(at + 1) {
		if s.wrap(at-int(s.cells[at].key)) >= s.wrap(at-gap) {
			s.cells[gap], gap = s.cells[at], at
		}
	}
	s.cells[gap] = cell{}
	s.used--
}

func (x *index) places(k key) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		s := x.shard(k)
		for at := s.wrap(int(k)); s.used > 0 && s.cells[at].next != 0; at = s.wrap(at + 1) {
			if s.cells[at].key == k && !yield(s.cells[at].next-1) {
				return
			}
		}
	}
}
