package sense

import (
	"math"
	"slices"
)

// The estimator counts in seconds, bits and bit/s, as float64.
const (
	millisecond = 1e-3
	frameBits   = 1600 * 8
	// probeBits is a probe's frame, which the data plane does not count.
	probeBits = 64 * 8

	// replyTimeout is how long after the base delay a reply still counts.
	replyTimeout = 3.0
	// sampleLifetime covers the longest drain.
	sampleLifetime = 5.0
	maxSamples     = 400
	// Jitter is the third largest of the last jitterWindow dips, so that two stalls do not count.
	jitterWindow, jitterRank = 48, 3
)

// never is earlier than any time, and open later than any time and higher than any rate.
var never, open = math.Inf(-1), math.Inf(1)

// sample is one probe.
type sample struct {
	sent float64
	// bits is what the site had sent before the probe.
	bits float64
	// rtt is 0 until the probe is answered.
	rtt float64
	// lost counts the probes that were lost since the last one that was answered.
	lost int
}

func (s sample) arrived() float64 { return s.sent + s.rtt }

// path keeps a link's recent probes, and the statistics of their delay and loss.
type path struct {
	// pending are the probes whose outcome is open, and next numbers the one after the last of them.
	pending []sample
	next    uint64
	// samples are the answered probes in the order in which they were sent.
	samples []sample
	// lost counts the probes lost since the last sample.
	lost int

	// base is the round trip on the empty link, or 0 before the third reply.
	base   float64
	jitter float64
	dips   []float64
	// inDrain says that the rate is being cut, which moves the delay too.
	inDrain bool

	// loss is a quick average. background is a slow one, of loss that sending less would not end.
	loss, background float64
	// excessLoss is a CUSUM of the evidence that loss is well above the background.
	excessLoss float64
}

func (p *path) send(now, bits float64) (sequence uint64) {
	p.pending = append(p.pending, sample{sent: now, bits: bits})
	p.next++
	return p.next - 1
}

// answer ignores a probe that was never sent, was given up or is already answered.
func (p *path) answer(sequence uint64, rtt float64) {
	index := sequence - (p.next - uint64(len(p.pending)))
	if index < uint64(len(p.pending)) && p.pending[index].rtt == 0 && rtt > 0 {
		p.pending[index].rtt = rtt
	}
}

// resolve closes the pending probes whose outcome is known, in order.
func (p *path) resolve(now, timeout float64) {
	for len(p.pending) > 0 {
		oldest := p.pending[0]
		switch {
		case oldest.rtt > 0:
			p.record(oldest)
		case now-oldest.sent > timeout || p.overtaken(now):
			p.lost++
		default:
			return
		}
		p.countLoss(oldest.rtt == 0)
		p.pending = p.pending[1:]
	}
}

// overtaken reports whether a later probe was answered longer ago than jitter could explain.
func (p *path) overtaken(now float64) bool {
	return slices.ContainsFunc(p.pending, func(s sample) bool { return s.rtt > 0 && now-s.arrived() > 2*p.jitter+4*millisecond })
}

func (p *path) record(s sample) {
	s.lost, p.lost = p.lost, 0
	p.samples = append(p.samples, s)
	for len(p.samples) > maxSamples || len(p.samples) > 8 && s.sent-p.samples[0].sent > sampleLifetime {
		p.samples = p.samples[1:]
	}
	if len(p.samples) < 3 {
		return
	}
	last := p.last(3)
	if p.base == 0 || median(last) < p.base {
		p.base = median(last)
	}
	// A queue drains over many probes, so only the first of a run of falls counts as a dip.
	// A cut makes a queue fall too, but not straight after it rose.
	dip := 0.0
	if rise := last[1].rtt - last[0].rtt; rise > 0 || !p.inDrain && rise > (last[2].rtt-last[1].rtt)/2 {
		dip = max(last[1].rtt-last[2].rtt, 0)
	}
	// A drain says nothing of jitter unless its probes are close enough to tell that from its cut.
	if p.inDrain && (dip == 0 || last[2].sent-last[0].sent > 2*loadedInterval) {
		return
	}
	p.dips = append(p.dips[max(len(p.dips)+1-jitterWindow, 0):], dip)
	var sorted [jitterWindow]float64
	copy(sorted[:], p.dips)
	slices.Sort(sorted[:])
	p.jitter = sorted[jitterWindow-jitterRank]
}

func (p *path) countLoss(lost bool) {
	usual := min(max(p.background, 0.02), 0.98)
	excessive := (1 + usual) / 2
	outcome, evidence := 0.0, math.Log((1-excessive)/(1-usual))
	if lost {
		outcome, evidence = 1, math.Log(excessive/usual)
	}
	p.excessLoss = max(p.excessLoss+evidence, 0)
	p.loss += (outcome - p.loss) / 32
	p.background += (outcome - p.background) / 256
}

// last returns the newest n samples, or all if there are fewer.
func (p *path) last(n int) []sample { return p.samples[max(len(p.samples)-n, 0):] }

// since returns the samples that were sent at or after a time.
func (p *path) since(time float64) []sample {
	i := len(p.samples)
	for i > 0 && p.samples[i-1].sent >= time {
		i--
	}
	return p.samples[i:]
}

// overdue counts the probes that have been out for longer than rtt with no later one answered,
// and returns the age of the oldest.
func (p *path) overdue(now, rtt float64) (count int, age float64) {
	for _, s := range slices.Backward(p.pending) {
		if s.rtt > 0 {
			break
		}
		if now-s.sent > rtt {
			count, age = count+1, now-s.sent
		}
	}
	return count, age
}

// median returns the middle round trip of up to three samples, or the lower of two.
func median(samples []sample) float64 {
	lowest, highest := extremes(samples)
	if len(samples) < 3 {
		return lowest
	}
	return samples[0].rtt + samples[1].rtt + samples[2].rtt - lowest - highest
}

func extremes(samples []sample) (lowest, highest float64) {
	lowest = math.Inf(1)
	for _, s := range samples {
		lowest, highest = min(lowest, s.rtt), max(highest, s.rtt)
	}
	return lowest, highest
}

func lossIn(samples []sample) float64 {
	lost := 0
	for _, s := range samples {
		lost += s.lost
	}
	return float64(lost) / float64(max(lost+len(samples), 1))
}
