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

// episode is one attempt to measure and drain a link that queues.
//
// An echo cannot tell which direction delays it, so each episode is also an experiment. It cuts the
// rate, and believes its measurement only if the probes that were sent during the cut come back sooner.
type episode struct {
	// from is when the first probe that counts was sent, and started when the episode began.
	from, started float64
	// load is what the site was sending then, and limited whether the rate held it back.
	load    float64
	limited bool
	// refilled says that the queue came back as soon as the last cut ended.
	refilled bool
	// loss is the share of probes lost, in an episode that loss alone started.
	loss float64

	// capacity is what the probes measure, or +Inf.
	capacity float64
	// rate is what to shape to now.
	rate float64

	// firstCut is when the first cut began, or +Inf while the episode only brakes.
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

// braking reports whether so many probes are so late that chance would not explain it.
func (e *estimator) braking() bool {
	count, age := e.overdue(e.now, e.limit())
	late := age - e.limit()
	return e.base > 0 && late > brakeDelay && late < brakeTime && e.now-age >= e.watchFrom &&
		count >= 3 && math.Pow(max(e.loss, e.background), float64(count)) < 1e-4
}

func (e *estimator) startEpisode(forLoss bool) {
	ep := &episode{
		started: e.now, load: min(e.load, e.rate), limited: e.now-e.limitedAt < 0.1+e.base,
		capacity: open, rate: e.rate, firstCut: open, cut: cut{start: open, end: open},
	}
	// The link was busy well before its queue reached the limit, and a longer span measures better.
	busy := runAbove(e.since(e.watchFrom), e.base+(e.limit()-e.base)/3+e.jitter)
	// It may have run empty during a stall of this machine, and would then measure too slow.
	for i := len(busy) - 1; i > 0; i-- {
		if gap := busy[i].sent - busy[i-1].sent; busy[i].lost == 0 && gap > max(1.5*loadedInterval, busy[i-1].rtt-e.base) {
			busy = busy[i:]
			break
		}
	}
	before := e.last(len(busy) + 1)[0]
	ep.from = math.Nextafter(before.sent, open)
	ep.refilled = before.sent < e.lastCut+loadedInterval && e.now-e.lastCut < e.limit()+5*loadedInterval
	if len(busy) > 0 {
		ep.from = busy[0].sent
	}
	e.refills++
	if !ep.refilled {
		e.refills = 0
	}
	if forLoss {
		ep.loss = max(lossIn(e.last(6)), 0.1)
	}
	e.episode = ep
}

func (e *estimator) continueEpisode() {
	ep := e.episode
	if e.reverseExplains() {
		e.blameReverse()
		e.endEpisode()
		return
	}
	if e.hopExplains() || e.now-e.lastReply > e.base+replyTimeout/2 {
		e.endEpisode()
		return
	}
	ep.capacity = e.measure()
	if e.now < ep.firstCut && !e.startFirstCut() {
		return
	}
	e.judge()
	if e.episode == nil {
		return
	}
	if e.now < ep.cut.end && e.cutIsOver() {
		ep.cut.end = e.now
	}
	ep.rate = e.episodeRate()
}

func (e *estimator) episodeRate() float64 {
	ep, c := e.episode, e.episode.cut
	searching := c.halfLife > 0 && !e.fell(e.cutSamples())
	switch {
	case e.now >= c.end && searching:
		return e.rate
	case e.now >= c.end:
		return min(settledShare*ep.capacity, e.rate)
	case searching:
		return max(c.share*e.assumed()*math.Exp2(-(e.now-c.start)/c.halfLife), c.floor)
	case c.halfLife > 0:
		return ep.rate
	}
	return c.share * e.assumed()
}

func (e *estimator) endEpisode() {
	e.watchFrom = min(e.episode.cut.end, e.now)
	if e.episode.firstCut <= e.now {
		e.excessLoss = 0
	}
	e.episode, e.undrained = nil, false
}

// assumed returns the capacity to plan a cut with.
func (e *estimator) assumed() float64 {
	if ep := e.episode; ep.capacity < e.rate {
		return ep.capacity
	}
	return max(e.episode.load, e.min)
}

// startFirstCut cuts once the replies show a queue. Until then it brakes, and reports false.
func (e *estimator) startFirstCut() bool {
	ep := e.episode
	if ep.loss == 0 && !e.standing(e.queuedRun()) && !e.baseInDoubt() {
		e.brake()
		return false
	}
	ep.firstCut, ep.cut.start = e.now, e.now
	// On a long path a sweep would reach its floor before any reply could stop it.
	shortQueueFarAway := e.base > 2*noticeableDelay && e.queue() < noticeableDelay && !e.baseInDoubt()
	switch {
	case ep.loss > 0.7:
		ep.cut.share = 0
	case ep.loss > 0:
		ep.cut.share = deepestShare
	case ep.capacity < e.rate, shortQueueFarAway:
		ep.cut.share = min(max(1-(e.backlog()+2*e.noise())/shortestCut, deepestShare), gentlestShare)
	default:
		e.startSweep(min(gentlestShare, ep.rate/e.assumed()))
	}
	return true
}

// startSweep goes only as deep as the signs warrant, since light traffic feels a deep cut too.
func (e *estimator) startSweep(share float64) {
	floor, queue := e.min, e.queue()
	switch {
	case e.loss > 0.1+e.background: // a buffer overflows, and the link may be far slower
	case e.baseInDoubt() && queue < noticeableDelay && e.base < e.firstReply+4*noticeableDelay:
		floor = max(floor, deepestShare*e.assumed())
	case !e.baseInDoubt() && queue < noticeableDelay:
		floor = max(floor, e.assumed()/16)
	}
	e.episode.cut = cut{start: e.now, end: open, share: share, halfLife: e.shortestCut() / 2, floor: floor}
}

// brake lowers the rate in step with how late the probes are. It ends the episode if they return, or never do.
func (e *estimator) brake() {
	ep := e.episode
	_, age := e.overdue(e.now, e.limit())
	if late := age - e.limit(); late > brakeDelay {
		share := brakeDelay / late
		ep.rate = min(ep.rate, ep.load*max(share*share, brakeShare))
	}
	_, rtt := extremes(e.since(ep.from))
	switch {
	case rtt > 0 && len(e.queuedRun()) == 0 && age == 0:
		if rtt > e.limit() && lossIn(e.since(ep.from)) < heavyLoss {
			e.foreign.addSpike(e.now, e.base, rtt)
		} else if rtt > e.limit() {
			// The brake has emptied a shallow buffer that overflowed.
			e.lastCut = e.now
			if ep.refilled {
				e.settle(min(ep.capacity, 2*ep.rate))
			}
		}
		e.endEpisode()
	case e.now-max(ep.started, e.lastReply) > brakeTime, e.now-ep.started > 3*brakeTime:
		e.endEpisode()
	}
}

// backlog predicts how long a probe sent now would queue, from the newest reply and what was sent since.
func (e *estimator) backlog() float64 {
	newest, base, capacity := e.last(1)[0], e.base, e.assumed()
	if e.baseInDoubt() {
		base = 0
	}
	// A sweep's queue began to shrink when the rate passed the link's, less than a half-life ago.
	if ep := e.episode; ep.cut.halfLife > 0 {
		capacity = min(capacity, 2*max(ep.rate, e.min))
	}
	return newest.rtt - base + (e.bits-newest.bits)/capacity - (e.now - newest.sent)
}

func (e *estimator) cutIsOver() bool {
	ep := e.episode
	elapsed := e.now - ep.cut.start
	switch {
	case ep.loss > 0:
		return elapsed > min(lossCutProbes*e.interval(), longestBlindCut)
	case ep.cut.halfLife > 0 && !e.fell(e.cutSamples()):
		return elapsed > e.sweepTime()
	}
	return elapsed > longestCut || elapsed >= e.shortestCut() && e.backlog() < -e.noise()
}

// shortestCut is long enough for some replies, and for a fall that stands out of the noise.
func (e *estimator) shortestCut() float64 {
	return min(max(shortestCut, 4*e.noise(), 4*e.interval()/(1-min(e.background, 0.95))), longestBlindCut/2)
}

// sweepTime lets a sweep reach its floor and stay there for a moment, which is longer if few probes return.
func (e *estimator) sweepTime() float64 {
	c := e.episode.cut
	return c.halfLife*(max(math.Log2(c.share*e.assumed()/c.floor), 0)+2) + longestBlindCut/2*max(e.loss-heavyLoss, 0)
}

// cutSamples returns the samples of the present cut, with the first one after its end.
func (e *estimator) cutSamples() []sample {
	samples := e.since(e.episode.cut.start)
	for i, s := range samples {
		if s.sent >= e.episode.cut.end {
			return samples[:i+1]
		}
	}
	return samples
}
