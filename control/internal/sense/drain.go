package sense

import "math"

const (
	// Probes that are all brakeDelay late lower the rate before any reply says why. After brakeTime
	// with no reply the target is more likely down than the link slow.
	brakeDelay = 35 * millisecond
	brakeTime  = 300 * millisecond
	brakeShare = 1.0 / 8

	// A cut starts at between these shares of the capacity, and lasts between these times.
	deepestShare, gentlestShare = 0.25, 0.75
	shortestCut, longestCut     = 40 * millisecond, 3.0
	// longestBlindCut bounds a cut that no measurement has sized.
	longestBlindCut = 500 * millisecond
	// A cut for loss lasts this many probes, so that it rarely loses none by chance.
	lossCutProbes = 20
)

// drain is one attempt to measure and empty a link that queues.
//
// An echo cannot tell which direction delays it, so each drain is also an experiment. It cuts the
// rate, and believes its measurement only if the probes that were sent during the cut come back sooner.
type drain struct {
	monitor *monitor
	// from is when the first probe that counts was sent, and started when the drain began.
	from, started float64
	// load is what the site was sending then, and limited whether the rate held it back.
	load    float64
	limited bool
	// refilled says that the queue came back as soon as the last cut ended.
	refilled bool
	// loss is the share of probes lost, in a drain that loss alone started.
	loss float64

	// capacity is what the probes measure, or +Inf.
	capacity float64
	// rate is what to shape to now.
	rate float64

	// firstCut is when the first cut began, or +Inf while the drain only brakes.
	firstCut float64
	cut      cut
}

// cut is a short time at a low rate.
type cut struct {
	// end is +Inf until the cut has ended.
	start, end float64
	// share is of the capacity.
	share float64
	// halfLife is 0, or makes the cut a sweep, whose rate falls until the queue shrinks.
	// A full buffer hides how slow the link is, and a sweep finds out.
	halfLife float64
	// floor is the rate at which a sweep stops falling.
	floor float64
}

func (d *drain) advance() {
	m := d.monitor
	if m.reverseExplains() {
		m.blameReverse()
		d.end()
		return
	}
	if m.hopExplains() || m.now-m.lastReply > m.base+replyTimeout/2 {
		d.end()
		return
	}
	d.capacity = d.measure()
	if m.now < d.firstCut && !d.startFirstCut() {
		return
	}
	d.judge()
	if m.drain == nil {
		return
	}
	if m.now < d.cut.end && d.cutIsOver() {
		d.cut.end = m.now
	}
	d.rate = d.cutRate()
}

func (d *drain) cutRate() float64 {
	m := d.monitor
	c := d.cut
	searching := c.halfLife > 0 && !d.fell(d.cutSamples())
	switch {
	case m.now >= c.end && searching:
		return m.rate
	case m.now >= c.end:
		return min(settledShare*d.capacity, m.rate)
	case searching:
		return max(c.share*d.assumed()*math.Exp2(-(m.now-c.start)/c.halfLife), c.floor)
	case c.halfLife > 0:
		return d.rate
	}
	return c.share * d.assumed()
}

func (d *drain) end() {
	m := d.monitor
	m.validFrom = min(d.cut.end, m.now)
	if d.firstCut <= m.now {
		m.excessLoss = 0
	}
	m.drain, m.undrained = nil, false
}

// assumed returns the capacity to plan a cut with.
func (d *drain) assumed() float64 {
	m := d.monitor
	if d.capacity < m.rate {
		return d.capacity
	}
	return max(d.load, m.min)
}

// startFirstCut cuts once the replies show a queue. Until then it brakes, and reports false.
func (d *drain) startFirstCut() bool {
	m := d.monitor
	if d.loss == 0 && !m.standing(m.queuedRun()) && !m.baseInDoubt() {
		d.brake()
		return false
	}
	d.firstCut, d.cut.start = m.now, m.now
	// On a long path a sweep would reach its floor before any reply could stop it.
	shortQueueFarAway := m.base > 2*noticeableDelay && m.queue() < noticeableDelay && !m.baseInDoubt()
	switch {
	case d.loss > 0.7:
		d.cut.share = 0
	case d.loss > 0:
		d.cut.share = deepestShare
	case d.capacity < m.rate, shortQueueFarAway:
		d.cut.share = min(max(1-(d.backlog()+2*m.noise())/shortestCut, deepestShare), gentlestShare)
	default:
		d.startSweep(min(gentlestShare, d.rate/d.assumed()))
	}
	return true
}

// startSweep goes only as deep as the signs warrant, since light traffic feels a deep cut too.
func (d *drain) startSweep(share float64) {
	m := d.monitor
	floor, queue := m.min, m.queue()
	switch {
	case m.loss > 0.1+m.background: // a buffer overflows, and the link may be far slower
	case m.baseInDoubt() && queue < noticeableDelay && m.base < m.firstReply+4*noticeableDelay:
		floor = max(floor, deepestShare*d.assumed())
	case !m.baseInDoubt() && queue < noticeableDelay:
		floor = max(floor, d.assumed()/16)
	}
	d.cut = cut{start: m.now, end: open, share: share, halfLife: d.shortestCut() / 2, floor: floor}
}

// brake lowers the rate in step with how late the probes are. It ends the drain if they return, or never do.
func (d *drain) brake() {
	m := d.monitor
	_, age := m.overdue(m.now, m.limit())
	if late := age - m.limit(); late > brakeDelay {
		share := brakeDelay / late
		d.rate = min(d.rate, d.load*max(share*share, brakeShare))
	}
	_, rtt := extremes(m.since(d.from))
	switch {
	case rtt > 0 && len(m.queuedRun()) == 0 && age == 0:
		if rtt > m.limit() && lossIn(m.since(d.from)) < heavyLoss {
			m.foreign.addSpike(m.now, m.base, rtt)
		} else if rtt > m.limit() {
			// The brake has emptied a shallow buffer that overflowed.
			m.lastCut = m.now
			if d.refilled {
				m.settle(min(d.capacity, 2*d.rate))
			}
		}
		d.end()
	case m.now-max(d.started, m.lastReply) > brakeTime, m.now-d.started > 3*brakeTime:
		d.end()
	}
}

// backlog predicts how long a probe sent now would queue, from the newest reply and what was sent since.
func (d *drain) backlog() float64 {
	m := d.monitor
	newest, base, capacity := m.last(1)[0], m.base, d.assumed()
	if m.baseInDoubt() {
		base = 0
	}
	// A sweep's queue began to shrink when the rate passed the link's, less than a half-life ago.
	if d.cut.halfLife > 0 {
		capacity = min(capacity, 2*max(d.rate, m.min))
	}
	return newest.rtt - base + (m.bits-newest.bits)/capacity - (m.now - newest.sent)
}

func (d *drain) cutIsOver() bool {
	m := d.monitor
	elapsed := m.now - d.cut.start
	switch {
	case d.loss > 0:
		return elapsed > min(lossCutProbes*m.interval(), longestBlindCut)
	case d.cut.halfLife > 0 && !d.fell(d.cutSamples()):
		return elapsed > d.sweepTime()
	}
	return elapsed > longestCut || elapsed >= d.shortestCut() && d.backlog() < -m.noise()
}

// shortestCut is long enough for some replies, and for a fall that stands out of the noise.
func (d *drain) shortestCut() float64 {
	m := d.monitor
	return min(max(shortestCut, 4*m.noise(), 4*m.interval()/(1-min(m.background, 0.95))), longestBlindCut/2)
}

// sweepTime lets a sweep reach its floor and stay there for a moment, which is longer if few probes return.
func (d *drain) sweepTime() float64 {
	m := d.monitor
	c := d.cut
	return c.halfLife*(max(math.Log2(c.share*d.assumed()/c.floor), 0)+2) + longestBlindCut/2*max(m.loss-heavyLoss, 0)
}

// cutSamples returns the samples of the present cut, with the first one after its end.
func (d *drain) cutSamples() []sample {
	m := d.monitor
	samples := m.since(d.cut.start)
	for i, s := range samples {
		if s.sent >= d.cut.end {
			return samples[:i+1]
		}
	}
	return samples
}
