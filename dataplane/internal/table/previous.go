package table

import (
	"encoding/binary"
	"iter"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Records is an array of values of a size that only its layout knows.
type Records struct {
	Memory []byte
	Stride int
}

func (r Records) field(index, offset uint32) []byte {
	return r.Memory[int(index)*r.Stride+int(offset):]
}

func (r Records) uint64(index, offset uint32) uint64 {
	return binary.NativeEndian.Uint64(r.field(index, offset))
}

// Previous reads a table of another size or layout, whose programs are being replaced.
type Previous struct {
	Layout                kernel.Layout
	Slots, Cells, Buckets Records
}

// matches yields each slot of the previous table with the slot that holds its key now.
func (p *Previous) matches(table *Table) iter.Seq2[uint32, uint32] {
	return func(yield func(old, current uint32) bool) {
		for old := range uint32(len(p.Slots.Memory) / p.Slots.Stride) {
			flags := p.Slots.field(old, p.Layout.SlotFlags)[0]
			if flags&occupied == 0 {
				continue
			}
			key := Key{
				Address: kernel.BPFAddress{High: p.Slots.uint64(old, p.Layout.SlotAddress), Low: p.Slots.uint64(old, p.Layout.SlotAddress+8)},
				TEID:    binary.NativeEndian.Uint32(p.Slots.field(old, p.Layout.SlotTEID)),
				Parked:  flags&Parked != 0,
			}
			if current, ok := table.Find(key); ok && !yield(old, current) {
				return
			}
		}
	}
}

// CarryLevels makes each bucket as full as its predecessor. Call it just before the programs are swapped.
func (p *Previous) CarryLevels(table *Table, buckets *Buckets, now func() time.Duration) {
	for old, current := range p.matches(table) {
		content := table.Content(current)
		for i, bucket := range content.Buckets {
			oldBucket := binary.NativeEndian.Uint32(p.Slots.field(old, p.Layout.SlotBuckets+uint32(4*i)))
			window := Window(content.Treatment.Flags&GBR != 0, i)
			if oldRate := qos.Rate(p.Buckets.uint64(oldBucket, p.Layout.BucketRate)); bucket != 0 && oldRate != 0 {
				buckets.Copy(bucket, int64(p.Buckets.uint64(oldBucket, p.Layout.BucketEmptyAt)), oldRate, buckets.Rate(bucket), window, now())
			}
		}
	}
}

// CarryCounters adds the previous counters to the table's. Call it after the swap, when they have stopped.
func (p *Previous) CarryCounters(table *Table) {
	for old, current := range p.matches(table) {
		table.AddCounters(current, Counters{
			Packets: p.Slots.uint64(old, p.Layout.SlotPackets),
			Bytes:   p.Slots.uint64(old, p.Layout.SlotBytes),
			Dropped: p.Cells.uint64(old, p.Layout.CellDropped),
		})
	}
}
