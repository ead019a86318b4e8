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

// follower ties one link's estimator to the data plane and the prober.
type follower struct {
	Link
	estimator *estimator
	parent    *follower

	// applied is the rate that the data plane has, and announced the one that admission has.
	applied, announced qos.Rate
	probeErr, shapeErr error
	reading            atomic.Pointer[Reading]
}

// visit updates the estimator and does what it asks.
func (f *follower) visit(shaper Shaper, prober *prober, clock func() float64) {
	bytes, backlogged, err := shaper.Sent(f.ID)
	if err != nil {
		f.estimator.skip(clock())
		f.apply(shaper, f.estimator.shaped())
		f.shapeErr = err
		return
	}
	// The probe follows the count at once, since what is sent between them is an error in the measurement.
	o := observation{now: clock(), bits: float64(bytes) * 8, backlogged: backlogged, hopQueue: f.hopQueue()}
	if sequence, probe := f.estimator.update(o); probe {
		f.probe(prober, sequence, o.now)
	}
	f.apply(shaper, f.estimator.shaped())
}

func (f *follower) probe(prober *prober, sequence uint64, now float64) {
	e := f.estimator
	f.probeErr = prober.echo(f.Target, uint16(sequence), func(rtt, _ float64) { e.answer(sequence, rtt) })
	if f.probeErr == nil && f.Target.Is4() && e.wantsTimestamp() {
		// Sensing works without timestamps, so a firewall here that refuses them is no fault.
		_ = prober.timestamp(f.Target, func(rtt, clock float64) { e.oneWay.answer(now, rtt, clock) })
	}
}

func (f *follower) hopQueue() (queue float64) {
	for hop, depth := f.parent, 0; hop != nil && depth < dataplane.MaxSiteDepth; hop, depth = hop.parent, depth+1 {
		queue = max(queue, hop.estimator.queue())
	}
	return queue
}

func (f *follower) apply(shaper Shaper, rate float64) {
	wanted := qos.Rate(rate)
	small := math.Abs(rate-float64(f.applied)) < rateResolution*rate
	f.shapeErr = nil
	if wanted == f.applied || small && wanted < f.Max && wanted > f.Min && f.applied >= f.Min && f.applied <= f.Max {
		return
	}
	f.shapeErr = shaper.SetCapacity(f.ID, wanted)
	if f.shapeErr == nil {
		f.applied = wanted
	}
}

func (f *follower) read() Reading {
	e := f.estimator
	reading := Reading{Capacity: qos.Rate(e.capacity()), Loss: e.loss, Condition: e.condition()}
	if e.base > 0 {
		reading.BaseDelay = seconds(e.base)
		reading.QueueDelay = seconds(max(median(e.last(3))-e.base, 0))
	}
	if e.silent() {
		reading.Loss, reading.QueueDelay = 1, 0
	}
	switch {
	case f.shapeErr != nil:
		reading.Condition, reading.Err = CannotShape, f.shapeErr
	case f.probeErr != nil:
		reading.Condition, reading.Err = CannotProbe, f.probeErr
	}
	return reading
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
