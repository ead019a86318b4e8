package sense

import "math"

// A target counts as silent after this long.
const silenceTime = 3.0

// observation is the state of the data plane, and of the hops above the link, at one moment.
type observation struct {
	now        float64
	bits       float64
	backlogged bool
	// hopQueue is the longest queueing delay on the sensed hops that the link's traffic also crosses.
	hopQueue float64
}

// monitor holds what a link's probes and counters show, and says what counts as a queue.
type monitor struct {
	path
	rateControl
	observation
	foreign foreignDelay
	oneWay  oneWay

	// firstReply is how long the first reply may take.
	firstReply, started, lastReply float64
	// load is the recent sending rate. loadedAt and limitedAt are when it was last enough to queue
	// on a link at the minimum, and when it was last held back by the rate.
	load, loadedAt, limitedAt float64
	// validFrom is the time before which probes say nothing about the present rate.
	validFrom float64
	// doubtBase is from when the base delay may hide a queue of ours, which a sweep will find out.
	doubtBase float64
	// minimumSince is when the link was found slower than the minimum, and minimumDelay its round trip then.
	minimumSince, minimumDelay float64

	// drain is the one under way, or nil.
	drain *drain
	// lastCut is when the last cut that emptied the link ended.
	lastCut float64
	// refills counts the drains in a row whose queue came back as soon as the cut before had ended.
	refills int
	// undrained says that the last drain measured the link, and left part of its queue.
	undrained bool
}

// settle takes a measured capacity. While one queue is still draining, its measurements are not independent.
func (m *monitor) settle(capacity float64) {
	m.limitedAt = m.now
	m.setMeasured(m.now, capacity, !m.undrained)
}

// noise is by how much two round trips may differ with the same queue.
func (m *monitor) noise() float64 {
	rate := m.rate
	if m.drain != nil {
		rate = m.clamp(min(rate, m.drain.capacity))
	}
	return millisecond + frameBits/rate/2 + 2*m.jitter
}

// limit is the round trip above which the link counts as queueing.
func (m *monitor) limit() float64 {
	return m.base + m.noise() + 2*millisecond + frameBits/m.rate + m.foreign.allowance()
}

// queue returns how long probes now queue, also going by those that are still out.
func (m *monitor) queue() float64 {
	if m.base == 0 || m.silent() {
		return 0
	}
	_, rtt := m.overdue(m.now, m.limit())
	samples := m.last(1)
	if m.drain != nil {
		samples = m.since(m.drain.from)
	}
	_, highest := extremes(samples)
	return max(rtt, highest, m.base) - m.base
}

// queuedRun returns the newest samples, back to the last one that did not queue.
func (m *monitor) queuedRun() []sample { return runAbove(m.since(m.validFrom), m.limit()) }

func runAbove(samples []sample, rtt float64) []sample {
	i := len(samples)
	for i > 0 && samples[i-1].rtt > rtt {
		i--
	}
	return samples[i:]
}

// standing reports whether a run of queued samples is long enough, and is not going away by itself.
func (m *monitor) standing(queued []sample) bool {
	if len(queued) < 3 {
		return false
	}
	newest := queued[len(queued)-1]
	return newest.arrived()-queued[0].arrived() > 8*millisecond+m.noise() && newest.rtt > queued[len(queued)-3].rtt-m.noise()
}

// baseInDoubt reports whether the base delay is long enough to matter, and was learned under load.
func (m *monitor) baseInDoubt() bool { return m.now >= m.doubtBase && m.base > noticeableDelay/2 }

// hopExplains reports whether the queue is on a hop above, whose own estimator deals with it.
func (m *monitor) hopExplains() bool {
	return m.hopQueue > millisecond && m.hopQueue > m.queue()/3 && m.queue() > m.limit()-m.base
}

// blameOthers accepts the delay of some samples as not of our making.
func (m *monitor) blameOthers(samples []sample) {
	if len(samples) == 0 {
		return
	}
	lowest, highest := extremes(samples)
	m.foreign.add(m.now, m.base, highest-m.noise(), highest-lowest-m.noise())
	m.base = median(m.last(3))
	m.oneWay.forget()
}

func (m *monitor) loaded() bool { return m.now-m.loadedAt < 0.5 }

func (m *monitor) silent() bool {
	return m.now-max(m.lastReply, m.started+m.firstReply) > silenceTime+m.base
}

func (m *monitor) measureLoad(o observation) {
	// The counter starts again when the queues are rebuilt, and older probes then count from another origin.
	if o.bits < m.bits {
		m.drain, m.validFrom = nil, o.now
	} else if elapsed := o.now - m.now; elapsed > 0 && o.bits >= m.bits {
		m.load += ((o.bits-m.bits)/elapsed - m.load) * -math.Expm1(-elapsed/max(40*millisecond, 8*frameBits/m.rate))
	}
	m.observation = o
	if o.backlogged || m.load > m.min/2+probeBits/m.interval() {
		m.loadedAt = m.now
	}
	if o.backlogged && m.load > 0.8*m.rate {
		m.limitedAt = m.now
	}
}

// braking reports whether so many probes are so late that chance would not explain it.
func (m *monitor) braking() bool {
	count, age := m.overdue(m.now, m.limit())
	late := age - m.limit()
	return m.base > 0 && late > brakeDelay && late < brakeTime && m.now-age >= m.validFrom &&
		count >= 3 && math.Pow(max(m.loss, m.background), float64(count)) < 1e-4
}
