package kernel

import "unsafe"

// LayoutVersion numbers the layout of the pinned maps. Any change to what they hold needs a new one.
const LayoutVersion = 2

// Layout describes a set of maps well enough for any later release to take over its counters and buckets.
// It is the value of the manifest map, and its own shape never changes.
type Layout struct {
	Version uint32
	// Homes is how many slots a tunnel can hash to.
	Homes uint32
	// Offsets within a slot, a cell and a bucket.
	SlotAddress, SlotTEID, SlotFlags, SlotBytes, SlotPackets, SlotBuckets uint32
	CellDropped                                                           uint32
	BucketEmptyAt, BucketRate                                             uint32
	_                                                                     [21]uint32
}

// LayoutFor returns this release's layout for a number of bearers.
func LayoutFor(maxBearers int) Layout {
	var (
		slot   BPFSlot
		cell   BPFCell
		bucket BPFBucket
	)
	return Layout{
		Version: LayoutVersion,
		// Two tunnels a bearer fill 57% of the table, and seven in ten are found at the first probe.
		Homes:         uint32(7*maxBearers/2 + 4096),
		SlotAddress:   uint32(unsafe.Offsetof(slot.Address)),
		SlotTEID:      uint32(unsafe.Offsetof(slot.Teid)),
		SlotFlags:     uint32(unsafe.Offsetof(slot.Treatment) + unsafe.Offsetof(slot.Treatment.Flags)),
		SlotBytes:     uint32(unsafe.Offsetof(slot.Bytes)),
		SlotPackets:   uint32(unsafe.Offsetof(slot.Packets)),
		SlotBuckets:   uint32(unsafe.Offsetof(slot.Buckets)),
		CellDropped:   uint32(unsafe.Offsetof(cell.Dropped)),
		BucketEmptyAt: uint32(unsafe.Offsetof(bucket.EmptyAt)),
		BucketRate:    uint32(unsafe.Offsetof(bucket.Rate)),
	}
}

// Slots is the length of the slot array. A search never wraps, so room follows the last home.
func (l Layout) Slots() uint32 { return l.Homes + uint32(BPFLimitMAX_PROBES) }

// Cells is the length of the cell array.
func (l Layout) Cells() uint32 { return l.Slots() + uint32(BPFLimitHASHED_CELLS) }

// Buckets is the length of the bucket array: two for each tunnel, and some to spare.
func (l Layout) Buckets() uint32 { return l.Homes / 7 * 8 }
