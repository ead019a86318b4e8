// Package queues shapes each site with HTB: a class for the site, and under it a class and a FIFO for each lane.
// The class of a site behind a shared hop is under the hop's.
package queues

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	// A site is shaped just under its capacity, so that no queue forms in the link itself.
	shapedShare = 0.995
	// The model is slower still, so that the real queues make up what a late timer has cost them.
	modelShare = 0.992
	// What a site may send at once after a pause. It makes up for timers that fire late.
	// The model holds two thirds of it, and the CPUs' leases the rest.
	burstTime = 3 * time.Millisecond
	// The signalling lane's cap is an average over this long, since paging and group calls come in bursts.
	signallingWindow = time.Second
	gbrWindow        = time.Duration(kernel.BPFLimitGBR_WINDOW_MS) * time.Millisecond
	// A floor makes up for a stall of the machine this long, as the model does, or its queue would outgrow the model's.
	floorBurstTime = 60 * time.Millisecond

	// The longest delay budget of a standard non-GBR QCI.
	longestBudget = 300 * time.Millisecond
	// The target and intervals of bpf/aqm.h. A long round trip raises them, since TCP then needs a deeper queue and more time.
	leastTarget   = 25 * time.Millisecond
	leastInterval = 100 * time.Millisecond
	floodTime     = 50 * time.Millisecond
	// Where the round trip is not known, the interval must let TCP start over a satellite.
	defaultInterval = 300 * time.Millisecond
	longestRTT      = 10 * time.Second

	// Policing works only below the link's own rate, and with no real queue it needs a deep virtual one.
	policedShare = 0.95
	policedQueue = 250 * time.Millisecond

	fullFrame     = uint32(kernel.BPFLimitFULL_FRAME)
	maxQueueBytes = 256 << 20
	maxLeaseBytes = 256 << 10
	sharedLanes   = 5 // lanes 4 to 8
)

// Rates below are in bytes a second.
func (p Plan) part(share float64) float64 { return float64(p.Capacity) / 8 * share }

func (p Plan) shaped() float64 { return p.part(shapedShare) }

// HTB serves a class within its own rate whatever its parent has left, so the rates must add up to the site's.
// What shaping holds back comes out of the signalling lane's floor: that lane is the first to borrow.
func (p Plan) signallingFloor() float64 {
	left := shapedShare - p.GuaranteeShare - sharedLanes*p.Floor
	return max(min(p.Floor, p.SignallingCap, left), 0)
}

func bytesIn(period time.Duration, rate float64) uint32 {
	return uint32(min(period.Seconds()*rate, 1<<31))
}

// budgets returns the bounds on a bearer's delay budget. Over a long round trip, CUBIC needs half of it as a queue.
func (p Plan) budgets() (least, most time.Duration) {
	least = min(p.RTT, longestRTT) / 2
	return least, min(max(least, longestBudget, slices.Max(p.DelayBudgets[qos.LaneEmergency.Index():])), longestRTT)
}

// fifo is the size of a lane's FIFO. The model decides what gets in, so this only has to hold the most that it ever allows.
func (p Plan) fifo(lane qos.Lane) uint32 {
	_, period := p.budgets()
	switch {
	case lane.Reserved(): // every guarantee's full bucket at once
		period += time.Duration(p.GuaranteeShare * float64(gbrWindow))
	case lane == qos.LaneSignalling:
		period = time.Duration(p.SignallingCap * float64(signallingWindow+p.DelayBudgets[lane.Index()]))
	}
	return min(bytesIn(period+period/8, float64(p.Configured)/8), maxQueueBytes) + 16*fullFrame
}

// class is the parameters of an HTB class.
type class struct {
	rate, ceil       float64
	burst, ceilBurst uint32
	priority         uint32
}

// A site behind a hop has no rate of its own. Its lanes then borrow from the root, which lends in the order of the lanes
// whichever site asks.
func (p Plan) siteClass() class {
	c := class{ceil: p.shaped(), ceilBurst: bytesIn(burstTime, p.shaped())}
	if p.Parent == 0 {
		c.rate, c.burst = c.ceil, c.ceilBurst
	}
	return c
}

// Floors and voice are served at once. What is left is lent in the order: guarantees, signalling, lanes 4 to 8.
func (p Plan) laneClass(lane qos.Lane) class {
	c := class{rate: p.Floor * p.ownAssured / 8, ceil: p.shaped(), ceilBurst: bytesIn(burstTime, p.shaped()), priority: uint32(lane.Index())}
	switch lane {
	case qos.LaneSignalling:
		c.rate, c.ceil, c.priority = p.signallingFloor()*p.ownAssured/8, p.part(p.SignallingCap), 2
		c.ceilBurst = bytesIn(signallingWindow, c.ceil) + fullFrame
	case qos.LaneVoice: // admission keeps the voice of all sites together within each hop
		c.rate, c.priority = min(p.GuaranteeShare, shapedShare-sharedLanes*p.Floor)*p.narrowest/8, 0
	case qos.LaneGuaranteed:
		c.rate, c.priority = 0, 1
	}
	c.burst = bytesIn(burstTime, c.rate)
	if lane >= qos.LaneEmergency && lane <= qos.LanePreferred {
		c.burst = bytesIn(floorBurstTime, c.rate)
	}
	return c
}

func perNanosecond(rate float64) uint64 {
	return uint64(rate * (1 << kernel.BPFLimitBYTE_SHIFT) / 1e9)
}

func milliseconds(period time.Duration) uint16 {
	return uint16(min(period, longestRTT).Milliseconds())
}

// Model returns what bpf/site.h needs to follow the queues, but for the link of the hop above.
func (p Plan) Model(cpus int) kernel.BPFLinkLimits {
	least, most := p.budgets()
	limits := kernel.BPFLinkLimits{
		Rate:            perNanosecond(p.part(modelShare)),
		Floor:           perNanosecond(p.Floor * p.assured / 8),
		SignallingFloor: perNanosecond(p.signallingFloor() * p.assured / 8),
		SignallingCap:   perNanosecond(p.part(p.SignallingCap)),
		Burst:           p.siteClass().ceilBurst / 3 * 2,
		SignallingBurst: p.laneClass(qos.LaneSignalling).ceilBurst,
		Lease:           min(bytesIn(burstTime, shapedShare*p.narrowest/8)/3/uint32(cpus), maxLeaseBytes),
		Overhead:        uint16(p.Overhead),
		TxQueueHash:     p.root,
		TargetMs:        milliseconds(max(leastTarget, p.RTT/4)),
		IntervalMs:      milliseconds(max(leastInterval, cmp.Or(p.RTT, defaultInterval))),
		FloodMs:         milliseconds(max(floodTime, p.RTT)),
		LeastBudgetMs:   milliseconds(least),
		MostBudgetMs:    milliseconds(most),
	}
	limits.LongestElapsed = min(math.MaxInt64/2/max(limits.Rate, limits.SignallingCap, 1), uint64(time.Minute))
	if p.Capacity != p.Configured {
		limits.Capacity = uint64(p.Capacity)
	}
	for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort; lane++ {
		limits.BudgetMs[lane.Index()], limits.Fifo[lane.Index()] = milliseconds(p.DelayBudgets[lane.Index()]), p.fifo(lane)
	}
	return limits
}

// PolicingModel returns the model of a direction that has no queues here, for what the guarantees leave of it.
func (l Link) PolicingModel(reserved qos.Rate, cpus int) kernel.BPFLinkLimits {
	left := max(policedShare*float64(l.Capacity)-float64(reserved), l.Floor*float64(l.Capacity))
	l.Capacity, l.Configured = qos.Rate(left), qos.Rate(left)
	limits := Plan{Link: l, narrowest: left, assured: left}.Model(cpus)
	limits.LeastBudgetMs = max(limits.LeastBudgetMs, milliseconds(policedQueue))
	limits.TargetMs = max(limits.TargetMs, milliseconds(policedQueue)) // nothing waits, so throttling has nothing to shorten
	return limits
}
