package agent

import (
	"hash/maphash"
	"iter"
	"slices"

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

// index maps keys to places. It holds hashes alone, at a fifth of the memory of the things hashed,
// so the caller checks each place that it gets.
type index struct {
	first map[key]uint32
	more  map[key][]uint32
}

func newIndex() index { return index{map[key]uint32{}, map[key][]uint32{}} }

func (x index) add(k key, place uint32) {
	if _, taken := x.first[k]; taken {
		x.more[k] = append(x.more[k], place)
	} else {
		x.first[k] = place
	}
}

// remove undoes one add.
func (x index) remove(k key, place uint32) {
	more := x.more[k]
	if len(more) == 0 {
		delete(x.first, k)
		return
	}
	last := len(more) - 1
	if at := slices.Index(more, place); at >= 0 {
		more[at] = more[last]
	} else {
		x.first[k] = more[last]
	}
	if x.more[k] = more[:last]; last == 0 {
		delete(x.more, k)
	}
}

func (x index) places(k key) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		if first, ok := x.first[k]; !ok || !yield(first) {
			return
		}
		for _, place := range x.more[k] {
			if !yield(place) {
				return
			}
		}
	}
}
