package sense

import "math"

// excessLossLimit is reached by three probes lost in a row on a clean path.
const excessLossLimit = 9.0

// estimator decides one link's rate and when to probe it. It has no clock and no socket.
//
// It watches the probes' delay. When they queue it starts a [drain], which measures the link and
// empties it. Between drains the rate grows until the link queues again or the rate is the maximum.
type estimator struct {
	monitor
	lastProbe float64
}

// newEstimator starts from the rate that an earlier run left, or from the maximum if that is 0.
func newEstimator(now, lowest, highest, rtt, resumed float64) *estimator {
	e := &estimator{lastProbe: never, monitor: monitor{
		rateControl: rateControl{rate: highest}, oneWay: newOneWay(), foreign: foreignDelay{at: never},
		observation: observation{now: now, bits: math.NaN()}, firstReply: rtt, started: now,
		limitedAt: now, loadedAt: never, lastReply: never, lastCut: never, validFrom: never,
	}}
	if resumed > 0 && resumed < highest {
		e.rate, e.measured, e.confirmed = resumed, resumed, true
	}
	e.setBounds(lowest, highest)
	e.admissible = newHysteresis(e.capacity())
	return e
}

// shaped returns the rate to shape to now.
func (e *estimator) shaped() float64 {
	if e.drain != nil {
		return e.clamp(e.drain.rate)
	}
	return e.rate
}

// skip takes the place of an update for which the data plane could not be read.
func (e *estimator) skip(now float64) {
	e.now, e.bits, e.drain, e.validFrom = now, math.NaN(), nil, now
}

// update takes an observation, and reports whether to send a probe now and with which number.
func (e *estimator) update(o observation) (sequence uint64, probe bool) {
	elapsed := o.now - e.now
	o.bits += float64(e.next) * probeBits
	e.measureLoad(o)
	e.inDrain = e.drain != nil
	e.resolve(e.now, replyTimeout+max(e.base, e.firstReply))
	if len(e.samples) > 0 {
		e.lastReply = e.last(1)[0].arrived()
		e.foreign.observe(e.now, e.last(1)[0].rtt, e.base)
	}
	before := e.shaped()
	if e.drain == nil {
		e.detect()
	}
	if e.drain != nil {
		e.drain.advance()
	} else {
		e.grow(min(elapsed, 1))
	}
	e.admissible.update(e.now, e.capacity(), e.max, false)
	// A drain is judged by the probes at the edges of its cuts.
	edge := e.drain != nil && math.Abs(e.shaped()-before) > 0.2*before
	if !edge && e.now-e.lastProbe < e.interval()-quickInterval/2 {
		return 0, false
	}
	e.lastProbe = e.now
	return e.send(e.now, e.bits), true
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

// detect starts a drain if the link queues or drops.
func (e *estimator) detect() {
	if e.base == 0 || e.silent() {
		return
	}
	if e.minimumSince > 0 {
		e.holdAtMinimum()
		return
	}
	// With the allowance for spikes left out, see how long the delay has been up.
	e.foreign.lasting = true
	if run := e.queuedRun(); len(run) == 0 || !e.undrained && run[len(run)-1].sent-run[0].sent < longestSpike {
		e.foreign.lasting = false
	}
	if e.reverseExplains() {
		e.blameReverse()
	}
	// So light a load leaves no queue for the base delay to hide.
	if e.load < 0.05*e.max {
		e.doubtBase = open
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
		e.validFrom, e.excessLoss = e.now-e.base-quickInterval, 0
		return
	}
	switch {
	case e.standing(queued), e.braking(), e.baseInDoubt():
		e.startDrain(false)
	case e.excessLoss > excessLossLimit && len(queued) == 0:
		e.startDrain(true)
	}
}

// holdAtMinimum waits at the minimum for the queue to shrink. A link that drops nothing for a minute
// has no full queue, so its delay is that of a longer path.
func (e *estimator) holdAtMinimum() {
	if e.loss > 0.1 {
		e.minimumSince = e.now
	}
	rtt := median(e.last(3))
	e.minimumDelay = max(e.minimumDelay, rtt)
	if rtt-e.base < (e.minimumDelay-e.base)/2 || e.now-e.minimumSince > 60 {
		e.minimumSince, e.validFrom, e.excessLoss = 0, e.now, 0
	}
}

func (e *estimator) startDrain(forLoss bool) {
	d := &drain{
		monitor: &e.monitor,
		started: e.now, load: min(e.load, e.rate), limited: e.now-e.limitedAt < 0.1+e.base,
		capacity: open, rate: e.rate, firstCut: open, cut: cut{start: open, end: open},
	}
	// The link was busy well before its queue reached the limit, and a longer span measures better.
	busy := runAbove(e.since(e.validFrom), e.base+(e.limit()-e.base)/3+e.jitter)
	// It may have run empty during a stall of this machine, and would then measure too slow.
	for i := len(busy) - 1; i > 0; i-- {
		if gap := busy[i].sent - busy[i-1].sent; busy[i].lost == 0 && gap > max(1.5*loadedInterval, busy[i-1].rtt-e.base) {
			busy = busy[i:]
			break
		}
	}
	before := e.last(len(busy) + 1)[0]
	d.from = math.Nextafter(before.sent, open)
	d.refilled = before.sent < e.lastCut+loadedInterval && e.now-e.lastCut < e.limit()+5*loadedInterval
	if len(busy) > 0 {
		d.from = busy[0].sent
	}
	e.refills++
	if !d.refilled {
		e.refills = 0
	}
	if forLoss {
		d.loss = max(lossIn(e.last(6)), 0.1)
	}
	e.drain = d
}

// grow raises the rate, to find out whether the link has become faster.
func (e *estimator) grow(elapsed float64) {
	if e.rate == e.max {
		e.confirmed, e.formerly = false, 0
	}
	if e.rate == e.max || e.minimumSince > 0 {
		return
	}
	growth := e.growth(e.base)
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
