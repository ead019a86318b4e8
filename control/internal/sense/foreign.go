package sense

import "math"

const (
	// Foreign delay that comes again within foreignRepeat is expected to go on varying.
	foreignRepeat = 10.0
	// Foreign delay that has stood still for foreignMemory is taken for a longer path.
	foreignMemory = 60.0
	// Less foreign delay than this is not reported.
	noticeableDelay = 25 * millisecond
	toleranceWindow = 5.0
	// A rise that lasts longer than this is no spike.
	longestSpike = 200 * millisecond
)

// foreignDelay remembers delay that sending less did not shorten, so that each of its rises does not
// cost another cut.
type foreignDelay struct {
	// at is when it was last found, and before the base delay without it.
	at, before float64
	// rise is how far it then exceeded the base delay.
	rise float64
	// tolerance is the rise above the base delay that starts no drain.
	tolerance float64
	// spikes is a further rise that starts none unless it lasts, and lasting says that the present one has.
	spikes  float64
	lasting bool
	// peak is the highest rise since windowStart.
	peak, windowStart float64
}

// allowance is how far the delay may now rise.
func (f *foreignDelay) allowance() float64 {
	if f.lasting {
		return f.tolerance
	}
	return max(f.tolerance, f.spikes)
}

// add records a round trip that rose from base to rtt, and varied by spread during the cuts.
func (f *foreignDelay) add(now, base, rtt, spread float64) {
	f.tolerance = max(f.tolerance, spread, f.expect(now, base, rtt))
}

// addSpike records a round trip that rose from base to rtt, and fell again by itself.
func (f *foreignDelay) addSpike(now, base, rtt float64) {
	f.spikes = max(f.spikes, f.expect(now, base, rtt))
}

// expect records a rise, and returns how high the next may be. That is 0 unless there was one shortly before.
func (f *foreignDelay) expect(now, base, rtt float64) (rise float64) {
	if now-f.at < foreignRepeat {
		rise = 1.5 * min(rtt-base, 2*f.rise)
	}
	f.rise, f.peak, f.windowStart = rtt-base, 0, now
	f.note(now, base)
	return rise
}

// note records that delay above base was not ours.
func (f *foreignDelay) note(now, base float64) {
	if now-f.at > foreignMemory {
		f.before = base
	}
	f.at, f.before = now, min(f.before, base)
}

// observe lowers the tolerance once the delay has stopped using it.
func (f *foreignDelay) observe(now, rtt, base float64) {
	f.peak = max(f.peak, rtt-base)
	if now-f.windowStart > toleranceWindow {
		f.tolerance, f.spikes = min(f.tolerance, 2*f.peak), min(f.spikes, 2*f.peak)
		f.peak, f.windowStart = 0, now
	}
}

// noticeable reports whether to tell the operator. A delay that varies, or that comes with loss, is no mere longer path.
func (f *foreignDelay) noticeable(now, rtt, loss float64) bool {
	return (now-f.at < foreignMemory || !math.IsInf(f.at, -1) && (f.tolerance > noticeableDelay || loss > 0.1)) && rtt-f.before > noticeableDelay
}
