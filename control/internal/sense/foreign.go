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
)

// foreignDelay remembers delay that sending less did not shorten, so that each of its rises does not
// cost another cut.
type foreignDelay struct {
	// at is when it was last found, and before the base delay without it.
	at, before float64
	// rise is how far it then exceeded the base delay.
	rise float64
	// tolerance is the rise above the base delay that starts no episode.
	tolerance float64
	// peak is the highest rise since windowStart.
	peak, windowStart float64
}

// add records a round trip that rose from base to rtt, and varied by spread during the cuts.
func (f *foreignDelay) add(now, base, rtt, spread float64) {
	f.tolerance = max(f.tolerance, spread)
	if now-f.at < foreignRepeat {
		f.tolerance = max(f.tolerance, 1.5*min(rtt-base, 2*f.rise))
	}
	f.rise = rtt - base
	f.peak, f.windowStart = 0, now
	f.note(now, base)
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
		f.tolerance = min(f.tolerance, 2*f.peak)
		f.peak, f.windowStart = 0, now
	}
}

// noticeable reports whether to tell the operator. A delay that varies, or that comes with loss, is no mere longer path.
func (f *foreignDelay) noticeable(now, rtt, loss float64) bool {
	return (now-f.at < foreignMemory || !math.IsInf(f.at, -1) && (f.tolerance > noticeableDelay || loss > 0.1)) && rtt-f.before > noticeableDelay
}
