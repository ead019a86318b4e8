package sense

import "math"

const (
	// pairSearch bounds the samples whose pairs are compared.
	pairSearch = 24
	// A short queue lowers the rate to no less than this share, or to half if it keeps coming back.
	shortQueueShare = 0.85
	// heavyLoss is the share of lost probes that suggests a buffer that overflows.
	heavyLoss = 0.3
	// recheckTime is how long foreign delay is believed while it comes with heavy loss.
	recheckTime = 10.0
)

// measure returns the capacity that the episode's samples show so far, or +Inf.
func (e *estimator) measure() float64 {
	ep, noise := e.episode, e.noise()
	samples := e.since(ep.from)
	early := samples[:len(samples)-len(e.since(max(math.Nextafter(ep.firstCut, open), ep.from)))]
	capacity, lossy := slowest(thin(early, pairSearch), noise), lossIn(early) > 0.2+2*e.background

	// Drops inflate what a growing queue measures, so a draining one may know better. It could also be
	// a queue elsewhere that drains by chance, so a short fall counts only with another sign of overflow.
	if draining := e.draining(); len(draining) > 1 {
		first, last := draining[0], draining[len(draining)-1]
		long := len(draining) > 2 && first.rtt-last.rtt > 4*noise && delivery(first, last, -2*noise) < capacity/1.2
		overflow := (math.IsInf(capacity, 1) || ep.cut.halfLife > 0 && delivery(first, last, 0) < capacity/refutation) && (ep.refilled || lossy)
		// A stall inflates the growth, and the queue then drains faster than it seemed to grow.
		stalled := len(draining) > 2 && delivery(first, last, 2*noise) > refutation*capacity && delivery(first, last, -2*noise) < ep.load
		if (long || overflow || stalled) && last.bits > first.bits {
			capacity = delivery(first, last, 0)
		}
	}
	if e.undrained && math.IsInf(capacity, 1) {
		return e.measured
	}
	// Jitter can pass for a short queue, so one is believed only a little at a time. If it is real, it comes back.
	if _, peak := extremes(samples); peak-e.base < noticeableDelay+noise && !lossy {
		if e.refills > 1 {
			capacity = max(capacity, 0.5*ep.load)
		} else {
			capacity = max(capacity, shortQueueShare*ep.load)
		}
	}
	return max(capacity, fastest(early, e.base, noise))
}

// draining returns the samples of the cut from the last one at the queue's peak to the last one for
// which the link was still busy. If it emptied between two probes, it returns those two.
func (e *estimator) draining() []sample {
	samples, noise := e.cutSamples(), e.noise()
	if !e.fell(samples) {
		return nil
	}
	lowest, highest := extremes(samples)
	first := 0
	for i, s := range samples {
		if s.rtt > highest-noise {
			first = i
		}
	}
	end := first
	for end < len(samples) && samples[end].rtt > lowest+max(noise, (highest-lowest)/8) {
		end++
	}
	return samples[first:min(max(end, first+2), len(samples))]
}

// fell reports whether the delay at the end of a cut's samples is clearly below that at their start.
func (e *estimator) fell(samples []sample) bool {
	if len(samples) == 0 {
		return false
	}
	start := len(e.samples) - len(e.since(e.episode.cut.start))
	before := median(e.samples[max(start-2, 0) : start+1])
	if e.episode.cut.halfLife == 0 {
		before = max(before, samples[0].rtt)
	}
	_, after := extremes(samples[max(len(samples)-2, 0):])
	return after < before-e.noise() || before > e.limit() && after < e.limit()-e.noise()/2
}

// judge ends the episode or starts a sweep, once the samples of the present cut allow it.
func (e *estimator) judge() {
	ep, samples := e.episode, e.cutSamples()
	if len(samples) == 0 {
		return
	}
	newest := samples[len(samples)-1]
	complete := newest.sent >= ep.cut.end
	switch {
	case ep.loss > 0:
		if complete {
			e.judgeLoss(samples)
		}
	case e.fell(samples):
		if flat := e.flatEnd(samples); flat != nil {
			// The link is empty, so this is its delay, even if it is now another path.
			if lowest, _ := extremes(flat); lowest > e.limit() {
				e.base = median(e.last(3))
				e.oneWay.forget()
			}
			e.doubtBase = open
			e.accept()
		} else if complete {
			e.accept()
		}
	case complete || ep.cut.halfLife == 0 && len(samples) >= 3 && newest.sent-ep.cut.start >= e.shortestCut():
		e.reject(samples)
	}
}

// flatEnd returns the last samples of a cut if their delay has stopped falling, or nil.
// A delay above the limit must also have fallen far, with the link well under its capacity, or it may be a full buffer.
func (e *estimator) flatEnd(samples []sample) []sample {
	newest := samples[len(samples)-1]
	for i := len(samples) - 3; i >= 0; i-- {
		if newest.sent-samples[i].sent >= 20*millisecond+4*e.noise() {
			lowest, highest := extremes(samples[i:])
			if highest-lowest <= e.noise() && lossIn(samples[i:]) <= 2*e.background &&
				(lowest < e.limit() || delivery(samples[i], newest, 0) < e.episode.capacity/2 && samples[0].rtt > highest+4*e.noise()) {
				return samples[i:]
			}
			break
		}
	}
	return nil
}

// accept ends an episode whose delay fell during the cut.
func (e *estimator) accept() {
	ep := e.episode
	_, peak := extremes(e.since(ep.from))
	lowest, _ := extremes(e.cutSamples())
	contradicted, corroborated := e.checkDrain(peak - e.base)
	// A short queue of ours empties in one cut, whereas jitter merely moves.
	jitter := peak-e.base < noticeableDelay && lowest > e.base+e.noise() && !e.undrained && e.loss < heavyLoss
	measured := ep.capacity < e.rate && !contradicted && !jitter
	drained := e.last(1)[0].rtt < e.limit() && !e.baseInDoubt() && !jitter
	switch {
	case jitter:
		e.foreign.tolerance += e.noise() / 2
	case measured:
		e.settle(ep.capacity)
		e.peak = peak
		if corroborated {
			e.admissible.update(e.now, e.capacity(), e.max, true)
			e.foreign.tolerance /= 2
		}
		if e.confirmed || ep.refilled {
			e.foreign.tolerance, e.foreign.rise = e.foreign.tolerance/4, 0
		}
	case !drained || e.loss > heavyLoss+e.background:
		// The link may still overflow, and the next episode will see.
	case !math.IsInf(ep.capacity, 1):
		e.foreign.addSpike(e.now, e.base, peak)
	default:
		if e.rate == e.max {
			e.foreign.tolerance += e.noise() / 2
		}
		// The queue grew too slowly to measure, so the link is about as fast as we were sending.
		if ep.limited {
			delivered := delivery(e.since(ep.from)[0], e.cutSamples()[0], 0)
			e.settle(min(max(delivered, shortQueueShare*e.rate), shapedShare*e.rate))
		}
	}
	e.endEpisode()
	if drained {
		e.lastCut = e.watchFrom
	}
	e.undrained = measured && !drained
}

// checkDrain compares the rate at which a queue drained with the capacity that its growth measured.
// They agree for a queue of ours. The longer the queue, the less likely it is that they agree by chance.
func (e *estimator) checkDrain(queue float64) (contradicted, corroborated bool) {
	const margin = 1.4
	draining, capacity := e.draining(), e.episode.capacity
	if len(draining) < 2 {
		return false, false
	}
	first, last := draining[0], draining[len(draining)-1]
	least, most := delivery(first, last, e.noise()+2*e.jitter), delivery(first, last, -e.noise())
	closely, roughly := least > capacity/margin && most < capacity*margin, len(draining) > 2 && most > capacity/margin
	return least >= refutation*capacity, closely && queue > 2*noticeableDelay || roughly && queue > 5*noticeableDelay
}

// reject deals with a cut that did not shorten the queue.
func (e *estimator) reject(samples []sample) {
	ep := e.episode
	if ep.cut.halfLife == 0 && ep.cut.share*e.assumed() > 1.5*e.min {
		e.startSweep(ep.cut.share)
		return
	}
	doubted := e.baseInDoubt()
	// Delay that is not ours grows as it did before, and then measures less than the link did.
	if ep.capacity < 1.1*e.min && slowest(thin(samples, pairSearch), e.noise()) > ep.capacity/1.5 {
		e.settle(e.min)
		e.minimumSince, e.minimumDelay = e.now, 0
	} else if !doubted || len(e.queuedRun()) > 0 {
		e.blameOthers(e.since(ep.firstCut))
		// The same delay may have misled the last measurement.
		e.confirmed = e.confirmed && e.peak-e.base > noticeableDelay
	}
	// Loss beside the delay could be a full buffer after all, so that verdict is checked again.
	e.doubtBase = open
	if e.loss > heavyLoss && e.minimumSince == 0 && e.foreign.noticeable(e.now, e.base, e.loss) {
		e.doubtBase = e.now + recheckTime
	}
	e.endEpisode()
	e.watchFrom = e.now - e.base
}

// judgeLoss ends an episode that loss started. Loss comes and goes by itself too, so it is believed
// only when it has come back after one cut and gone with the next.
func (e *estimator) judgeLoss(samples []sample) {
	ep := e.episode
	if loss := lossIn(samples[1:]); loss > 0 || len(samples) < lossCutProbes/2 {
		e.background = max(e.background, loss, e.loss)
		e.endEpisode()
		return
	}
	if ep.capacity < e.rate {
		e.settle(ep.capacity)
		e.foreign.tolerance = 0
	} else if ep.started-e.lastCut < 1+e.base {
		e.settle(ep.load * (1 - ep.loss))
	}
	e.endEpisode()
	e.lastCut = e.watchFrom
}
