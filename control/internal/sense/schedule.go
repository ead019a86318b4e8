package sense

const (
	// A link is probed rarely while it is idle, and quickly while something seems wrong.
	idleInterval   = 1.0
	loadedInterval = 20 * millisecond
	quickInterval  = 5 * millisecond
)

// urgent reports whether the link needs quick probes.
func (e *estimator) urgent(now float64) bool {
	if e.episode != nil || now < e.lastCut+loadedInterval {
		return true
	}
	if !e.loaded() || e.base == 0 || e.minimumSince > 0 {
		return false
	}
	limit := e.limit()
	if e.last(1)[0].rtt > limit && !e.silent() || len(e.pending) > 0 && e.pending[0].rtt > limit {
		return true
	}
	count, age := e.overdue(now, limit)
	return count > 0 && age < limit+brakeTime && e.background < 0.1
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

func (e *estimator) interval() float64 {
	// On a slow link probes would take a share of it, and tell no more than one for each frame.
	frame := frameBits / e.rate
	switch {
	case e.urgent(e.now):
		return max(quickInterval, frame)
	case (e.loaded() || e.base == 0 && len(e.samples) > 0) && !e.silent():
		return max(loadedInterval, 3*frame)
	}
	return idleInterval
}
