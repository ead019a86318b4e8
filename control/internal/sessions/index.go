package sessions

import (
	"hash/maphash"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
)

// index finds what a key leads to among the cached UEs. On a miss it first has the cache load whichever UE
// may have that key, so its users never meet an evicted UE.
type index[K, V comparable] struct {
	// cache is nil where nothing is ever evicted.
	cache *cache
	hash  func(K) hashindex.Key
	held  map[K]V
}

func newIndex[K, V comparable](c *cache, hash func(K) hashindex.Key) index[K, V] {
	return index[K, V]{c, hash, map[K]V{}}
}

func newHash[K comparable]() func(K) hashindex.Key {
	seed := maphash.MakeSeed()
	return func(key K) hashindex.Key { return hashindex.Key(maphash.Comparable(seed, key)) }
}

func (x *index[K, V]) get(key K) V {
	value, found := x.held[key]
	if !found && x.cache != nil && x.cache.evicted.count > 0 && x.cache.loadAll(x.hash(key)) {
		return x.held[key]
	}
	return value
}

// put loads the key's last owner, which would otherwise take the key back when it is loaded.
func (x *index[K, V]) put(key K, value V) {
	x.get(key)
	x.held[key] = value
}

// forget deletes a key only if it still leads to the value: a newer owner may have taken it.
func (x *index[K, V]) forget(key K, value V) {
	if x.held[key] == value {
		delete(x.held, key)
	}
}

// indexOp is what an indexPass does with each entry.
type indexOp uint8

const (
	checkOwned indexOp = iota
	checkVacant
	insertKeys
	deleteKeys
)

// indexPass is one pass over a UE's entries in all the indexes.
type indexPass struct {
	op     indexOp
	failed bool
	// keys are the distinct hashes of the entries. checkOwned does not collect them.
	keys []hashindex.Key
}

func (x *index[K, V]) visit(pass *indexPass, key K, value V) {
	switch pass.op {
	case checkOwned:
		pass.failed = pass.failed || x.held[key] != value
		return
	case checkVacant:
		_, taken := x.held[key]
		pass.failed = pass.failed || taken
	case insertKeys:
		x.held[key] = value
	case deleteKeys:
		delete(x.held, key)
	}
	if hash := x.hash(key); !slices.Contains(pass.keys, hash) {
		pass.keys = append(pass.keys, hash)
	}
}
