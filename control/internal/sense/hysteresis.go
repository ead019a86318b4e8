package sense

const (
	// A change of less than this share is not passed on.
	deadBand = 0.08
	// A fall to under steepFall is passed on as soon as it is confirmed, and any other after fallTime.
	steepFall, fallTime = 0.75, 3.0
	// A higher capacity must last shortestHold. Each fall soon after a rise doubles that.
	shortestHold, longestHold = 4.0, 64.0
)

// hysteresis turns a link's capacity into one that admission can follow without flapping.
type hysteresis struct {
	value float64
	// Since `since` the capacity has been on one side of value, and never nearer to it than nearest.
	since, nearest       float64
	hold, roseAt, fellAt float64
}

func newHysteresis(capacity float64) hysteresis {
	return hysteresis{value: capacity, nearest: capacity, hold: shortestHold, roseAt: never, fellAt: never}
}

// update takes the present capacity, which confirmed says that two measurements have just agreed on.
func (h *hysteresis) update(now, capacity, highest float64, confirmed bool) {
	falling := capacity < h.value*(1-deadBand)
	rising := capacity > h.value*(1+deadBand) || capacity == highest && capacity > h.value
	switch {
	case falling && h.nearest < h.value:
		h.nearest = max(h.nearest, capacity)
	case rising && h.nearest > h.value:
		h.nearest = min(h.nearest, capacity)
	case falling || rising:
		h.since, h.nearest = now, capacity
	default:
		h.nearest = h.value
	}
	switch {
	case confirmed && capacity < steepFall*h.value:
		h.fall(now, capacity)
	case confirmed && capacity < 0.97*h.value && h.fellAt > h.roseAt && now-h.fellAt < fallTime:
		// The first measurements of a shallow buffer are high.
		h.value, h.nearest = capacity, capacity
	case falling && now-h.since > fallTime:
		h.fall(now, h.nearest)
	case rising && now-h.since > h.hold:
		// The capacity was still climbing when the hold began, so the next step needs no new hold.
		h.value, h.roseAt = min(h.nearest, highest), now
		h.since, h.nearest = now-h.hold+1, capacity
	}
}

func (h *hysteresis) fall(now, capacity float64) {
	switch sinceRise := now - h.roseAt; {
	case sinceRise > 2*longestHold:
		h.hold = shortestHold
	case sinceRise < longestHold/2 && h.roseAt > h.fellAt:
		h.hold = min(2*h.hold, longestHold)
	}
	h.value, h.nearest, h.fellAt = capacity, capacity, now
}
