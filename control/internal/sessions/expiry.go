package sessions

import (
	"math"
	"slices"
	"time"
)

const (
	// longestSweep is how long [Expiry.Sweep] may take to go round a large table.
	longestSweep = 10 * time.Minute
	sweepAtLeast = 64
	// gracePeriod is how long a forwarding tunnel lasts, or a flow that one of its nodes says it does not know.
	gracePeriod = time.Minute
)

// Expiry removes the flows whose deletion was missed.
type Expiry struct {
	// after is how long a flow outlives the last sign of it. With 0, it stays.
	after   time.Duration
	packets func(*Flow) uint64
	clock   *Clock
	ues     *UEs
	flows   *Flows
	cache   *cache

	cursor  int
	sweptAt time.Time
	expired uint64
}

// Sweep removes flows that have shown neither signalling nor traffic for the expiry time.
// Call it several times a second: each call looks at its share of the table.
func (x *Expiry) Sweep() {
	if x.after == 0 {
		return
	}
	share := 0.0
	if !x.sweptAt.IsZero() {
		share = x.clock.now.Sub(x.sweptAt).Seconds() / min(x.after/4, longestSweep).Seconds()
	}
	x.sweptAt = x.clock.now
	shareOf := func(all int) int { return min(all, sweepAtLeast+int(min(share, 1)*float64(all))) }
	for range shareOf(len(x.ues.cached)) {
		x.sweepUE(x.ues.next(&x.cursor))
	}
	for range shareOf(int(x.cache.evicted.slots)) {
		if slot := x.cache.evicted.nextSlot(); x.cache.peek(slot).Find(x.needsSweep) != nil {
			x.cache.edit(slot, x.sweepUE)
		}
	}
}

func (x *Expiry) needsSweep(f *FlowContext) bool {
	return x.packetsOf(f) != f.packets || !x.flows.SeenWithin(f, x.after)
}

func (x *Expiry) packetsOf(f *FlowContext) uint64 {
	if !f.Uplink.Valid() {
		return f.packets
	}
	return x.packets(&f.Flow)
}

func (x *Expiry) sweepUE(ue *UEContext) {
	for _, f := range slices.Backward(ue.Flows) {
		if packets := x.packetsOf(f); packets != f.packets {
			f.packets, f.seen = packets, x.clock.now.Unix()
		}
		if !x.flows.SeenWithin(f, x.after) {
			x.expired++
			x.flows.Remove(f)
		} else if len(f.Forwarding) > 0 && x.clock.now.Sub(time.Unix(f.forwardedAt, 0)) > gracePeriod {
			x.flows.tunnels.EndForwarding(f)
		}
	}
}

// ExpireSoon lets a flow expire after the grace period, unless there is a sign of it.
func (x *Expiry) ExpireSoon(f *FlowContext) {
	if x.after > 0 {
		f.seen = min(f.seen, x.clock.now.Add(gracePeriod-x.after).Unix())
		x.flows.changes.Mark(f.UE)
	}
}

// expireLongestIdle removes the longest idle of a sample of the UEs that only the radio has shown, and reports whether
// there was one. A radio node is never told that an idle UE has left, so these would fill its table.
func (x *Expiry) expireLongestIdle() bool {
	oldestID, oldestSeen := uint64(0), int64(math.MaxInt64)
	consider := func(ue *UEContext) {
		if ue.changed || ue.serving != nil || len(ue.Flows) == 0 || slices.ContainsFunc(ue.Flows, (*FlowContext).InCore) {
			return
		}
		if seen := ue.Flows[0].seen; seen < oldestSeen {
			oldestID, oldestSeen = ue.ID, seen
		}
	}
	for range min(len(x.ues.cached), sweepAtLeast) {
		consider(x.ues.next(&x.cursor))
	}
	for range min(x.cache.evicted.count, sweepAtLeast) {
		if slot := x.cache.evicted.nextUE(); x.cache.evicted.at(slot).association == nil {
			consider(x.cache.peek(slot))
		}
	}
	if oldestID == 0 {
		return false
	}
	oldest := x.ues.byID.get(oldestID)
	x.expired += uint64(len(oldest.Flows))
	x.flows.RemoveStale(oldest, anyFlow)
	return true
}
