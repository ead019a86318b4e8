// Package queues shapes each site with HTB: a class for the site, and under it a class and a FIFO for each lane.
package queues

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	// A site is shaped just under its capacity, so that no queue forms in the link itself.
	shapedShare = 0.995
	// What a site may send at once after a pause. It makes up for timers that fire late.
	// The model holds two thirds of it, and the CPUs' leases the rest.
	burstTime = 3 * time.Millisecond
	// Paging comes in bursts, which the signalling lane's cap should not cut.
	signallingBurstTime = 50 * time.Millisecond
	// A reserved lane holds every guarantee's full bucket at once, so that it never has to drop.
	reservedQueueTime = 300 * time.Millisecond
	urgentQueueTime   = 25 * time.Millisecond
	// A floor makes up for a stall of the machine this long, as the model does, or its queue would outgrow the model's.
	floorBurstTime = 60 * time.Millisecond
	// How much of its delay budget a full lane takes to drain at its floor.
	budgetShare = 0.9

	// Policing works only below the link's own rate, and with no real queue it needs a deep virtual one.
	policedShare     = 0.95
	policedQueueTime = 250 * time.Millisecond

	fullFrame     = 1600
	maxQueueBytes = 64 << 20
	maxLeaseBytes = 256 << 10
	sharedLanes   = 5 // lanes 4 to 8
)

// Plan is one direction of a site. It gives both the queues and the programs' model of them.
type Plan struct {
	Capacity                             qos.Rate
	Overhead                             uint8
	GuaranteeShare, Floor, SignallingCap float64
	DelayBudgets                         [qos.Lanes]time.Duration
}

// Rates below are in bytes a second.
func (p Plan) part(share float64) float64 { return float64(p.Capacity) / 8 * share }

func (p Plan) shaped() float64 { return p.part(shapedShare) }

// HTB serves a class within its own rate whatever its parent has left, so the rates must add up to the site's.
// What shaping holds back comes out of the signalling lane's floor: that lane is the first to borrow.
func (p Plan) signallingFloor() float64 {
	left := shapedShare - p.GuaranteeShare - sharedLanes*p.Floor
	return p.part(max(min(p.Floor, p.SignallingCap, left), 0))
}

func bytesIn(period time.Duration, rate float64) uint32 {
	return uint32(min(period.Seconds()*rate, 1<<31))
}

func queueBytes(period time.Duration, rate float64) uint32 {
	return min(max(bytesIn(period, rate), 2*fullFrame), maxQueueBytes)
}

// laneLimit is the size of a lane's FIFO. Sized for their floors alone, the urgent lanes would be the shortest,
// and lose bursts that best effort keeps. So they hold more, and the model cuts them short when they are starved.
func (p Plan) laneLimit(lane qos.Lane) uint32 {
	if lane < qos.LaneEmergency || lane > qos.LanePreferred {
		return p.starvedLimit(lane)
	}
	atBriskService := time.Duration(budgetShare * float64(p.DelayBudgets[lane.Index()]) / float64(kernel.BPFLimitBRISK_PARTS))
	return max(p.starvedLimit(lane), queueBytes(min(atBriskService, urgentQueueTime), p.shaped()))
}

func (p Plan) starvedLimit(lane qos.Lane) uint32 {
	if lane.Reserved() {
		return max(queueBytes(reservedQueueTime, p.shaped()), 16*fullFrame)
	}
	return queueBytes(p.DelayBudgets[lane.Index()], budgetShare*p.part(p.Floor))
}

// class is the parameters of an HTB class.
type class struct {
	rate, ceil       float64
	burst, ceilBurst uint32
	priority         uint32
}

func (p Plan) siteClass() class {
	burst := bytesIn(burstTime, p.shaped())
	return class{rate: p.shaped(), ceil: p.shaped(), burst: burst, ceilBurst: burst}
}

// Floors and voice are served at once. What is left is lent in the order: guarantees, signalling, lanes 4 to 8.
func (p Plan) laneClass(lane qos.Lane) class {
	c := class{rate: p.part(p.Floor), ceil: p.shaped(), ceilBurst: bytesIn(burstTime, p.shaped()), priority: uint32(lane.Index())}
	switch lane {
	case qos.LaneSignalling:
		c.rate, c.ceil, c.priority = p.signallingFloor(), p.part(p.SignallingCap), 2
		c.ceilBurst = bytesIn(signallingBurstTime, c.ceil) + fullFrame
	case qos.LaneVoice:
		c.rate, c.priority = p.part(min(p.GuaranteeShare, shapedShare-sharedLanes*p.Floor)), 0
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

// Model returns what bpf/site.h needs to follow the queues.
func (p Plan) Model(cpus int) kernel.BPFLinkLimits {
	burst := bytesIn(burstTime, p.shaped())
	limits := kernel.BPFLinkLimits{
		Rate:            perNanosecond(p.shaped()),
		Floor:           perNanosecond(p.part(p.Floor)),
		SignallingFloor: perNanosecond(p.signallingFloor()),
		SignallingCap:   perNanosecond(p.part(p.SignallingCap)),
		Burst:           burst / 3 * 2,
		SignallingBurst: p.laneClass(qos.LaneSignalling).ceilBurst,
		Overhead:        uint32(p.Overhead),
		Lease:           min(burst/3/uint32(cpus), maxLeaseBytes),
	}
	for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort; lane++ {
		limits.LaneLimit[lane.Index()], limits.StarvedLimit[lane.Index()] = p.laneLimit(lane), p.starvedLimit(lane)
	}
	return limits
}

// PolicingModel returns the model of a direction that has no queues here, for what the guarantees leave of it.
func (p Plan) PolicingModel(reserved qos.Rate, cpus int) kernel.BPFLinkLimits {
	left := p
	left.Capacity = qos.Rate(max(policedShare*float64(p.Capacity)-float64(reserved), p.Floor*float64(p.Capacity)))
	limits := left.Model(cpus)
	for i := range limits.LaneLimit {
		limits.LaneLimit[i] = queueBytes(policedQueueTime, left.shaped())
	}
	limits.StarvedLimit = limits.LaneLimit
	return limits
}
