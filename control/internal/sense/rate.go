package sense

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

// rateControl holds a link's settled rate. A measurement sets it, and it then grows.
type rateControl struct {
	min, max float64
	// rate is the settled rate. A drain shapes to less for a moment.
	rate float64
	// measured is the capacity that the last drain found, or 0.
	measured  float64
	confirmed bool
	// formerly is the last capacity that was confirmed since the rate was at the maximum, or 0.
	formerly float64
	// peak is the highest round trip of the drain that made the last measurement, or 0 once that is refuted.
	peak float64
	// admissible is the capacity for admission.
	admissible hysteresis
}

func (r *rateControl) setMeasured(now, capacity float64, independent bool) {
	if r.confirmed {
		r.formerly = r.measured
	}
	r.confirmed = independent && capacity < r.measured*agreement && capacity > r.measured/agreement
	r.measured, r.rate = capacity, r.clamp(settledShare*capacity)
	r.admissible.update(now, r.capacity(), r.max, r.confirmed)
}

// growth returns the share by which the rate of a busy site should grow in a second, on a path with that round trip.
func (r *rateControl) growth(rtt float64) float64 {
	// A stall can pass for a fade. The capacity from before it is then the one to pass slowly.
	if !r.confirmed && r.formerly > r.measured && r.rate >= settledShare*r.formerly {
		r.measured, r.confirmed = r.formerly, true
	}
	growth := slowestGrowth
	if !r.confirmed {
		// The rate goes on growing for one round trip after the link is full.
		feedback := rtt + 2*loadedInterval
		growth = max(min(unconfirmedGrowth, 0.012/(feedback*feedback)), slowestGrowth)
	}
	if r.measured > 0 {
		growth = min(max(growth, (r.rate*shapedShare/r.measured-1)/excessTime), fastestGrowth)
	}
	return growth
}

// lastingRate returns the rate to leave behind. One that has just grown past the link's would fill its queue.
func (r *rateControl) lastingRate() float64 {
	if r.measured > 0 && r.rate < r.max && r.rate < agreement*r.measured {
		return r.clamp(min(r.rate, settledShare*r.measured))
	}
	return r.rate
}

// setBounds changes the limits. A link that was at its maximum goes to the new one at once.
func (r *rateControl) setBounds(lowest, highest float64) {
	if r.rate == r.max {
		r.rate = highest
	}
	if r.admissible.value == r.max {
		r.admissible = newHysteresis(highest)
	}
	r.min, r.max = min(lowest, highest), highest
	r.rate, r.admissible.value, r.admissible.nearest = r.clamp(r.rate), r.clamp(r.admissible.value), r.clamp(r.admissible.nearest)
}

func (r *rateControl) clamp(rate float64) float64 { return min(max(rate, r.min), r.max) }

// capacity returns the link's present capacity as an operator should see it.
func (r *rateControl) capacity() float64 {
	// A queue that a burst left on a sound link measures just under the maximum.
	if capacity := max(r.rate, r.measured); capacity < 0.95*r.max {
		return capacity
	}
	return r.max
}
