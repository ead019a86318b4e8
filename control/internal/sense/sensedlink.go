package sense

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// A smaller change of the rate is not worth a call to the data plane.
const rateResolution = 0.005

// sensedLink ties one link's estimator to the data plane and the prober.
type sensedLink struct {
	Link
	estimator *estimator
	parent    *sensedLink

	// applied is the rate that the data plane has, and announced the one that admission has.
	applied, announced qos.Rate
	probeErr, shapeErr error
	reading            atomic.Pointer[Reading]
}

// visit updates the estimator and does what it asks.
func (l *sensedLink) visit(shaper Shaper, prober *prober, clock func() float64) {
	bytes, backlogged, err := shaper.Sent(l.ID)
	if err != nil {
		l.estimator.skip(clock())
		l.apply(shaper, l.estimator.shaped())
		l.shapeErr = err
		return
	}
	// The probe follows the count at once, since what is sent between them is an error in the measurement.
	o := observation{now: clock(), bits: float64(bytes) * 8, backlogged: backlogged, hopQueue: l.hopQueue()}
	if sequence, probe := l.estimator.update(o); probe {
		l.probe(prober, sequence, o.now)
	}
	l.apply(shaper, l.estimator.shaped())
}

func (l *sensedLink) probe(prober *prober, sequence uint64, now float64) {
	e := l.estimator
	l.probeErr = prober.echo(l.Target, uint16(sequence), func(rtt, _ float64) { e.answer(sequence, rtt) })
	if l.probeErr == nil && l.Target.Is4() && e.wantsTimestamp() {
		// Sensing works without timestamps, so a firewall here that refuses them is no fault.
		_ = prober.timestamp(l.Target, func(rtt, clock float64) { e.oneWay.answer(now, rtt, clock) })
	}
}

func (l *sensedLink) hopQueue() (queue float64) {
	for hop, depth := l.parent, 0; hop != nil && depth < dataplane.MaxSiteDepth; hop, depth = hop.parent, depth+1 {
		queue = max(queue, hop.estimator.queue())
	}
	return queue
}

func (l *sensedLink) apply(shaper Shaper, rate float64) {
	wanted := qos.Rate(rate)
	small := math.Abs(rate-float64(l.applied)) < rateResolution*rate
	l.shapeErr = nil
	if wanted == l.applied || small && wanted < l.Max && wanted > l.Min && l.applied >= l.Min && l.applied <= l.Max {
		return
	}
	l.shapeErr = shaper.SetCapacity(l.ID, wanted)
	if l.shapeErr == nil {
		l.applied = wanted
	}
}

func (l *sensedLink) read() Reading {
	e := l.estimator
	reading := Reading{Capacity: qos.Rate(e.capacity()), Loss: e.loss, Condition: e.condition()}
	if e.base > 0 {
		reading.BaseDelay = seconds(e.base)
		reading.QueueDelay = seconds(max(median(e.last(3))-e.base, 0))
	}
	if e.silent() {
		reading.Loss, reading.QueueDelay = 1, 0
	}
	switch {
	case l.shapeErr != nil:
		reading.Condition, reading.Err = CannotShape, l.shapeErr
	case l.probeErr != nil:
		reading.Condition, reading.Err = CannotProbe, l.probeErr
	}
	return reading
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
