package table

import (
	"math"
	"slices"
	"time"
)

const (
	// longestSweep is how long [Table.Expire] may take to go round a large table.
	longestSweep = 10 * time.Minute
	sweepAtLeast = 64
	// afterthought is how long a forwarding tunnel lasts, or a bearer that one of its nodes says it does not know.
	afterthought = time.Minute
)

// Expire removes bearers that have shown neither signalling nor traffic for the expiry time.
// Call it several times a second: each call looks at its share of the table.
func (t *Table) Expire() {
	if t.options.Expiry == 0 {
		return
	}
	share := 0.0
	if !t.sweptAt.IsZero() {
		share = t.now.Sub(t.sweptAt).Seconds() / min(t.options.Expiry/4, longestSweep).Seconds()
	}
	t.sweptAt = t.now
	shareOf := func(all int) int { return min(all, sweepAtLeast+int(min(share, 1)*float64(all))) }
	for range shareOf(len(t.ues)) {
		t.expireBearers(t.next())
	}
	for range shareOf(int(t.shelf.places)) {
		if place := t.shelf.next(); t.shelf.peek(place).find(t.needsSweep) != nil {
			t.revisit(place, t.expireBearers)
		}
	}
}

func (t *Table) needsSweep(b *Bearer) bool {
	return t.packetsOf(b) != b.packets || !t.seenWithin(b, t.options.Expiry)
}

func (t *Table) packetsOf(b *Bearer) uint64 {
	if t.options.Packets == nil || !b.Uplink.Valid() {
		return b.packets
	}
	return t.options.Packets(b)
}

func (t *Table) expireBearers(ue *UE) {
	for i := len(ue.Bearers) - 1; i >= 0; i-- {
		t.expire(ue.Bearers[i])
	}
}

func (t *Table) next() *UE {
	t.cursor = (t.cursor + 1) % len(t.ues)
	return t.ues[t.cursor]
}

func (t *Table) expire(b *Bearer) {
	if packets := t.packetsOf(b); packets != b.packets {
		b.packets, b.seen = packets, t.now.Unix()
	}
	if !t.seenWithin(b, t.options.Expiry) {
		t.Counters.Expired++
		t.remove(b)
	} else if len(b.Forwarding) > 0 && t.now.Sub(time.Unix(b.forwardedAt, 0)) > afterthought {
		t.endForwarding(b)
	}
}

// doubt lets a bearer expire soon, unless there is a sign of it.
func (t *Table) doubt(b *Bearer) {
	if t.options.Expiry > 0 {
		b.seen = min(b.seen, t.now.Add(afterthought-t.options.Expiry).Unix())
		t.touch(b.ue)
	}
}

// makeRoom drops the longest idle of a few UEs that only S1AP has shown.
// An eNodeB is never told that an idle UE has left, so these would fill its table.
func (t *Table) makeRoom() bool {
	oldestID, oldestSeen := uint64(0), int64(math.MaxInt64)
	consider := func(ue *UE) {
		if ue == nil || ue.changed || ue.serving != nil || len(ue.Bearers) == 0 || slices.ContainsFunc(ue.Bearers, (*Bearer).inCore) {
			return
		}
		if seen := ue.Bearers[0].seen; seen < oldestSeen {
			oldestID, oldestSeen = ue.ID, seen
		}
	}
	for range min(len(t.ues), sweepAtLeast) {
		consider(t.next())
	}
	for range min(t.shelf.places, sweepAtLeast) {
		if place := t.shelf.next(); t.shelf.at(place).link == nil {
			consider(t.shelf.peek(place))
		}
	}
	if oldestID == 0 {
		return false
	}
	oldest := t.byID.get(oldestID)
	t.Counters.Expired += uint64(len(oldest.Bearers))
	oldest.yielded = true
	t.Forget(oldest.ID)
	return !t.full()
}

func (t *Table) full() bool {
	return t.bearers >= t.options.MaxBearers || t.options.Room != nil && t.bearers-t.reported >= t.options.Room()
}
