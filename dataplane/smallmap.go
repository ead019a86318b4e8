package dataplane

import "iter"

// smallMap is a map for the handful of keys that one UE has. Comparing them costs less than hashing them.
type smallMap[K comparable, V any] struct {
	keys   []K
	values []V
}

func (m *smallMap[K, V]) get(key K) (value V, found bool) {
	for i := range m.keys {
		if m.keys[i] == key {
			return m.values[i], true
		}
	}
	return value, false
}

func (m *smallMap[K, V]) has(key K) bool {
	_, found := m.get(key)
	return found
}

// at adds the key if it is absent. The pointer is good until the next one is added.
func (m *smallMap[K, V]) at(key K) *V {
	for i := range m.keys {
		if m.keys[i] == key {
			return &m.values[i]
		}
	}
	var zero V
	m.keys, m.values = append(m.keys, key), append(m.values, zero)
	return &m.values[len(m.values)-1]
}

func (m *smallMap[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for i, key := range m.keys {
			if !yield(key, m.values[i]) {
				return
			}
		}
	}
}

// empty keeps the memory for the next use.
func (m *smallMap[K, V]) empty() { m.keys, m.values = m.keys[:0], m.values[:0] }
