// Package aging is a map whose entries expire by themselves, at a constant cost.
package aging

import "time"

// Map keeps two generations of entries, and drops the older when the younger is a lifetime old or full.
// So an entry stays for one to two lifetimes, there are at most twice Limit of them, and memory is given back.
type Map[K comparable, V any] struct {
	Lifetime time.Duration
	Limit    int
	// Dropped, if set, is told of each entry that ages out.
	Dropped func(V)

	young, old map[K]V
	born       time.Time
}

// Get returns an entry.
func (m *Map[K, V]) Get(key K) (V, bool) {
	if value, ok := m.young[key]; ok {
		return value, true
	}
	value, ok := m.old[key]
	return value, ok
}

// Put adds or renews an entry.
func (m *Map[K, V]) Put(key K, value V) {
	delete(m.old, key)
	if _, held := m.young[key]; !held && len(m.young) >= m.Limit {
		m.rotate()
	}
	if m.young == nil {
		m.young = map[K]V{}
	}
	m.young[key] = value
}

// Delete removes an entry.
func (m *Map[K, V]) Delete(key K) {
	delete(m.young, key)
	delete(m.old, key)
}

// Len counts the entries.
func (m *Map[K, V]) Len() int { return len(m.young) + len(m.old) }

// Advance tells the map the time. Time that runs backwards ages nothing.
func (m *Map[K, V]) Advance(now time.Time) {
	if m.born.IsZero() {
		m.born = now
	}
	age := now.Sub(m.born)
	if age < m.Lifetime {
		return
	}
	m.rotate()
	m.born = m.born.Add(m.Lifetime)
	if age >= 2*m.Lifetime {
		m.rotate()
		m.born = now
	}
}

func (m *Map[K, V]) rotate() {
	dropped := m.old
	m.young, m.old = nil, m.young
	if m.Dropped != nil {
		for _, value := range dropped {
			m.Dropped(value)
		}
	}
}
