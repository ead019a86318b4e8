package sense

const (
	// A link is probed rarely while it is idle, and quickly while something seems wrong.
	idleInterval   = 1.0
	loadedInterval = 20 * millisecond
	quickInterval  = 5 * millisecond
)

// urgent reports whether the link needs quick probes.
func (m *monitor) urgent(now float64) bool {
	if m.drain != nil || now < m.lastCut+loadedInterval {
		return true
	}
	if !m.loaded() || m.base == 0 || m.minimumSince > 0 {
		return false
	}
	limit := m.limit()
	if m.last(1)[0].rtt > limit && !m.silent() || len(m.pending) > 0 && m.pending[0].rtt > limit {
		return true
	}
	count, age := m.overdue(now, limit)
	return count > 0 && age < limit+brakeTime && m.background < 0.1
}

// urgency orders links by how much they need their updates on time.
type urgency int

const (
	queueing urgency = iota
	loaded
	idle
	urgencies
)

// due reports whether it is time for an update, and how urgent it is.
func (e *estimator) due(now float64) (urgency, bool) {
	elapsed := now - e.now + quickInterval/2
	switch {
	case elapsed >= quickInterval && e.urgent(now):
		return queueing, true
	case e.loaded():
		return loaded, elapsed >= loadedInterval
	}
	return idle, elapsed >= loadedInterval
}

func (m *monitor) interval() float64 {
	// On a slow link probes would take a share of it, and tell no more than one for each frame.
	frame := frameBits / m.rate
	switch {
	case m.urgent(m.now):
		return max(quickInterval, frame)
	case (m.loaded() || m.base == 0 && len(m.samples) > 0) && !m.silent():
		return max(loadedInterval, 3*frame)
	}
	return idleInterval
}
