package dataplane

import "iter"

// few is a map for the handful of keys that one UE has. Comparing them costs less than hashing them.
type few[K comparable, V any] struct {
	keys   []K
	values []V
}

func (f *few[K, V]) get(key K) (value V, found bool) {
	for i := range f.keys {
		if f.keys[i] == key {
			return f.values[i], true
		}
	}
	return value, false
}

func (f *few[K, V]) has(key K) bool {
	_, found := f.get(key)
	return found
}

// at adds the key if it is absent. The pointer is good until the next one is added.
func (f *few[K, V]) at(key K) *V {
	for i := range f.keys {
		if f.keys[i] == key {
			return &f.values[i]
		}
	}
	var zero V
	f.keys, f.values = append(f.keys, key), append(f.values, zero)
	return &f.values[len(f.values)-1]
}

func (f *few[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for i, key := range f.keys {
			if !yield(key, f.values[i]) {
				return
			}
		}
	}
}

// empty keeps the memory for the next use.
func (f *few[K, V]) empty() { f.keys, f.values = f.keys[:0], f.values[:0] }
