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

// measure returns the capacity that the drain's samples show so far, or +Inf.
func (d *drain) measure() float64 {
	m := d.monitor
	noise := m.noise()
	samples := m.since(d.from)
	early := samples[:len(samples)-len(m.since(max(math.Nextafter(d.firstCut, open), d.from)))]
	capacity, lossy := slowest(thin(early, pairSearch), noise), lossIn(early) > 0.2+2*m.background

	// Drops inflate what a growing queue measures, so a draining one may know better. It could also be
	// a queue elsewhere that drains by chance, so a short fall counts only with another sign of overflow.
	if draining := d.draining(); len(draining) > 1 {
		first, last := draining[0], draining[len(draining)-1]
		long := len(draining) > 2 && first.rtt-last.rtt > 4*noise && delivery(first, last, -2*noise) < capacity/1.2
		overflow := (math.IsInf(capacity, 1) || d.cut.halfLife > 0 && delivery(first, last, 0) < capacity/refutation) && (d.refilled || lossy)
		// A stall inflates the growth, and the queue then drains faster than it seemed to grow.
		stalled := len(draining) > 2 && delivery(first, last, 2*noise) > refutation*capacity && delivery(first, last, -2*noise) < d.load
		if (long || overflow || stalled) && last.bits > first.bits {
			capacity = delivery(first, last, 0)
		}
	}
	if m.undrained && math.IsInf(capacity, 1) {
		return m.measured
	}
	// Jitter can pass for a short queue, so one is believed only a little at a time. If it is real, it comes back.
	if _, peak := extremes(samples); peak-m.base < noticeableDelay+noise && !lossy {
		if m.refills > 1 {
			capacity = max(capacity, 0.5*d.load)
		} else {
			capacity = max(capacity, shortQueueShare*d.load)
		}
	}
	return max(capacity, fastest(early, m.base, noise))
}

// draining returns the samples of the cut from the last one at the queue's peak to the last one for
// which the link was still busy. If it emptied between two probes, it returns those two.
func (d *drain) draining() []sample {
	m := d.monitor
	samples, noise := d.cutSamples(), m.noise()
	if !d.fell(samples) {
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
func (d *drain) fell(samples []sample) bool {
	m := d.monitor
	if len(samples) == 0 {
		return false
	}
	start := len(m.samples) - len(m.since(d.cut.start))
	before := median(m.samples[max(start-2, 0) : start+1])
	if d.cut.halfLife == 0 {
		before = max(before, samples[0].rtt)
	}
	_, after := extremes(samples[max(len(samples)-2, 0):])
	return after < before-m.noise() || before > m.limit() && after < m.limit()-m.noise()/2
}

// judge ends the drain or starts a sweep, once the samples of the present cut allow it.
func (d *drain) judge() {
	m := d.monitor
	samples := d.cutSamples()
	if len(samples) == 0 {
		return
	}
	newest := samples[len(samples)-1]
	complete := newest.sent >= d.cut.end
	switch {
	case d.loss > 0:
		if complete {
			d.judgeLoss(samples)
		}
	case d.fell(samples):
		if flat := d.flatEnd(samples); flat != nil {
			// The link is empty, so this is its delay, even if it is now another path.
			if lowest, _ := extremes(flat); lowest > m.limit() {
				m.base = median(m.last(3))
				m.oneWay.forget()
			}
			m.doubtBase = open
			d.accept()
		} else if complete {
			d.accept()
		}
	case complete || d.cut.halfLife == 0 && len(samples) >= 3 && newest.sent-d.cut.start >= d.shortestCut():
		d.reject(samples)
	}
}

// flatEnd returns the last samples of a cut if their delay has stopped falling, or nil.
// A delay above the limit must also have fallen far, with the link well under its capacity, or it may be a full buffer.
func (d *drain) flatEnd(samples []sample) []sample {
	m := d.monitor
	newest := samples[len(samples)-1]
	for i := len(samples) - 3; i >= 0; i-- {
		if newest.sent-samples[i].sent >= 20*millisecond+4*m.noise() {
			lowest, highest := extremes(samples[i:])
			if highest-lowest <= m.noise() && lossIn(samples[i:]) <= 2*m.background &&
				(lowest < m.limit() || delivery(samples[i], newest, 0) < d.capacity/2 && samples[0].rtt > highest+4*m.noise()) {
				return samples[i:]
			}
			break
		}
	}
	return nil
}

// accept ends a drain whose delay fell during the cut.
func (d *drain) accept() {
	m := d.monitor
	_, peak := extremes(m.since(d.from))
	lowest, _ := extremes(d.cutSamples())
	contradicted, corroborated := d.checkDrain(peak - m.base)
	// A short queue of ours empties in one cut, whereas jitter merely moves.
	jitter := peak-m.base < noticeableDelay && lowest > m.base+m.noise() && !m.undrained && m.loss < heavyLoss
	measured := d.capacity < m.rate && !contradicted && !jitter
	drained := m.last(1)[0].rtt < m.limit() && !m.baseInDoubt() && !jitter
	switch {
	case jitter:
		m.foreign.tolerance += m.noise() / 2
	case measured:
		m.settle(d.capacity)
		m.peak = peak
		if corroborated {
			m.admissible.update(m.now, m.capacity(), m.max, true)
			m.foreign.tolerance /= 2
		}
		if m.confirmed || d.refilled {
			m.foreign.tolerance, m.foreign.rise = m.foreign.tolerance/4, 0
		}
	case !drained || m.loss > heavyLoss+m.background:
		// The link may still overflow, and the next drain will see.
	case !math.IsInf(d.capacity, 1):
		m.foreign.addSpike(m.now, m.base, peak)
	default:
		if m.rate == m.max {
			m.foreign.tolerance += m.noise() / 2
		}
		// The queue grew too slowly to measure, so the link is about as fast as we were sending.
		if d.limited {
			delivered := delivery(m.since(d.from)[0], d.cutSamples()[0], 0)
			m.settle(min(max(delivered, shortQueueShare*m.rate), shapedShare*m.rate))
		}
	}
	d.end()
	if drained {
		m.lastCut = m.validFrom
	}
	m.undrained = measured && !drained
}

// checkDrain compares the rate at which a queue drained with the capacity that its growth measured.
// They agree for a queue of ours. The longer the queue, the less likely it is that they agree by chance.
func (d *drain) checkDrain(queue float64) (contradicted, corroborated bool) {
	m := d.monitor
	const margin = 1.4
	draining, capacity := d.draining(), d.capacity
	if len(draining) < 2 {
		return false, false
	}
	first, last := draining[0], draining[len(draining)-1]
	least, most := delivery(first, last, m.noise()+2*m.jitter), delivery(first, last, -m.noise())
	closely, roughly := least > capacity/margin && most < capacity*margin, len(draining) > 2 && most > capacity/margin
	return least >= refutation*capacity, closely && queue > 2*noticeableDelay || roughly && queue > 5*noticeableDelay
}

// reject deals with a cut that did not shorten the queue.
func (d *drain) reject(samples []sample) {
	m := d.monitor
	if d.cut.halfLife == 0 && d.cut.share*d.assumed() > 1.5*m.min {
		d.startSweep(d.cut.share)
		return
	}
	doubted := m.baseInDoubt()
	// Delay that is not ours grows as it did before, and then measures less than the link did.
	if d.capacity < 1.1*m.min && slowest(thin(samples, pairSearch), m.noise()) > d.capacity/1.5 {
		m.settle(m.min)
		m.minimumSince, m.minimumDelay = m.now, 0
	} else if !doubted || len(m.queuedRun()) > 0 {
		m.blameOthers(m.since(d.firstCut))
		// The same delay may have misled the last measurement.
		m.confirmed = m.confirmed && m.peak-m.base > noticeableDelay
	}
	// Loss beside the delay could be a full buffer after all, so that is checked again.
	m.doubtBase = open
	if m.loss > heavyLoss && m.minimumSince == 0 && m.foreign.noticeable(m.now, m.base, m.loss) {
		m.doubtBase = m.now + recheckTime
	}
	d.end()
	m.validFrom = m.now - m.base
}

// judgeLoss ends a drain that loss started. Loss comes and goes by itself too, so it is believed
// only when it has come back after one cut and gone with the next.
func (d *drain) judgeLoss(samples []sample) {
	m := d.monitor
	if loss := lossIn(samples[1:]); loss > 0 || len(samples) < lossCutProbes/2 {
		m.background = max(m.background, loss, m.loss)
		d.end()
		return
	}
	if d.capacity < m.rate {
		m.settle(d.capacity)
		m.foreign.tolerance = 0
	} else if d.started-m.lastCut < 1+m.base {
		m.settle(d.load * (1 - d.loss))
	}
	d.end()
	m.lastCut = m.validFrom
}
