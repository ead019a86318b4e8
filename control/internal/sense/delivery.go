package sense

import "math"

// delivery returns the rate at which the link delivered what was sent between two probes, with slack
// added to the time between their replies. It is the link's capacity if the link was busy throughout
// and dropped nothing. Idle time makes it lower, and drops make it higher.
func delivery(from, to sample, slack float64) float64 {
	elapsed := to.arrived() - from.arrived() + slack
	if elapsed <= 0 {
		return math.Inf(1)
	}
	return (to.bits - from.bits) / elapsed
}

// slowest returns the lowest delivery between two samples of a busy link whose delay rose by more
// than noise, or +Inf. The lowest is the one that drops have inflated least.
// Pairs are compared with noise and a short stall counted against them, which favours those that lie far apart.
func slowest(samples []sample, noise float64) float64 {
	const shortStall = 10 * millisecond
	bound, rate := math.Inf(1), math.Inf(1)
	for i, from := range samples {
		for _, to := range samples[i+1:] {
			if to.rtt-from.rtt <= noise || to.bits-from.bits < frameBits {
				continue
			}
			if upper := delivery(from, to, -min(noise+shortStall, 0.9*(to.arrived()-from.arrived()))); upper < bound {
				bound, rate = upper, delivery(from, to, 0)
			}
		}
	}
	return rate
}

// fastest returns a rate that the link has shown that it can carry since its queue was longest, or 0.
// That takes a queue that has shrunk by half, since a shrinking queue drops nothing.
func fastest(samples []sample, base, noise float64) (rate float64) {
	var peak sample
	for _, s := range samples {
		if s.rtt > peak.rtt {
			peak, rate = s, 0
		} else if peak.rtt-s.rtt > max(noise, (peak.rtt-base)/2) {
			rate = max(rate, delivery(peak, s, noise))
		}
	}
	return rate
}

// thin returns at most n+1 of the samples, spread evenly and with both ends, to bound the search of pairs.
func thin(samples []sample, n int) []sample {
	if len(samples) <= n {
		return samples
	}
	kept := make([]sample, n+1)
	for i := range kept {
		kept[i] = samples[i*(len(samples)-1)/n]
	}
	return kept
}
