package dataplane

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/table"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// closingTime is how long a tunnel that a handover has left waits for its End Marker.
const closingTime = 2 * time.Second

// spareFlags mark the slots that are no bearer's own. Any bearer may take their tunnels.
const spareFlags = table.Forwarding | table.Closing

// bearerTable is the bearers' share of the maps. It keeps nothing for each bearer: the slots are its index.
type bearerTable struct {
	mu      sync.Mutex
	slots   *table.Table // nil once closed
	buckets *table.Buckets
	flows   *flowSets
	egress  qos.Direction

	bearers, maxBearers int
	spares, maxSpares   int
	closing             []closingTunnel // oldest first
	// claimed marks the slots that Apply has written, until Activate sweeps away the rest.
	claimed []bool
	// latest is kept for its memory.
	latest *change
}

type closingTunnel struct {
	key   table.Key
	until time.Duration
}

// monotonic reads the clock of bpf_ktime_get_ns. Go's own reading of it is cheaper than a system call.
var monotonic = func() func() time.Duration {
	var reading unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &reading) // fails only for an unknown clock
	start := time.Now()
	return func() time.Duration { return time.Duration(reading.Nano()) + time.Since(start) }
}()

func openBearerTable(maps *kernel.Maps, options Options) (*bearerTable, error) {
	slots, err := kernel.Shared[kernel.BPFSlot](maps, kernel.BPFMapSlots)
	if err != nil {
		return nil, err
	}
	cells, err := kernel.Shared[kernel.BPFCell](maps, kernel.BPFMapCells)
	if err != nil {
		return nil, err
	}
	buckets, err := kernel.Shared[kernel.BPFBucket](maps, kernel.BPFMapBuckets)
	if err != nil {
		return nil, err
	}
	t := &bearerTable{
		slots: table.New(slots, cells), egress: options.Role.Leaving(),
		maxBearers: options.MaxBearers, maxSpares: options.MaxBearers/4 + 512,
		claimed: make([]bool, len(slots)),
	}
	t.buckets = table.NewBuckets(buckets, t.slots)
	if t.flows, err = openFlowSets(maps.Map(kernel.BPFMapFlowSets)); err != nil {
		return nil, err
	}
	for index := range t.slots.Occupied() {
		content := t.slots.Content(index)
		t.flows.retain(content.FlowSet)
		if isSpare(content) {
			t.spares++
		}
	}
	return t, nil
}

func isSpare(content table.Content) bool { return content.Treatment.Flags&spareFlags != 0 }

func (t *bearerTable) retain(content table.Content) {
	t.buckets.Retain(content.Buckets[0])
	t.buckets.Retain(content.Buckets[1])
	t.flows.retain(content.FlowSet)
	if isSpare(content) {
		t.spares++
	}
}

func (t *bearerTable) release(content table.Content) {
	t.buckets.Release(content.Buckets[0])
	t.buckets.Release(content.Buckets[1])
	t.flows.release(content.FlowSet)
	if isSpare(content) {
		t.spares--
	}
}

func (t *bearerTable) remove(index uint32) {
	content := t.slots.Content(index)
	t.slots.Remove(index)
	t.release(content)
}

// isLeftOver reports whether a slot is from an earlier run, and no bearer has claimed it yet.
func (t *bearerTable) isLeftOver(index uint32) bool { return t.claimed != nil && !t.claimed[index] }

func (t *bearerTable) expireClosing(now time.Duration) {
	for len(t.closing) > 0 && (t.closing[0].until <= now || t.spares >= t.maxSpares) {
		if index, ok := t.slots.Find(t.closing[0].key); ok && t.slots.Content(index).Treatment.Flags&table.Closing != 0 {
			t.remove(index)
		}
		t.closing = t.closing[1:]
	}
}

// ifOpen runs work under the lock, and reports whether it could.
func (t *bearerTable) ifOpen(work func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.slots != nil {
		work()
	}
	return t.slots != nil
}

func (t *bearerTable) expire() { t.ifOpen(func() { t.expireClosing(monotonic()) }) }

func (t *bearerTable) close() { t.ifOpen(func() { t.slots = nil }) }

func (t *bearerTable) finishAdoption(previous *table.Previous) {
	t.ifOpen(func() {
		for index := range t.slots.Occupied() {
			if t.isLeftOver(index) {
				t.remove(index)
			}
		}
		t.claimed = nil
		t.flows.sweep()
		if previous != nil {
			previous.CarryCounters(t.slots)
		}
	})
}

// keysOf returns the keys of a bearer's two slots. An idle downlink is parked under its uplink's tunnel.
func keysOf(uplink, downlink qos.Tunnel) [2]table.Key {
	keys := [2]table.Key{qos.Uplink: table.KeyOf(uplink), qos.Downlink: table.KeyOf(downlink)}
	if !downlink.Valid() {
		keys[qos.Downlink] = keys[qos.Uplink]
		keys[qos.Downlink].Parked = true
	}
	return keys
}

// Counters returns the counters of the bearer that has these tunnels, by [qos.Direction].
func (p *Plane) Counters(uplink, downlink qos.Tunnel) (counters [2]Counters) {
	p.bearers.ifOpen(func() {
		for direction, key := range keysOf(uplink, downlink) {
			if index, ok := p.bearers.slots.Find(key); ok {
				counters[direction] = Counters(p.bearers.slots.Counters(index))
			}
		}
	})
	return counters
}
