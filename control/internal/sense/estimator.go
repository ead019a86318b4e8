package sense

import "math"

const (
	// A link is probed rarely while it is idle, and quickly while something seems wrong.
	idleInterval   = 1.0
	loadedInterval = 20 * millisecond
	quickInterval  = 5 * millisecond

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

	// excessLossLimit is reached by three probes lost in a row on a clean path.
	excessLossLimit = 9.0
	// A target counts as silent after this long.
	silenceTime = 3.0
)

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
	// admissible is the capacity for admission.
	admissible hysteresis
	// watchFrom is the time before which probes say nothing about the present rate.
	watchFrom float64
	episode   *episode
	// lastCut is when the last cut that drained the link ended.
	lastCut float64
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
		firstReply: rtt, rate: highest, started: now, limitedAt: now, loadedAt: never,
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

// lastingRate returns the rate to leave behind. One that has just grown past the link's would fill its queue.
func (e *estimator) lastingRate() float64 {
	if e.measured > 0 && e.rate < e.max && e.rate < agreement*e.measured {
		return e.clamp(min(e.rate, settledShare*e.measured))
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

// noise is by how much two round trips may differ with the same queue.
func (e *estimator) noise() float64 {
	rate := e.rate
	if e.episode != nil {
		rate = e.clamp(min(rate, e.episode.capacity))
	}
	return millisecond + frameBits/rate/2 + 2*e.jitter
}

// limit is the round trip above which the link counts as queueing.
func (e *estimator) limit() float64 {
	return e.base + e.noise() + 2*millisecond + frameBits/e.rate + e.foreign.tolerance
}

func (e *estimator) loaded() bool { return e.now-e.loadedAt < 0.5 }

func (e *estimator) silent() bool {
	return e.now-max(e.lastReply, e.started+e.firstReply) > silenceTime+e.base
}

// queue returns how long probes now queue, also going by those that are still out.
func (e *estimator) queue() float64 {
	if e.base == 0 || e.silent() {
		return 0
	}
	_, rtt := e.overdue(e.now, e.limit())
	samples := e.last(1)
	if e.episode != nil {
		samples = e.since(e.episode.from)
	}
	_, highest := extremes(samples)
	return max(rtt, highest, e.base) - e.base
}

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

// due reports whether it is time for an update, and urgentlyDue whether one should go ahead of other links'.
func (e *estimator) due(now float64) bool { return now-e.now >= loadedInterval-quickInterval/2 }

func (e *estimator) urgentlyDue(now float64) bool {
	return now-e.now >= quickInterval/2 && e.urgent(now)
}

// skip takes the place of an update for which the data plane could not be read.
func (e *estimator) skip(now float64) {
	e.now, e.bits, e.episode, e.watchFrom = now, math.NaN(), nil, now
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

// watch starts an episode if the link queues or drops.
func (e *estimator) watch() {
	if e.base == 0 || e.silent() {
		return
	}
	if e.minimumSince > 0 {
		e.watchMinimum()
		return
	}
	queued := e.queuedRun()
	if !e.loaded() {
		if len(queued) >= 3 {
			e.blameOthers(e.last(3))
		}
		e.excessLoss, e.doubtBase = 0, open
		return
	}
	if e.hopExplains() {
		e.watchFrom, e.excessLoss = e.now-e.base-quickInterval, 0
		return
	}
	switch {
	case e.standing(queued), e.braking(), e.baseInDoubt():
		e.startEpisode(false)
	case e.excessLoss > excessLossLimit && len(queued) == 0:
		e.startEpisode(true)
	}
}

// baseInDoubt reports whether the base delay is long enough to matter, and was learned under load.
func (e *estimator) baseInDoubt() bool { return e.now >= e.doubtBase && e.base > noticeableDelay/2 }

// queuedRun returns the newest samples, back to the last one that did not queue.
func (e *estimator) queuedRun() []sample { return runAbove(e.since(e.watchFrom), e.limit()) }

func runAbove(samples []sample, rtt float64) []sample {
	i := len(samples)
	for i > 0 && samples[i-1].rtt > rtt {
		i--
	}
	return samples[i:]
}

// standing reports whether a run of queued samples is long enough, and is not going away by itself.
func (e *estimator) standing(queued []sample) bool {
	if len(queued) < 3 {
		return false
	}
	newest := queued[len(queued)-1]
	return newest.arrived()-queued[0].arrived() > 8*millisecond+e.noise() && newest.rtt > queued[len(queued)-3].rtt-e.noise()
}

// hopExplains reports whether the queue is on a hop above, whose own estimator deals with it.
func (e *estimator) hopExplains() bool {
	return e.hopQueue > millisecond && e.hopQueue > e.queue()/3 && e.queue() > e.limit()-e.base
}

// watchMinimum waits at the minimum for the queue to shrink. A link that drops nothing for a minute
// has no full queue, so its delay is that of a longer path.
func (e *estimator) watchMinimum() {
	if e.loss > 0.1 {
		e.minimumSince = e.now
	}
	rtt := median(e.last(3))
	e.minimumDelay = max(e.minimumDelay, rtt)
	if rtt-e.base < (e.minimumDelay-e.base)/2 || e.now-e.minimumSince > 60 {
		e.minimumSince, e.watchFrom, e.excessLoss = 0, e.now, 0
	}
}

// grow raises the rate, to find out whether the link has become faster.
func (e *estimator) grow(elapsed float64) {
	if e.rate == e.max || e.minimumSince > 0 {
		return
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
		e.foreign.add(e.now, e.base, e.peak, 0)
		e.peak = 0
	}
}

// settle takes a measured capacity.
func (e *estimator) settle(capacity float64) {
	e.confirmed = capacity < e.measured*agreement && capacity > e.measured/agreement
	e.measured, e.rate, e.limitedAt = capacity, e.clamp(settledShare*capacity), e.now
	e.admissible.update(e.now, e.capacity(), e.max, e.confirmed)
}

// blameOthers accepts the delay of some samples as not of our making.
func (e *estimator) blameOthers(samples []sample) {
	if len(samples) == 0 {
		return
	}
	lowest, highest := extremes(samples)
	e.foreign.add(e.now, e.base, highest-e.noise(), highest-lowest-e.noise())
	e.base = median(e.last(3))
}

func (e *estimator) condition() Condition {
	switch {
	case e.silent() && len(e.samples) == 0:
		return NeverAnswered
	case e.silent():
		return StoppedAnswering
	case e.minimumSince > 0:
		return AtMinimum
	case len(e.samples) > 0 && e.foreign.noticeable(e.now, median(e.last(3))):
		return ForeignDelay
	}
	return Following
}
