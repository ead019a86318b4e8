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

// estimator decides one link's rate and when to probe it. It has no clock and no socket.
//
// It watches the probes' delay. When they queue it starts an [episode], which measures the link and
// drains it. Between episodes the rate grows until the link queues again or the rate is the maximum.
type estimator struct {
	path
	foreign foreignDelay
	oneWay  oneWay

	min, max float64
	// firstReply is how long the first reply may take.
	firstReply float64

	observation
	started, lastProbe, lastReply float64
	// load is the recent sending rate. loadedAt and limitedAt are when it was last enough to queue
	// on a link at the minimum, and when it was last held back by the rate.
	load, loadedAt, limitedAt float64

	// rate is the settled rate. An episode shapes to less for a moment.
	rate float64
	// measured is the capacity that the last episode found, or 0.
	measured  float64
	confirmed bool
	// formerly is the last capacity that was confirmed since the rate was at the maximum, or 0.
	formerly float64
	// admissible is the capacity for admission.
	admissible hysteresis
	// watchFrom is the time before which probes say nothing about the present rate.
	watchFrom float64
	episode   *episode
	// lastCut is when the last cut that drained the link ended.
	lastCut float64
	// refills counts the episodes in a row whose queue came back as soon as the cut before had ended.
	refills int
	// undrained says that the last episode measured the link, and left part of its queue.
	undrained bool
	// doubtBase is from when the base delay may hide a queue of ours, which a sweep will find out.
	doubtBase float64
	// peak is the highest round trip of the episode that made an unconfirmed measurement, or 0.
	peak float64
	// minimumSince is when the link was found slower than the minimum, and minimumDelay its round trip then.
	minimumSince, minimumDelay float64
}

// newEstimator starts from the rate that an earlier run left, or from the maximum if that is 0.
func newEstimator(now, lowest, highest, rtt, resumed float64) *estimator {
	e := &estimator{
		oneWay: newOneWay(), firstReply: rtt, rate: highest, started: now, limitedAt: now, loadedAt: never,
		lastProbe: never, lastReply: never, lastCut: never, watchFrom: never,
	}
	e.now, e.bits, e.foreign.at = now, math.NaN(), never
	if resumed > 0 && resumed < highest {
		e.rate, e.measured, e.confirmed = resumed, resumed, true
	}
	e.setBounds(lowest, highest)
	e.admissible = newHysteresis(e.capacity())
	return e
}

// setBounds changes the limits. A link that was at its maximum goes to the new one at once.
func (e *estimator) setBounds(lowest, highest float64) {
	if e.rate == e.max {
		e.rate = highest
	}
	if e.admissible.value == e.max {
		e.admissible = newHysteresis(highest)
	}
	e.min, e.max = min(lowest, highest), highest
	e.rate, e.admissible.value, e.admissible.nearest = e.clamp(e.rate), e.clamp(e.admissible.value), e.clamp(e.admissible.nearest)
}

func (e *estimator) clamp(rate float64) float64 { return min(max(rate, e.min), e.max) }

// shaped returns the rate to shape to now.
func (e *estimator) shaped() float64 {
	if e.episode != nil {
		return e.clamp(e.episode.rate)
	}
	return e.rate
}

// capacity returns the link's present capacity as an operator should see it.
func (e *estimator) capacity() float64 {
	// A queue that a burst left on a sound link measures just under the maximum.
	if capacity := max(e.rate, e.measured); capacity < 0.95*e.max {
		return capacity
	}
	return e.max
}

func (e *estimator) loaded() bool { return e.now-e.loadedAt < 0.5 }

func (e *estimator) silent() bool {
	return e.now-max(e.lastReply, e.started+e.firstReply) > silenceTime+e.base
}

// skip takes the place of an update for which the data plane could not be read.
func (e *estimator) skip(now float64) {
	e.now, e.bits, e.episode, e.watchFrom = now, math.NaN(), nil, now
}

// update takes an observation, and reports whether to send a probe now and with which number.
func (e *estimator) update(o observation) (sequence uint64, probe bool) {
	elapsed := o.now - e.now
	o.bits += float64(e.next) * probeBits
	e.measureLoad(o)
	e.inEpisode = e.episode != nil
	e.resolve(e.now, replyTimeout+max(e.base, e.firstReply))
	if len(e.samples) > 0 {
		e.lastReply = e.last(1)[0].arrived()
		e.foreign.observe(e.now, e.last(1)[0].rtt, e.base)
	}
	before := e.shaped()
	if e.episode == nil {
		e.watch()
	}
	if e.episode != nil {
		e.continueEpisode()
	} else {
		e.grow(min(elapsed, 1))
	}
	e.admissible.update(e.now, e.capacity(), e.max, false)
	// An episode is judged by the probes at the edges of its cuts.
	edge := e.episode != nil && math.Abs(e.shaped()-before) > 0.2*before
	if !edge && e.now-e.lastProbe < e.interval()-quickInterval/2 {
		return 0, false
	}
	e.lastProbe = e.now
	return e.send(e.now, e.bits), true
}

func (e *estimator) measureLoad(o observation) {
	// The counter starts again when the queues are rebuilt, and older probes then count from another origin.
	if o.bits < e.bits {
		e.episode, e.watchFrom = nil, o.now
	} else if elapsed := o.now - e.now; elapsed > 0 && o.bits >= e.bits {
		e.load += ((o.bits-e.bits)/elapsed - e.load) * -math.Expm1(-elapsed/max(40*millisecond, 8*frameBits/e.rate))
	}
	e.observation = o
	if o.backlogged || e.load > e.min/2+probeBits/e.interval() {
		e.loadedAt = e.now
	}
	if o.backlogged && e.load > 0.8*e.rate {
		e.limitedAt = e.now
	}
}

func (e *estimator) condition() Condition {
	switch {
	case e.silent() && len(e.samples) == 0:
		return NeverAnswered
	case e.silent():
		return StoppedAnswering
	case e.minimumSince > 0:
		return AtMinimum
	case len(e.samples) > 0 && e.foreign.noticeable(e.now, median(e.last(3)), e.loss):
		return ForeignDelay
	}
	return Following
}
