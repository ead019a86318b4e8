package sense

import "math"

const (
	// The data plane sends this share of the capacity that it is given.
	shapedShare = 0.99
	// After a measurement the link is given this share of it.
	settledShare = 0.98

	// The rate grows by this share a second as it passes a confirmed capacity, so that the queue which
	// shows the capacity again stays short. It then grows with its excess over that capacity.
	slowestGrowth = 0.025
	excessTime    = 0.6
	fastestGrowth = 0.8
	// Past a capacity that was measured only once it grows this fast, on a short path.
	unconfirmedGrowth = 0.5
	// Two measurements confirm each other if they differ by less than this factor.
	agreement = 1.15
	// A measurement is put down to foreign delay if the link then carries this many times as much.
	refutation = 1.5
	// A site that has not used its rate for unusedTime gets it back at unusedGrowth, with no evidence.
	unusedTime   = 5.0
	unusedGrowth = 0.15
)

// settle takes a measured capacity.
func (e *estimator) settle(capacity float64) {
	if e.confirmed {
		e.formerly = e.measured
	}
	// While one queue is still draining, its measurements are not independent.
	e.confirmed = !e.undrained && capacity < e.measured*agreement && capacity > e.measured/agreement
	e.measured, e.rate, e.limitedAt = capacity, e.clamp(settledShare*capacity), e.now
	e.admissible.update(e.now, e.capacity(), e.max, e.confirmed)
}

// grow raises the rate, to find out whether the link has become faster.
func (e *estimator) grow(elapsed float64) {
	if e.rate == e.max {
		e.confirmed, e.formerly = false, 0
	}
	if e.rate == e.max || e.minimumSince > 0 {
		return
	}
	// A stall can pass for a fade. The capacity from before it is then the one to pass slowly.
	if !e.confirmed && e.formerly > e.measured && e.rate >= settledShare*e.formerly {
		e.measured, e.confirmed = e.formerly, true
	}
	growth := slowestGrowth
	if !e.confirmed {
		// The rate goes on growing for one round trip after the link is full.
		feedback := e.base + 2*loadedInterval
		growth = max(min(unconfirmedGrowth, 0.012/(feedback*feedback)), slowestGrowth)
	}
	if e.measured > 0 {
		growth = min(max(growth, (e.rate*shapedShare/e.measured-1)/excessTime), fastestGrowth)
	}
	switch unused := e.now - e.limitedAt; {
	case e.silent():
		// With no replies there is no evidence either way, and the last rate is the best guess for a while.
		if e.now-max(e.lastReply, e.started) < 2*unusedTime {
			return
		}
		growth = unusedGrowth
	case e.base == 0 || len(e.queuedRun()) > 0 && e.loaded():
		return
	case e.confirmed && unused > unusedTime:
		growth = unusedGrowth
	case e.confirmed && unused > 0.25:
		return
	}
	e.rate = e.clamp(e.rate * math.Exp(growth*elapsed))
	if e.peak > 0 && !e.confirmed && e.rate > refutation*e.measured && e.load > 0.8*e.rate && e.queue() < e.noise() {
		e.foreign.addSpike(e.now, e.base, e.peak)
		e.peak = 0
	}
}

// lastingRate returns the rate to leave behind. One that has just grown past the link's would fill its queue.
func (e *estimator) lastingRate() float64 {
	if e.measured > 0 && e.rate < e.max && e.rate < agreement*e.measured {
		return e.clamp(min(e.rate, settledShare*e.measured))
	}
	return e.rate
}
