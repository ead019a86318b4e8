package sense

// excessLossLimit is reached by three probes lost in a row on a clean path.
const excessLossLimit = 9.0

// watch starts an episode if the link queues or drops.
func (e *estimator) watch() {
	if e.base == 0 || e.silent() {
		return
	}
	if e.minimumSince > 0 {
		e.watchMinimum()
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
	return e.base + e.noise() + 2*millisecond + frameBits/e.rate + e.foreign.allowance()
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

// baseInDoubt reports whether the base delay is long enough to matter, and was learned under load.
func (e *estimator) baseInDoubt() bool { return e.now >= e.doubtBase && e.base > noticeableDelay/2 }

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

// blameOthers accepts the delay of some samples as not of our making.
func (e *estimator) blameOthers(samples []sample) {
	if len(samples) == 0 {
		return
	}
	lowest, highest := extremes(samples)
	e.foreign.add(e.now, e.base, highest-e.noise(), highest-lowest-e.noise())
	e.base = median(e.last(3))
	e.oneWay.forget()
}
